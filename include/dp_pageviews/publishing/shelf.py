"""One dataset's folder in the download area, and its memory of all that was ever published there.

Publishers share no lock. The n-th version of a file is claimed by creating claims/NAME/n.json only
if it is absent, so of two rivals one loses before it has shown anything. history.txt repeats the
claims, and also holds what was published before there were any.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from dp_pageviews.errors import InputError
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.url import Location
from dp_pageviews.storage import files
from dp_pageviews.storage.store import Entry, NoConditionsError
from dp_pageviews.storage.stored import Stored

CHECKSUMS = "SHA256SUMS"
HISTORY = "history.txt"
_PUBLISHED = re.compile(r"\d{4}-[-W\d]+\.(tsv|json|parquet)|claims/[^/]+/\d+\.json")

Line = tuple[str, str]
"""The name of a day or a period, and a checksum of its file."""


class Claim(Stored):
    sha256: str
    costs: tuple[Cost, ...] = ()
    """Of a day, up to this draw. They outlast a lost ledger."""


@dataclass
class History:
    """One reading of history.txt, and of what else shows that one day or period was published."""

    lines: set[Line]
    claims: dict[int, Claim] = field(default_factory=dict)
    published: set[str] = field(default_factory=set)
    """The checksums of its published versions, from the best evidence that is left."""


@dataclass(frozen=True)
class Shelf:
    folder: Location

    def read(self, name: str) -> bytes | None:
        return files.read(self.folder / name)

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            files.replace(self.folder / name, content)

    def listing(self) -> dict[str, Entry]:
        """Without the indexes, which are made from these."""
        return {e.name: e for e in files.walk(self.folder) if _PUBLISHED.fullmatch(e.name)}

    def lines_of(self, listing_name: str) -> list[Line]:
        text = (self.read(listing_name) or b"").decode(errors="replace")
        return [
            (n, sha) for sha, n in re.findall(r"(?m)^([0-9a-f]{64})  (\d{4}-[-W\d]+)\.tsv$", text)
        ]

    def history(self, name: str) -> History:
        lines, claims = set(self.lines_of(HISTORY)), self._claims(name)
        listed = {checksum for its_name, checksum in lines if its_name == name}
        return History(lines, claims, listed | {claim.sha256 for claim in claims.values()})

    def claim(self, name: str, claim: Claim, history: History) -> bool:
        """Returns False if another version was claimed since `history` was read."""
        if claim.sha256 not in history.published:
            number = 1 + max([len(history.published), *history.claims])
            file = self.folder / f"claims/{name}/{number}.json"
            try:
                if not files.create(file, claim.to_bytes()):
                    return False
            except NoConditionsError:  # Such an area is safe only with one home. `doctor` says so.
                claim.save(file)
        self._add_lines(history, ((name, each) for each in (*history.published, claim.sha256)))
        return True

    def mend_history(self, history: History, listing: Mapping[str, Entry]) -> None:
        """Add what others have claimed. Their lines may have been overwritten by ours."""
        known = Counter(name for name, _ in history.lines)
        claimed = (name.removesuffix(".json").split("/")[1:] for name in listing if "/" in name)
        behind = {name for name, number in claimed if int(number) > known[name]}
        found: list[Line] = []
        for name in behind:
            with suppress(InputError):  # Another day's damage must not block this one.
                found += [(name, claim.sha256) for claim in self._claims(name).values()]
        self._add_lines(history, found)

    def _add_lines(self, history: History, lines: Iterable[Line]) -> None:
        """No line is ever removed."""
        if new := set(lines) - history.lines:
            history.lines |= new
            files.replace(self.folder / HISTORY, checksum_lines(sorted(history.lines)))

    def _claims(self, name: str) -> dict[int, Claim]:
        folder = self.folder / f"claims/{name}"
        numbers = [int(n[:-5]) for n in files.names(folder) if re.fullmatch(r"\d+\.json", n)]
        claims = {number: Claim.load(folder / f"{number}.json") for number in numbers}
        if None in claims.values():
            raise InputError(f"A file of {folder} has gone. Restore it from a backup.")
        return {number: claim for number, claim in claims.items() if claim}


def checksum_lines(lines: Iterable[tuple[object, str]]) -> bytes:
    return "".join(f"{checksum}  {name}.tsv\n" for name, checksum in lines).encode()

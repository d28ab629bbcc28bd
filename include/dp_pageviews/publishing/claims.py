"""A dataset's record of every version that was ever published in it.

Publishers share no lock. The n-th version of a file is claimed by creating claims/NAME/n.json only
if it is absent, so of two rivals one loses before it has shown anything. history.txt repeats the
claims, and also holds what was published before there were any.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date

from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.dataset_folder import DatasetFolder, Line, checksum_lines
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.store import NoConditionsError
from dp_pageviews.storage.stored import Stored, sha256

HISTORY = "history.txt"


class Claim(Stored):
    sha256: str
    costs: tuple[Cost, ...] = ()
    """Of a day, up to this draw. They outlast a lost ledger."""


class History:
    """One reading of history.txt, and of the claims for one day or period."""

    def __init__(self, settings: Settings, key: ReleaseKey) -> None:
        self._folder, self._key = DatasetFolder.of(settings, key), key
        self._lines = set(self._folder.checksums(HISTORY))
        self.claims = self._read_claims(str(key))
        listed = {checksum for name, checksum in self._lines if name == str(key)}
        self.published = (
            listed | {claim.sha256 for claim in self.claims.values()} or self._other_evidence()
        )
        """The checksums of its published versions, from the best evidence that is left."""

    def claim(self, claim: Claim) -> bool:
        """Returns False if another version was claimed since this history was read."""
        if claim.sha256 not in self.published:
            number = 1 + max([len(self.published), *self.claims])
            file = self._folder.path / f"claims/{self._key}/{number}.json"
            try:
                if not files.create(file, claim.to_bytes()):
                    return False
            except NoConditionsError:  # Such an area is safe only with one home. `doctor` says so.
                claim.save(file)
        self._add_lines((str(self._key), each) for each in (*self.published, claim.sha256))
        return True

    def add_others_claims(self, listing: Iterable[str]) -> None:
        """Our write of history.txt may have replaced another publisher's."""
        known = Counter(name for name, _ in self._lines)
        claimed = (name.removesuffix(".json").split("/")[1:] for name in listing if "/" in name)
        found: list[Line] = []
        for name in {name for name, number in claimed if int(number) > known[name]}:
            with suppress(InputError):  # Another day's damage must not block this one.
                found += [(name, claim.sha256) for claim in self._read_claims(name).values()]
        self._add_lines(found)

    def _add_lines(self, lines: Iterable[Line]) -> None:
        """No line is ever removed."""
        if new := set(lines) - self._lines:
            self._lines |= new
            self._folder.write(HISTORY, checksum_lines(sorted(self._lines)))

    def _read_claims(self, name: str) -> dict[int, Claim]:
        folder = self._folder.path / f"claims/{name}"
        numbers = [int(n[:-5]) for n in files.names(folder) if re.fullmatch(r"\d+\.json", n)]
        claims = {number: Claim.load(folder / f"{number}.json") for number in numbers}
        if None in claims.values():
            raise InputError(f"A file of {folder} has gone. Restore it from a backup.")
        return {number: claim for number, claim in claims.items() if claim}

    def _other_evidence(self) -> set[str]:
        if checksum := dict(self._folder.checksums()).get(str(self._key)):
            return {checksum}
        if metadata := self._folder.metadata(self._key):
            return {metadata.sha256}
        content = self._folder.read(f"{self._key}.tsv")
        return set() if content is None else {sha256(content)}


def refuse_unclaimed(settings: Settings, key: ReleaseKey, draws: Mapping[date, str]) -> None:
    """Counts with other noise than the area's days have would be a second draw of those days."""
    if days := [
        day for day, checksum in draws.items() if checksum not in History(settings, day).published
    ]:
        raise ValidationError(
            f"{key} is not published: this ledger's draws of {name_days(days)} are not the ones "
            f"published in {settings.public_root}. Run `publish` on those days first."
        )

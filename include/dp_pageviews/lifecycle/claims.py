"""A dataset's record of every version that was ever published in it.

Publishers share no lock. The n-th version of a file is claimed by creating claims/NAME/n.json only
if it is absent, so of two rivals one loses before it has shown anything. history.txt repeats the
claims, and also holds what was published before there were any.

A claim names a version by its id. Before version 0.4 it named the checksum of the version's file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.ledger.records import COUNTED, Counted
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.ledger.versions import Version
from dp_pageviews.policy.guarantee import Cost, DrawId
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.store import NoConditionsError
from dp_pageviews.storage.stored import Stored, sha256

HISTORY = "history.txt"
_LINE = re.compile(r"(?m)^([0-9a-f]{32}|[0-9a-f]{64})  (\d{4}-[-W\d]+)(?:\.tsv)?$")

Line = tuple[str, str]
"""A day or a period, and the name of one of its versions."""


class Claim(Stored):
    format_version: int = 2
    id: DrawId = None
    sha256: DrawId = None
    """Before version 0.4, in place of an id. Beside an id, it says whose that checksum is."""
    costs: tuple[Cost, ...] = ()
    """Of a day, up to this draw. They outlast a lost ledger."""

    @property
    def name(self) -> str:
        return self.id or self.sha256 or ""


def is_checksum(name: str) -> bool:
    return len(name) == 64


class History:
    """One reading of history.txt, of the claims for one day or period, and of its JSON."""

    def __init__(self, settings: Settings, key: ReleaseKey) -> None:
        self._folder = DatasetFolder.of(settings, key)
        self._key = key
        self.public_metadata = self._folder.metadata(key)
        others = [each for each in DatasetFolder.all_of(settings, key) if each != self._folder]
        described = [self.public_metadata, *(folder.metadata(key) for folder in others)]
        self.all_metadata = [each for each in described if each]
        """Of each of its tables that has a JSON here."""
        text = (self._folder.read(HISTORY) or b"").decode(errors="replace")
        self._lines = {(release, name) for name, release in _LINE.findall(text)}
        self.claims = self._read_claims(str(key))

        recorded = {name for release, name in self._lines if release == str(key)}
        recorded |= {claim.name for claim in self.claims.values()}
        recorded -= {claim.sha256 for claim in self.claims.values() if claim.id}
        self._has_records = bool(recorded)
        recorded.update(filter(None, (each.own_draw_id for each in self.all_metadata)))
        self.published = recorded or self._other_evidence()
        """The names of its published versions, from the best evidence that is left."""

    @property
    def longest_costs(self) -> Sequence[Cost]:
        """The fullest list of the day's draws that any claim has."""
        return max((claim.costs for claim in self.claims.values()), key=len, default=())

    def names_of(self, version: Version) -> set[str]:
        """Empty unless this very version has been published here."""
        names = {version.id} & self.published
        if self._has_records and not version.predates_ids:
            return names
        for claim in self.claims.values():
            if claim.sha256 == version.sha256 and version.is_among(claim.costs, by_id=True):
                names.add(claim.name)
        for checksum in filter(version.is_named_by, self.published):
            claims = [claim for claim in self.claims.values() if claim.name == checksum]
            if all(version.is_among(claim.costs, by_id=False) for claim in claims):
                names.add(checksum)
        return names

    def uncounted_by(self, draws: Sequence[Draw]) -> set[str]:
        """The published draws whose cost is not in the total of the last of `draws`."""
        unknown = set(self.published)
        for draw in draws:
            unknown -= {draw.id, *filter(is_checksum, self.names_of(draw))}
        if unknown and draws:
            unknown -= _counted_by(draws, unknown)
        # Version 0.3 made no claim for a redraw whose file was equal. Only the JSON shows it.
        public = self.public_metadata
        if public and draws and public.number > draws[-1].number:
            unknown.add(public.own_draw_id or public.sha256)
        return unknown

    def claim(self, claim: Claim, version: Version | None = None) -> bool:
        """Returns False if another version was claimed since this history was read."""
        own_names = self.names_of(version) if version else {claim.name} & self.published
        names = set(self.published)
        if version and own_names == {version.sha256} and self._has_records:
            if version.is_told_apart_by_checksum:
                return True
            # Another home may have an equal file. The first to say that it is theirs has it.
            claim, own_names = claim.model_copy(update={"sha256": version.sha256}), set()
        if not own_names:
            number = 1 + max([len(names), *self.claims])
            file = self._folder.path / f"claims/{self._key}/{number}.json"
            try:
                if not files.create(file, claim.to_bytes()):
                    return False
            except NoConditionsError:  # Such an area is safe only with one home. `doctor` says so.
                claim.save(file)
            names.add(claim.name)
        elif not self._has_records:  # They were lost, and the file itself was the evidence.
            names = {claim.name}
        self._add_lines((str(self._key), name) for name in names)
        return True

    def claim_in_place_of(self, checksum: str, claim: Claim) -> bool:
        """For a file that has been public without a claim, under only its checksum."""
        if self._has_records:
            return self.claim(claim.model_copy(update={"sha256": checksum}))
        self.published = set()
        return self.claim(claim)

    def correct_costs(self, claim: Claim) -> None:
        """Only an import's cost can turn out to be higher, since it rests on a statement."""
        for number, stored in self.claims.items():
            if stored.id == claim.id and stored.costs != claim.costs:
                corrected = stored.model_copy(update={"costs": claim.costs})
                corrected.save(self._folder.path / f"claims/{self._key}/{number}.json")

    def keep_evidence(self) -> None:
        """Before a file is changed. It may be the only sign of what was published."""
        self._add_lines((str(self._key), name) for name in self.published)

    def later_costs(self, costs: Sequence[Cost]) -> Sequence[Cost]:
        """Reads the claims again. Empty unless a draw that came after these has been claimed."""
        self.claims = self._read_claims(str(self._key))
        return self.longest_costs if len(self.longest_costs) > len(costs) else ()

    def add_others_claims(self, listing: Iterable[str]) -> None:
        """Our write of history.txt may have replaced another publisher's."""
        known = Counter(release for release, _ in self._lines)
        behind = set()
        for file in listing:
            if file.startswith("claims/"):
                _, release, number = file.removesuffix(".json").split("/")
                if int(number) > known[release]:
                    behind.add(release)
        found: list[Line] = []
        for release in behind:
            with suppress(InputError):  # Another day's damage must not block this one.
                found += [(release, claim.name) for claim in self._read_claims(release).values()]
        self._add_lines(found)

    def _add_lines(self, lines: Iterable[Line]) -> None:
        """No line is ever removed."""
        new = set(lines) - self._lines
        if new:
            self._lines |= new
            text = "".join(_text_of(line) for line in sorted(self._lines))
            self._folder.write(HISTORY, text.encode())

    def _read_claims(self, release: str) -> dict[int, Claim]:
        folder = self._folder.path / f"claims/{release}"
        claims = {}
        for name in files.names(folder):
            if re.fullmatch(r"\d+\.json", name):
                claim = Claim.load(folder / name)
                if claim is None:
                    raise InputError(f"A file of {folder} has gone. Restore it from a backup.")
                claims[int(name.removesuffix(".json"))] = claim
        return claims

    def _other_evidence(self) -> set[str]:
        if checksum := dict(self._folder.checksums()).get(str(self._key)):
            return {checksum}
        if self.public_metadata:
            return {self.public_metadata.sha256}
        content = self._folder.read(f"{self._key}.tsv")
        return set() if content is None else {sha256(content)}


def _counted_by(draws: Sequence[Draw], unknown: set[str]) -> set[str]:
    """Of the draws that this ledger lacks, those that its last draw has added to its total."""
    counted = {cost.draw_id for cost in costs_in_ledger(draws) if cost.draw_id}
    if stored := Counted.load(draws[-1].path / COUNTED):
        return counted | set(stored.checksums)
    # Version 0.1 left only gaps in its numbering, to show the draws that it knew of.
    gaps = draws[-1].number - len(draws)
    return counted | set(sorted(filter(is_checksum, unknown))[:gaps])


def _text_of(line: Line) -> str:
    release, name = line
    return f"{name}  {release}.tsv\n" if is_checksum(name) else f"{name}  {release}\n"

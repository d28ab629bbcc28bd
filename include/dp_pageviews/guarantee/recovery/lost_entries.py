"""Entries that the journal lacks, because they are lost or because an earlier release wrote none.

This is what earlier releases left:

- Before 0.5, history.txt repeated the names of the versions that were shown.
- Before 0.4, a draw had no id. It was named by its file's checksum, and its cost by its number.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import TypeVar

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.guarantee.entries import Entry, costs_of
from dp_pageviews.guarantee.recovery.totals import (
    costs_stated_by,
    lacks_earlier_costs,
    paper_cost,
    with_true_total,
)
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.tables import StoredTable
from dp_pageviews.ledger.versions import KEPT_PAGES, Draw, Version
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import Cost, next_number
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

M = TypeVar("M", bound=FileMetadata)

_HISTORY = "history.txt"
_EARLIER = "earlier-"
"""With a number, the id of a draw that had none. Each such draw knew of all before it."""
_ROWS_THAT_IDENTIFY = 10  # Two draws of so many rows are all but never equal.


class Recovery:
    """The entries that a key's journal would have, if all had been written and none lost."""

    def __init__(
        self,
        settings: Settings,
        key: ReleaseKey,
        stored: Sequence[Entry],
        versions: Sequence[Version],
    ) -> None:
        self._key = key
        self._folder = DatasetFolder.of(settings, key)
        self._stored = stored
        self._draws = [version for version in versions if isinstance(version, Draw)]
        described = [folder.metadata(key) for folder in DatasetFolder.all_of(settings, key)]
        self.public_metadata = described[0]
        self._described = [metadata for metadata in described if metadata]

        shown = self._shown_versions(versions)
        self._last_own_number = self._last_number_among(entry for entry in shown if entry.sha256)
        stated = self._stated_costs(shown)
        costs = costs_of(stated)
        self.entries = [*shown, *stated, _assumed_costs(settings, key, shown, costs)]
        self.unstored: list[Entry] = []
        for entry in shown:
            if not self._is_stored(entry):
                self.unstored.append(entry.model_copy(update={"costs": tuple(costs)}))

    def costs_in(self, stored: Sequence[Entry]) -> list[Cost]:
        """What these entries alone say, in whatever format they are."""
        return costs_of(self._with_ids([entry.costs for entry in stored]))

    def entries_of_ledger(self, draws: Sequence[Draw]) -> list[Entry]:
        own = Entry(costs=tuple(draw.cost for draw in draws))
        return [own, Entry(costs=self._named(costs_in_ledger(draws)))]

    def _last_number_among(self, entries: Iterable[Entry]) -> int:
        """Returns the number of the ledger's last draw that one of them names, or 0."""
        ids = {entry.id for entry in entries}
        return max((draw.number for draw in self._draws if draw.id in ids), default=0)

    def _stated_costs(self, shown: Sequence[Entry]) -> list[Entry]:
        in_files = [costs_stated_by(metadata) for metadata in self._described]
        in_entries = [entry.costs for entry in self._stored]
        # Where the area has lost a draw's cost, the ledger may have it.
        last_shown = self._last_number_among(shown)
        draws = [draw for draw in self._draws if draw.number <= last_shown]
        return [*self._with_ids([*in_files, *in_entries]), *self.entries_of_ledger(draws)]

    def _is_stored(self, shown: Entry) -> bool:
        same_id = [entry for entry in self._stored if entry.id == shown.id]
        return any(shown.sha256 in (None, entry.sha256) for entry in same_id)

    def _shown_versions(self, versions: Sequence[Version]) -> list[Entry]:
        """One entry for each, without costs. A checksum gets an id if it is this ledger's."""
        recorded = self._recorded_names()
        candidates = [version for version in versions if _predates_ids(version)]
        if not recorded:  # Only a file is left, and it may be of any version.
            recorded = self._checksum_of_file()
            candidates = list(versions)
        shown = []
        for entry in self._stored:
            if entry.id and entry.sha256:
                shown.append(Entry(id=entry.id, sha256=entry.sha256))
        with_owner = {entry.sha256 for entry in shown}
        for name in recorded:
            if not _is_checksum(name):
                shown.append(Entry(id=name))
            elif name not in with_owner:
                shown += self._entries_of_file(name, candidates)
        return shown

    def _recorded_names(self) -> list[str]:
        """Returns the id, or else the checksum, of each version that the area has a record of."""
        names = [entry.id or entry.sha256 for entry in self._stored]
        names += self._names_in_history()
        names += [metadata.own_draw_id for metadata in self._described]
        return list(dict.fromkeys(filter(None, names)))

    def _entries_of_file(self, checksum: str, candidates: Sequence[Version]) -> list[Entry]:
        entries = []
        for version in candidates:
            if self._is_file_of(version, checksum):
                # A later file needs no checksum, which could outlast its rows.
                kept = checksum if _predates_ids(version) else None
                entries.append(Entry(id=version.id, sha256=kept))
        return entries or [Entry(sha256=checksum)]

    def _names_in_history(self) -> list[str]:
        text = (self._folder.read(_HISTORY) or b"").decode(errors="replace")
        return re.findall(rf"(?m)^([0-9a-f]{{32}}|[0-9a-f]{{64}})  {self._key}(?:\.tsv)?$", text)

    def _checksum_of_file(self) -> list[str]:
        if checksum := dict(self._folder.checksums()).get(str(self._key)):
            return [checksum]
        if self.public_metadata:
            return [self.public_metadata.sha256]
        content = self._folder.read(f"{self._key}.tsv")
        return [] if content is None else [sha256(content)]

    def _is_file_of(self, version: Version, checksum: str) -> bool:
        """Small files are often equal, while the noisy counts that are kept for roll-ups differ."""
        if checksum != version.sha256:
            return False
        if not isinstance(version, Draw):
            return True
        for entry in self._stored:
            stated = [cost for cost in entry.costs if cost.draw == version.number]
            is_other_cost = any(cost.restated(1) != version.cost.restated(1) for cost in stated)
            if entry.sha256 == checksum and is_other_cost:
                return False
        if version.record.rows >= _ROWS_THAT_IDENTIFY or version.is_published:
            return True
        return not files.exists(version.path / KEPT_PAGES)

    def _with_ids(self, lists: Sequence[Sequence[Cost]]) -> list[Entry]:
        """A later list repeats the earlier ones, so costs without an id are taken from one only."""

        def fullness(costs: Sequence[Cost]) -> tuple[int, int]:
            return len(costs), sum(cost.draw_id is not None for cost in costs)

        fullest = max(lists, key=fullness, default=())
        with_ids = [[cost for cost in costs if cost.draw_id] for costs in lists]
        return [Entry(costs=self._named(costs)) for costs in (fullest, *with_ids)]

    def _named(self, costs: Sequence[Cost]) -> tuple[Cost, ...]:
        """Up to the last file that is this ledger's, the numbers are those of its own draws."""
        taken = {cost.draw_id for cost in costs}
        own_ids = {
            f"{_EARLIER}{draw.number}": draw.id
            for draw in self._draws
            if draw.number <= self._last_own_number and draw.id not in taken
        }
        named = []
        for cost in costs:
            draw_id = cost.draw_id or f"{_EARLIER}{cost.draw}"
            named.append(cost.model_copy(update={"draw_id": own_ids.get(draw_id, draw_id)}))
        return tuple(named)


def costs_in_ledger(draws: Sequence[Draw]) -> list[Cost]:
    """Returns the costs of the last draw and of all before it, even if their records are lost."""
    own = {draw.number: draw.cost for draw in draws}
    if not draws or len(own) == draws[-1].number:
        return list(own.values())
    stated = costs_stated_by(draws[-1].metadata(), list(own.values()))
    return [cost if cost.draw_id else own.get(cost.draw, cost) for cost in stated]


def in_true_unit(metadata: M, ledger: Ledger) -> M:
    """Returns the JSON with its own costs added up rightly, by what the ledger knows of them."""
    known = []
    if isinstance(metadata, Metadata) and lacks_earlier_costs(metadata):
        with suppress(InputError):  # Another day's damage is not this day's.
            draws = [draw for draw in ledger.draws(metadata.day) if draw.number <= metadata.draw]
            if draws and draws[-1].sha256 == metadata.sha256:
                known = [draw.cost for draw in draws]
    return with_true_total(metadata, known)


def committed_json(table: StoredTable[FileMetadata], ledger: Ledger, *, is_public: bool) -> bytes:
    """Returns the JSON as committed, unless its unit is wrong and nobody has seen it yet."""
    content = table.metadata_bytes()
    stated = table.metadata_type.from_bytes(content, table.metadata_file)
    true = in_true_unit(stated, ledger)
    if true.stated_total == stated.stated_total:
        return content
    corrected = table.folder / "metadata-restated.json"
    if not is_public:
        true.save(corrected)
    return files.read(corrected) or content


def _assumed_costs(
    settings: Settings, key: ReleaseKey, shown: Sequence[Entry], costs: Sequence[Cost]
) -> Entry:
    """Returns costs for draws of which only a name is left: by today's settings, or the paper's."""
    ids = {entry.id for entry in shown if entry.id}
    ids_with_cost = {cost.draw_id for cost in costs}
    # A checksum cannot be matched with a cost, so those are only counted.
    checksums = [entry for entry in shown if not entry.id]
    unmatched = checksums[len(ids_with_cost - ids) :]
    without_cost: list[str | None] = [*sorted(ids - ids_with_cost), *(None for _ in unmatched)]
    if not without_cost or not isinstance(key, date):
        return Entry()
    plan = plan_for(settings, key)
    candidates = (Cost.of(plan.mechanism, 0), paper_cost(plan.era))
    costlier = max(candidates, key=lambda cost: cost.restated(1))
    assumed = []
    for number, draw_id in enumerate(without_cost, start=next_number(costs)):
        changes = {"assumed": True, "draw": number, "draw_id": draw_id or f"{_EARLIER}{number}"}
        assumed.append(costlier.model_copy(update=changes))
    return Entry(costs=tuple(assumed))


def _predates_ids(version: Version) -> bool:
    if isinstance(version, Draw):
        return version.record.draw_id is None
    return version.metadata().format_version == 1


def _is_checksum(name: str) -> bool:
    return len(name) == 64

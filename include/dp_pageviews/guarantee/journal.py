"""The journal of a day or a period: claims/NAME/1.json, 2.json and so on, in the download area.

Publishers share no lock. Each entry is created only if it is absent, and is never changed. So of
two rivals one loses before it has shown anything, and every entry was written with knowledge of
all entries before it.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.guarantee.bound import noted_ks
from dp_pageviews.guarantee.entries import (
    Entry,
    costs_of,
    entry_numbers,
    journal_folder,
    stored_entries,
)
from dp_pageviews.guarantee.recovery.lost_entries import Recovery
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import metadata_of_import
from dp_pageviews.ledger.versions import Draw, Version
from dp_pageviews.policy.guarantee import Cost, is_at_least
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.store import NoConditionsError


class OvertakenError(PipelineError):
    """Another publisher has added an entry since the journal was read."""


class Journal:
    """One reading of it, with whatever the ledger and the published files can give back."""

    def __init__(
        self, settings: Settings, key: ReleaseKey, versions: Sequence[Version] | None = None
    ) -> None:
        """`versions` are all that the ledger has of the key, if the caller has read them."""
        self._settings = settings
        self._key = key
        self._folder = journal_folder(settings, key)
        self._stored = stored_entries(settings, key)
        if versions is None:
            versions = []
            with suppress(InputError):  # A damaged ledger must not keep a file from going down.
                versions = Ledger(settings, read_only=True).versions(key)
        self._recovery = Recovery(settings, key, list(self._stored.values()), versions)
        self.entries = self._recovery.entries
        self.public_metadata = self._recovery.public_metadata

    @property
    def shown(self) -> set[str]:
        """The ids of the versions that have been public here. A file without one has a checksum."""
        return {name for entry in self.entries if (name := entry.id or entry.sha256)}

    @property
    def replacement_id(self) -> str | None:
        return next(filter(None, (each.replacement_id for each in self._stored.values())), None)

    @property
    def has_empty_draw(self) -> bool:
        return any(entry.is_empty_draw for entry in self._stored.values())

    @property
    def costs(self) -> list[Cost]:
        """The costs of the draws that the download area knows of."""
        return costs_of(self.entries)

    def costs_with(self, draws: Sequence[Draw]) -> list[Cost]:
        """Returns `costs` with what the ledger adds: these draws, an import, and a corrected k."""
        if not isinstance(self._key, date):
            return []
        entries = [*self.entries, *self.known_to(draws)]
        if imported := metadata_of_import(self._settings, self._key):
            entries.append(Entry(costs=imported.costs))
        cookie_k = noted_ks(self._settings).get(self._key, 0)
        restated_k = (
            noted_ks(self._settings, only_restated=True).get(self._key, 0) if cookie_k else 0
        )
        for entry in list(entries):
            corrected = []
            for cost in entry.costs:
                corrected.append(
                    cost.with_larger_k(cookie_k if cost.unit == "device" else restated_k)
                )
            entries.append(Entry(costs=tuple(corrected)))
        return costs_of(entries)

    def known_to(self, draws: Sequence[Draw]) -> list[Entry]:
        """These draws, and those that the operator was told of before the last of them."""
        return self._recovery.entries_of_ledger(draws)

    def imported_at(self, draw_id: str | None) -> datetime | None:
        file = (draw_id, self.replacement_id)
        entries = self._stored.values()
        times = [entry.imported_at for entry in entries if (entry.id, entry.replacement_id) == file]
        return min(filter(None, times), default=None)

    def add(self, entry: Entry) -> None:
        """Stores it, unless the stored entries say all of that already. Raises OvertakenError."""
        # A checksum that this entry claims for itself need not be stored alone as well.
        unstored = self._recovery.unstored
        unstored[:] = [each for each in unstored if each.id or each.sha256 != entry.sha256]
        self.store_recovered()
        is_new = entry.id is not None and entry.id not in self.shown
        is_new |= entry.replacement_id not in (None, self.replacement_id)
        is_new |= bool(entry.is_empty_draw) and not self.has_empty_draw
        stored_costs = self._recovery.costs_in(list(self._stored.values()))
        if is_new or not is_at_least(stored_costs, entry.costs):
            self._append(entry)

    def store_recovered(self) -> None:
        """Stores the recovered entries.

        Call it before changing a file, which may be their only sign.
        """
        while self._recovery.unstored:
            self._append(self._recovery.unstored.pop(0))

    def is_overtaken(self) -> bool:
        """Whether another publisher has added an entry since this reading."""
        return entry_numbers(self._folder) != sorted(self._stored)

    def _append(self, entry: Entry) -> None:
        number = 1 + max(self._stored, default=0)
        file = self._folder / f"{number}.json"
        try:
            is_stored = files.create(file, entry.to_bytes())
        except NoConditionsError:  # Such an area is safe only with one home. `doctor` says so.
            entry.save(file)
            is_stored = True
        if not is_stored:
            raise OvertakenError(f"Another home is publishing {self._key}. Try again.")
        self._stored[number] = entry


def costs_so_far(settings: Settings, day: date) -> list[Cost]:
    """Returns the cost of every draw of the day that the ledger or the download area knows of."""
    draws = Ledger(settings).draws(day)
    return Journal(settings, day, draws).costs_with(draws)


def costs_shown(settings: Settings, key: ReleaseKey) -> list[Cost]:
    """Returns the costs of the shown draws.

    The ledger's count too, since the area may have lost one.
    """
    draws = Ledger(settings).draws(key) if isinstance(key, date) else []
    journal = Journal(settings, key, draws)
    if not journal.shown:
        return []
    return journal.costs_with([draw for draw in draws if draw.is_published])

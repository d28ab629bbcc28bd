"""The entries of a day's journal, and the one function from them to what the day has cost."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Literal

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import InputError
from dp_pageviews.policy.guarantee import Cost, DrawId, cost_per_unit
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.policy.value import OMITTED_IF_EMPTY
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored


class Entry(Stored):
    """It says that a version was shown, or what some draws cost, or both."""

    format_version: int = 3
    id: DrawId = None
    """The id of the draw, the import or the roll-up that was shown. A correction has none."""
    sha256: DrawId = None
    """The checksum of a file that was shown without an id.

    Beside an id, it says whose file that was.
    """
    costs: tuple[Cost, ...] = ()
    """The costs of every draw of the day that its writer knew of. They outlast a lost ledger."""
    imported_at: Annotated[datetime | None, OMITTED_IF_EMPTY] = None
    replacement_id: DrawId = None
    """It names the one file that took the place of an empty import."""
    is_empty_draw: Annotated[Literal[True] | None, OMITTED_IF_EMPTY] = None
    """An empty import came with a JSON that shows it to be a draw."""


def journal_folder(settings: Settings, key: ReleaseKey) -> Location:
    return DatasetFolder.of(settings, key).path / f"claims/{key}"


def entry_numbers(folder: Location) -> list[int]:
    found = (re.fullmatch(r"(\d+)\.json", name) for name in files.names(folder))
    return sorted(int(each[1]) for each in found if each)


def stored_entries(settings: Settings, key: ReleaseKey) -> dict[int, Entry]:
    """Returns the entries that the download area has, by their number."""
    folder = journal_folder(settings, key)
    stored = {}
    for number in entry_numbers(folder):
        entry = Entry.load(folder / f"{number}.json")
        if entry is None:
            raise InputError(f"A file of {folder} has gone. Restore it from a backup.")
        stored[number] = entry
    return stored


def costs_of(entries: Iterable[Entry]) -> list[Cost]:
    """Each draw's highest cost, with the earliest draw first.

    No added entry can lower the result, and the order of the entries plays no part. Costs of
    different kinds of noise cannot be compared, so a draw keeps the highest of each kind.
    """
    statements = defaultdict(list)
    for entry in entries:
        # One imported file may come from several of its publisher's draws. Their costs add up.
        in_entry = defaultdict(list)
        for cost in entry.costs:
            in_entry[cost.draw_id, cost.noise].append(cost)
        for draw_and_noise, costs in in_entry.items():
            statements[draw_and_noise].append(costs)
    highest = [cost for stated in statements.values() for cost in _highest_of(stated)]
    highest.sort(key=lambda cost: (cost.draw, not cost.imported, cost.model_dump_json()))
    return _with_different_numbers(highest)


def _highest_of(statements: Sequence[Sequence[Cost]]) -> list[Cost]:
    """The statements are about one draw, and one kind of noise."""
    highest = max(statements, key=_rank)
    if not highest[0].is_gaussian:
        return list(highest)
    # k is a fact about the day's views, so the largest holds, whichever statement had it.
    k = max(cost.contribution_bound for costs in statements for cost in costs)
    if k == max(cost.contribution_bound for cost in highest):
        return list(highest)
    return [cost.with_larger_k(k) for cost in highest]


def _rank(costs: Sequence[Cost]) -> tuple[object, ...]:
    """The cost decides. The rest only makes the choice the same in any order."""
    return (
        cost_per_unit(costs),
        max(cost.contribution_bound for cost in costs),
        not costs[0].assumed,
        costs[-1].draw,
        [cost.model_dump_json() for cost in costs],
    )


def _with_different_numbers(costs: Sequence[Cost]) -> list[Cost]:
    """Two homes may each have a draw 1."""
    numbered = []
    number = 0
    for cost in costs:
        number = max(number + 1, cost.draw)
        numbered.append(cost.model_copy(update={"draw": number}))
    return numbered

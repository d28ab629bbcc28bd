"""What each day of a dataset has cost, so that a page can say what the shown range costs."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.guarantee.recovery.totals import as_journal_shows, is_total_unknown
from dp_pageviews.policy.eras import spans
from dp_pageviews.policy.periods import days_among, key_with_id
from dp_pageviews.policy.ranges import DayCost, day_costs
from dp_pageviews.settings import Settings
from dp_pageviews.website.datasets.datapackage import IndexEntry, Listing

CostsByDay = dict[date, Sequence[DayCost]]
"""A day whose cost is not known has an empty list."""


def costs_by_day(
    settings: Settings,
    folder: DatasetFolder[FileMetadata],
    listing: Listing,
    entries: Sequence[IndexEntry],
) -> CostsByDay:
    """A day whose file is withdrawn or lost counts too, since readers may have a copy."""
    listed = {str(entry.day): entry.day_costs for entry in entries}
    names = {name.removeprefix("claims/")[:10] for name in listing}
    costs: CostsByDay = {}
    for day in days_among(map(key_with_id, names)):
        costs[day] = listed.get(str(day)) or _stated_in_json(settings, folder, day)
    return costs


def for_scripts(costs: CostsByDay) -> list[dict[str, Any]]:
    """Returns runs of days with equal costs, in the shape that costs.js reads."""
    days_of: dict[DayCost | None, list[date]] = defaultdict(list)
    for day, of_day in costs.items():
        for cost in of_day:
            days_of[cost].append(day)
        if not of_day:
            days_of[None].append(day)
    runs = []
    for each, days in days_of.items():
        figures = each and {"protects": each.protects, **dict(each.budget), "gate": each.gate_delta}
        for first, last in spans(days):
            runs.append({"first": str(first), "last": str(last), "cost": figures})
    return runs


def _stated_in_json(
    settings: Settings, folder: DatasetFolder[FileMetadata], day: date
) -> list[DayCost]:
    metadata = folder.metadata(day)
    if metadata is None or is_total_unknown(settings, metadata):
        return []
    return day_costs(as_journal_shows(settings, metadata).stated_costs)

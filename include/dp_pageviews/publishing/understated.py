"""Finding published days whose k was larger than they state. Nothing here writes."""

from datetime import date

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.guarantee.bound import noted_ks
from dp_pageviews.guarantee.journal import costs_shown
from dp_pageviews.ledger.mending_notes import CHECKED_COSTS
from dp_pageviews.publishing.stated_metadata import stating
from dp_pageviews.settings import Settings


def notes_by_day(settings: Settings) -> dict[date, str]:
    """Returns a text for each day with a noted k. It changes with every new note."""
    restated = noted_ks(settings, only_restated=True)
    return {day: f"k={k} {restated.get(day, 0)}" for day, k in noted_ks(settings).items()}


def days_by_stamp(settings: Settings, notes: dict[date, str]) -> dict[str, date]:
    """Returns the public days among these. A stamp changes with the notes, and with a JSON."""
    found = {}
    for folder in folders_in_area(settings) if notes else []:
        listing = folder.listing()
        for day, note in notes.items():
            if file := listing.get(f"{day}.json") or listing.get(f"{day}.tsv"):
                found[f"{folder.name}/{day} {file.stamp} {note}"] = day
    return found


def unchecked_days(settings: Settings) -> list[date]:
    """Returns the days whose k or JSON has changed since they were last compared."""
    days = days_by_stamp(settings, notes_by_day(settings))
    checked = CHECKED_COSTS.read(settings) if days else set()
    return sorted({day for stamp, day in days.items() if stamp not in checked})


def is_understated(settings: Settings, day: date) -> bool:
    costs = costs_shown(settings, day)
    for folder in DatasetFolder.all_of(settings, day):
        public = folder.metadata(day)
        if public and stating(settings, public, costs) != public:
            return True
    return False

"""Finding published days whose k was larger than they state. Nothing here writes."""

from datetime import date

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.guarantee.bound import noted_ks
from dp_pageviews.guarantee.journal import costs_shown
from dp_pageviews.ledger.mending_notes import CHECKED_COSTS
from dp_pageviews.publishing.stated_metadata import stating
from dp_pageviews.settings import Settings


def days_by_stamp(settings: Settings) -> dict[str, date]:
    """Returns the public days with a noted k. A stamp changes with that k, and with a JSON."""
    ks = noted_ks(settings)
    found = {}
    for folder in folders_in_area(settings) if ks else []:
        listing = folder.listing()
        for day, k in ks.items():
            if file := listing.get(f"{day}.json"):
                found[f"{folder.name}/{day} {file.stamp} k={k}"] = day
    return found


def unchecked_days(settings: Settings) -> list[date]:
    """Returns the days whose k or JSON has changed since they were last compared."""
    days = days_by_stamp(settings)
    checked = CHECKED_COSTS.read(settings) if days else set()
    return sorted({day for stamp, day in days.items() if stamp not in checked})


def is_understated(settings: Settings, day: date) -> bool:
    costs = costs_shown(settings, day)
    for folder in DatasetFolder.all_of(settings, day):
        public = folder.metadata(day)
        if public and stating(settings, public, costs) != public:
            return True
    return False

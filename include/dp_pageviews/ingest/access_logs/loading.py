"""Loading every day that the given access logs cover."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs.site.coverage import missing_lines
from dp_pageviews.inputs.site.log_files import LogFile
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import Settings
from dp_pageviews.sources.site.loading import Outcome, load_day, reading_logs
from dp_pageviews.storage.locations import Location


@dataclass(frozen=True)
class LoadResult:
    lines: Counter[str]
    """Exact, and so private."""
    days: dict[date, Outcome]
    not_loaded: dict[date, str]
    """Days that have views, with the reason."""


def ingest_logs(
    settings: Settings, locations: Sequence[Location], *, replace: bool = False
) -> LoadResult:
    """Load the days that these files cover. A loaded day is kept, unless `replace` is set."""
    if (site := settings.site) is None:
        raise UsageError(
            "Access logs need a [site] section in dp-pageviews.toml, with name, pages and geoip."
        )
    logs = [LogFile(location) for location in dict.fromkeys(locations)]
    days, not_loaded = {}, {}
    with reading_logs(settings, site, logs) as (pages, views):
        for day in views.days:
            if day < CURRENT.first_day:
                not_loaded[day] = f"the dataset starts on {CURRENT.first_day}"
            elif missing := missing_lines(logs, day):
                not_loaded[day] = f"the files lack {missing}"
            else:
                days[day] = load_day(settings, site, pages, views, logs, day, replace=replace)
    lines = views.lines.copy()
    lines["unreadable"] = lines.pop("without_address", 0) + sum(file.unreadable for file in logs)
    return LoadResult(lines, days, not_loaded)

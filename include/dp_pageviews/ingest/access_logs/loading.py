"""Loading every day that the given access logs cover."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.policy.eras import CURRENT, name_days
from dp_pageviews.settings import Settings
from dp_pageviews.sources.logs.coverage import Coverage
from dp_pageviews.sources.logs.doubts import DoubtError
from dp_pageviews.sources.logs.loading import Outcome, load_day, reading_logs
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.storage.locations import Location

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadResult:
    lines: Counter[str]
    """Exact, and so private."""
    days: dict[date, Outcome]
    not_loaded: dict[date, str]
    """Days that the files do not cover, with the reason."""
    unlisted: int
    """How many `other` lines are successful requests by browsers, for what looks like a page."""


def ingest_logs(
    settings: Settings, locations: Sequence[Location], *, replace: bool = False
) -> LoadResult:
    """Loads the days that these files cover. Returns those days, and counts of the lines.

    A loaded day is kept, unless `replace` is set. Raises InputError if a day is doubtful or needs
    an unreadable file, and UsageError if the home has no [site].
    """
    site = settings.site
    if site is None or settings.events:
        raise UsageError(
            "Access logs need a [site] section in dp-pageviews.toml, with name, pages and geoip, "
            "and no [events]."
        )
    logs = [LogFile(location) for location in dict.fromkeys(locations)]
    days = {}
    not_loaded = {}
    doubts = {}
    has_blocked_day = False
    with reading_logs(settings, site, logs) as views:
        coverage = Coverage(site, logs)
        for day in coverage.days_reached:
            if day < CURRENT.first_day:
                not_loaded[day] = f"the dataset starts on {CURRENT.first_day}"
            elif coverage.faulty_file(day):
                has_blocked_day = True
            elif missing := coverage.missing(day):
                not_loaded[day] = f"the files lack {missing}"
            else:
                try:
                    days[day] = load_day(settings, site, views, coverage, day, replace=replace)
                except DoubtError as error:
                    doubts[day] = str(error)
    loaded = f" Only {name_days(days)} could be loaded." if days else ""
    _report_faults(logs, loaded, are_fatal=has_blocked_day or not days)
    if doubts:
        first = min(doubts)
        raise InputError(f"Refused {name_days(doubts)}. {first}: {doubts[first]}{loaded}")
    return LoadResult(_lines_by_kind(views.lines, logs), days, not_loaded, views.lines["unlisted"])


def _report_faults(logs: Sequence[LogFile], loaded: str, *, are_fatal: bool) -> None:
    for file in logs:
        if file.fault and are_fatal:
            raise InputError(f"{file.fault}{loaded}")
        if file.fault:
            log.warning("%s None of the loaded days needs that file.", file.fault)


def _lines_by_kind(found: Counter[str], logs: Sequence[LogFile]) -> Counter[str]:
    """Returns counts that add up to the number of lines in the files."""
    lines = Counter({kind: found[kind] for kind in ("views", "bots", "prefetched", "ignored")})
    readable = sum(file.readable for file in logs) - found["without_address"]
    lines["other"] = readable - lines.total()
    lines["unreadable"] = found["without_address"] + sum(file.unreadable for file in logs)
    return lines

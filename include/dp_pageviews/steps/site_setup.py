"""Writing a new site's settings, from public facts alone."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit

from dp_pageviews.client.filter import MAX_PAGES
from dp_pageviews.dataset.area import refuse_unfit_area
from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT, yesterday
from dp_pageviews.settings import FILE_NAME, Settings, SiteSettings
from dp_pageviews.settings.assignments import assign
from dp_pageviews.settings.loading import settings_from
from dp_pageviews.sources.logs.coverage import days_reached
from dp_pageviews.sources.logs.doubts import DoubtError, refuse_doubtful_day
from dp_pageviews.sources.logs.loading import reading_logs
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import find_logs
from dp_pageviews.spark.java import use_suitable_java
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import PRIVATE
from dp_pageviews.tuning.expected import noise_with
from dp_pageviews.tuning.site import USUAL_K, threshold_for

log = logging.getLogger(__name__)

_FILES_CHECKED = 3
_DAYS_CHECKED = 3
_SETTINGS = """[site]

[totals]
enabled = true

# k and the threshold come from public facts: the numbers of listed pages and of countries.
[eras.current]

# A small site needs little of Spark.
[spark]
master = "local[1]"
driver_memory = "512m"
conf."spark.driver.extraJavaOptions" = "-XX:TieredStopAtLevel=1"
"""


@dataclass(frozen=True)
class NewSite:
    settings: Settings
    pages: int
    log_files: int


def set_up_site(home: Location, site: dict[str, Any], assignments: Sequence[str]) -> NewSite:
    """`site` has keys of [site], and `assignments` any other settings, each as KEY=VALUE.

    No settings are written unless the list and the logs can be read, and raise no doubt.
    """
    if files.exists(home / FILE_NAME):
        raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    document: Any = tomlkit.parse(_SETTINGS)
    document["site"].update(site)
    for assignment in assignments:
        assign(document, assignment)
    settings = settings_from(home, document.as_string())
    era = document["eras"]["current"]
    if "client_max_pages" not in era:
        era["client_max_pages"] = MAX_PAGES if "flag_header" in document["site"] else USUAL_K
        settings = settings_from(home, document.as_string())
    use_suitable_java()
    PRIVATE.refuse_if_foreign(settings.paths.private)
    with safe_errors(settings, "init"):
        refuse_unfit_area(settings)
        pages, log_files = _check_input(settings, SiteSettings.model_validate(settings.site))
        if "release_threshold" not in era:
            era["release_threshold"] = _threshold(settings, pages)
        text = document.as_string()
        settings = settings_from(home, text)
        if not files.create(home / FILE_NAME, text.encode()):
            raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    return NewSite(settings, pages, log_files)


def _threshold(settings: Settings, pages: int) -> int:
    """Returns τ for counts by page and country, even if countries are added only later."""
    site = SiteSettings.model_validate(settings.site).model_copy(update={"country_header": "Any"})
    mechanism = plan_for(settings.model_copy(update={"site": site}), yesterday()).mechanism
    noise = noise_with(mechanism, mechanism.tiers[0].budget, mechanism.contribution_bound)
    return threshold_for(noise, pages * len(mechanism.countries))


def _check_input(settings: Settings, site: SiteSettings) -> tuple[int, int]:
    """Returns the numbers of listed pages and of log files."""
    found = sorted(find_logs(site, CURRENT.first_day), key=lambda file: file.info.modified)
    if not found:
        raise InputError(f"No file matches {site.logs[0]}, or this user may not list its folder.")
    logs = [LogFile(file.location) for file in found[-_FILES_CHECKED:]]
    with reading_logs(settings, site, logs) as (pages, views):
        for file in logs:
            if file.fault:
                raise file.fault
        # The newest days show how the server logs now. A day that has just begun shows little.
        days = days_reached(site, logs)
        whole_days = [day for day in days if day <= yesterday()]
        for day in (whole_days or days)[-_DAYS_CHECKED:]:
            k = settings.eras.current.max_pages_on(day)
            try:
                refuse_doubtful_day(settings, site, views.lines_of(day), views.take(day), k)
            except DoubtError as error:
                raise DoubtError(f"{error} Give settings to `init` as --set KEY=VALUE.") from None
        if any(file.readable for file in logs) and not views.lines["views"]:
            log.warning("The newest logs have no browser's view of a listed page. Check --pages.")
        return len(pages.ids), len(found)

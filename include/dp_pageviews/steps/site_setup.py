"""Writing a new site's settings, from public facts alone."""

import json
import logging
from dataclasses import dataclass
from typing import Any

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs.site.log_files import LogFile
from dp_pageviews.inputs.site.rotation import find_logs
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT, yesterday
from dp_pageviews.settings import FILE_NAME, Settings, SiteSettings
from dp_pageviews.settings.loading import settings_from
from dp_pageviews.sources.site.loading import reading_logs
from dp_pageviews.spark.java import use_suitable_java
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.tuning.expected import noise_with
from dp_pageviews.tuning.site import USUAL_K, threshold_for

log = logging.getLogger(__name__)

_FILES_CHECKED = 3
_SETTINGS = """[site]
{site}

[totals]
enabled = true

# k and the threshold come from public facts: the numbers of listed pages and of countries.
[eras.current]
client_max_pages = {k}
release_threshold = {threshold}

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


def set_up_site(home: Location, site: dict[str, Any]) -> NewSite:
    """`site` has the keys of [site]. Nothing is written unless its list and logs can be read."""
    if files.exists(home / FILE_NAME):
        raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    settings = settings_from(home, _text_of(site))
    use_suitable_java()
    with safe_errors(settings, "init"):
        pages, log_files = _check_input(settings, SiteSettings.model_validate(settings.site))
        text = _text_of(site, _threshold(home, site, pages))
        if not files.create(home / FILE_NAME, text.encode()):
            raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    return NewSite(settings_from(home, text), pages, log_files)


def _text_of(site: dict[str, Any], threshold: int = 1) -> str:
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in site.items()]
    return _SETTINGS.format(site="\n".join(lines), k=USUAL_K, threshold=threshold)


def _threshold(home: Location, site: dict[str, Any], pages: int) -> int:
    """For counts by page and country, even if a source of countries is added only later."""
    settings = settings_from(home, _text_of(site | {"country_header": "Any"}))
    mechanism = plan_for(settings, yesterday()).mechanism
    noise = noise_with(mechanism, mechanism.tiers[0].budget, USUAL_K)
    return threshold_for(noise, pages * len(mechanism.countries))


def _check_input(settings: Settings, site: SiteSettings) -> tuple[int, int]:
    """Returns the numbers of listed pages and of log files."""
    found = sorted(find_logs(site, CURRENT.first_day), key=lambda file: file.info.modified)
    if not found:
        raise InputError(f"No file matches {site.logs[0]}, or this user may not list its folder.")
    logs = [LogFile(file.location) for file in found[-_FILES_CHECKED:]]
    with reading_logs(settings, site, logs, lambda day: False) as (pages, views):
        for file in logs:
            if file.fault:
                raise file.fault
        if views.lines.total() and not views.lines["views"]:
            log.warning("The newest logs have no browser's view of a listed page. Check --pages.")
        return len(pages.ids), len(found)

"""Writing a new site's settings, from public facts alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit

from dp_pageviews.aggregate.list_threshold import threshold_for
from dp_pageviews.dataset.area import refuse_unfit_area
from dp_pageviews.errors import UsageError
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import yesterday
from dp_pageviews.settings import FILE_NAME, Settings, SiteSettings
from dp_pageviews.settings.assignments import assign, put
from dp_pageviews.settings.loading import settings_from
from dp_pageviews.sources import source_of_site
from dp_pageviews.sources.site.source import SiteSource
from dp_pageviews.spark.java import use_suitable_java
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import PRIVATE
from dp_pageviews.tuning.expected import noise_with

_SETTINGS = """[site]

[totals]
enabled = true

# k and the threshold come from public facts: the numbers of listed pages and of countries.
[eras.current]
"""


@dataclass(frozen=True)
class NewSite:
    settings: Settings
    pages: int
    found: str
    """A sentence about the logs or the events."""


def set_up_site(home: Location, given: Mapping[str, str], assignments: Sequence[str]) -> NewSite:
    """`given` has settings by their full names, and `assignments` more, each as KEY=VALUE.

    No settings are written unless the list and the views can be read, and raise no doubt.
    """
    if files.exists(home / FILE_NAME):
        raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    document: Any = tomlkit.parse(_SETTINGS)
    for key, text in given.items():
        put(document, key, text)
    for assignment in assignments:
        assign(document, assignment)
    settings = settings_from(home, document.as_string())
    use_suitable_java()
    PRIVATE.refuse_if_foreign(settings.paths.private)
    with safe_errors(settings, "init"):
        refuse_unfit_area(settings)
        source = _source(settings)
        era = document["eras"]["current"]
        era.setdefault("client_max_pages", source.usual_k)
        for key, value in source.first_settings().items():
            put(document, key, value, replace=False)
        settings = settings_from(home, document.as_string())
        pages = len(source.read_pages().ids)
        found = _source(settings).check_new_site()
        if "release_threshold" not in era:
            era["release_threshold"] = _threshold(settings, pages)
        text = document.as_string()
        settings = settings_from(home, text)
        if not files.create(home / FILE_NAME, text.encode()):
            raise UsageError(f"{home / FILE_NAME} exists already, and is left as it is.")
    return NewSite(settings, pages, found)


def _threshold(settings: Settings, pages: int) -> int:
    """Returns τ for counts by page and country, even if countries are added only later."""
    mechanism = plan_for(settings, yesterday(), with_countries=True).mechanism
    noise = noise_with(mechanism, mechanism.tiers[0].budget, mechanism.contribution_bound)
    return threshold_for(noise, pages * len(mechanism.countries))


def _source(settings: Settings) -> SiteSource:
    return source_of_site(settings, SiteSettings.model_validate(settings.site))

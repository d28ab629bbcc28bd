"""Reading the settings: the defaults, overridden by HOME/dp-pageviews.toml."""

import json
import os
import tomllib
from collections.abc import Mapping
from typing import Any

import pydantic

from dp_pageviews.errors import StoreError, UsageError
from dp_pageviews.settings.eras import PAPER_ERAS
from dp_pageviews.settings.fields import explained
from dp_pageviews.settings.schema import Settings
from dp_pageviews.settings.sections import AlertSettings, Paths
from dp_pageviews.settings.site import SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import (
    OBJECT_STORES,
    Location,
    can_hold_a_ledger,
    for_spark,
    full_text,
    resolve,
)
from dp_pageviews.storage.options import with_login_for_sftp
from dp_pageviews.storage.user_files import encoding_of

HOME_VARIABLE = "DP_PAGEVIEWS_HOME"
ALERTS_VARIABLE = "DP_PAGEVIEWS_ALERTS"
OPTIONS_VARIABLE = "DP_PAGEVIEWS_STORAGE_OPTIONS"
FILE_NAME = "dp-pageviews.toml"
_MOST_LISTED_PAGES = 1_000_000


def load_settings(
    home: Location | str | None = None, storage_options: Mapping[str, Any] | None = None
) -> Settings:
    """Returns the settings of `home`, by default the folder or URL in DP_PAGEVIEWS_HOME.

    `storage_options`, such as credentials, go on top of those in the environment and the file.
    Raises UsageError, which names any setting that is wrong.
    """
    home = home or os.environ.get(HOME_VARIABLE)
    if not home:
        raise UsageError(f"Name the data folder with --home or {HOME_VARIABLE}.")
    options = {**_options_from_environment(), **(storage_options or {})}
    place = resolve(home, options)
    return _settings_of(place, _read_toml(place / FILE_NAME), options, place / FILE_NAME)


def settings_from(home: Location, text: str) -> Settings:
    """Returns the settings as they would be if the home's file had this text."""
    origin = "The new settings, which --set can change"
    return _settings_of(home, tomllib.loads(text), _options_from_environment(), origin)


def _settings_of(
    place: Location, written: dict[str, Any], options: dict[str, Any], origin: Location | str
) -> Settings:
    if "home" in written:
        raise UsageError(f"{origin}: home: unknown setting.")
    defaults = {"home": place, "eras": PAPER_ERAS, "paths": {}}
    try:
        settings = Settings.model_validate(_merged(defaults, written))
    except pydantic.ValidationError as error:
        raise UsageError(f"{origin}: {explained(error)}.") from None
    places = (place, *dict(settings.paths).values())
    options = with_login_for_sftp(_merged(settings.storage_options, options), places)
    paths = _absolute(settings.paths, place, options)
    settings = settings.model_copy(update={"paths": paths, "storage_options": options})
    return _for_site(settings, settings.site) if settings.site else settings


def _for_site(settings: Settings, site: SiteSettings) -> Settings:
    is_adaptive = any(each.thresholds == "adaptive" for each in settings.eras.current.versions())
    if settings.tables.pageview_actor or is_adaptive:
        raise UsageError(
            "[site] cannot be used with tables.pageview_actor, or with adaptive thresholds, which "
            "need public totals."
        )

    def absolute(place: Location) -> Location:
        return resolve(place, settings.storage_options, settings.home)

    places = {
        "pages": absolute(site.pages),
        "geoip": site.geoip and absolute(site.geoip),
        "logs": tuple(map(absolute, site.logs)),
        "retired_logs": tuple(map(absolute, site.retired_logs)),
    }
    limits: dict[str, Any] = {"allow_empty_hours": True, "agent_types": ("user",)}
    if "max_pages" not in settings.input.model_fields_set:
        limits["max_pages"] = _MOST_LISTED_PAGES
    if settings.unit != "device":  # One visitor who reloads a page all day must not stop a release.
        limits["min_flagged_share"] = 0
    events = settings.events
    if events and events.path:
        path = for_spark(resolve(events.path, {}, settings.home))
        if f"{path}/".startswith(f"{settings.public_root}/"):
            raise UsageError("events.path lies inside paths.public and would be served.")
        events = events.model_copy(update={"path": path})
    return settings.model_copy(
        update={
            "site": site.model_copy(update=places),
            "events": events,
            "input": settings.input.model_copy(update=limits),
        }
    )


def locate(settings: Settings, text: str) -> Location:
    """A file that a user names on the command line."""
    return resolve(text, settings.storage_options, is_input=True)


def _options_from_environment() -> dict[str, Any]:
    try:
        return dict(json.loads(os.environ.get(OPTIONS_VARIABLE) or "{}"))
    except (ValueError, TypeError):
        raise UsageError(f"{OPTIONS_VARIABLE} must be a JSON object.") from None


def _read_toml(file: Location) -> dict[str, Any]:
    try:
        raw = files.read(file) or b""
        return tomllib.loads(raw.decode(encoding_of(raw)))
    except StoreError:
        raise
    except UnicodeDecodeError:
        raise UsageError(f"{file} is not UTF-8 text: save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise UsageError(f"{file} cannot be read: {error}.") from None


def alerts_from_environment() -> AlertSettings:
    """The channels to use while the settings file cannot be read."""
    try:
        return AlertSettings.model_validate_json(os.environ.get(ALERTS_VARIABLE) or "{}")
    except pydantic.ValidationError as error:
        raise UsageError(f"{ALERTS_VARIABLE}: {explained(error)}.") from None


def _merged(defaults: Any, written: Any) -> Any:
    if not (isinstance(defaults, dict) and isinstance(written, dict)):
        return written
    return defaults | {key: _merged(defaults.get(key), value) for key, value in written.items()}


def _absolute(paths: Paths, home: Location, options: Mapping[str, Any]) -> Paths:
    places = {
        name: resolve(place, options, home, is_input=name.startswith("page"))
        for name, place in paths
        if place
    }
    public = places["public"]
    private = places["private"]
    if not can_hold_a_ledger(private):
        raise UsageError(
            "paths.private must be a folder, or on a store that can create a file only if it is "
            f"absent: {', '.join(sorted(OBJECT_STORES))}."
        )
    for name in ("private", "pageview_actor", "pageview_hourly"):
        if f"{places[name]}/".startswith(f"{str(public).rstrip('/')}/"):
            raise UsageError(f"paths.{name} lies inside paths.public and would be served.")
    return paths.model_copy(update={**places, "public": full_text(public)})

"""A home's settings: what they may be, and how they are read."""

from dp_pageviews.settings.eras import (
    EPSILON_RANGE,
    RHO_RANGE,
    CurrentEraSettings,
    EraSettings,
    paper_eras,
)
from dp_pageviews.settings.events import EventsSettings
from dp_pageviews.settings.loading import (
    FILE_NAME,
    HOME_VARIABLE,
    OPTIONS_VARIABLE,
    alerts_from_environment,
    load_settings,
    locate,
)
from dp_pageviews.settings.schema import Engine, Settings
from dp_pageviews.settings.sections import AlertSettings, InputSettings, PublishingSettings
from dp_pageviews.settings.site import SiteSettings

__all__ = [
    "EPSILON_RANGE",
    "FILE_NAME",
    "HOME_VARIABLE",
    "OPTIONS_VARIABLE",
    "RHO_RANGE",
    "AlertSettings",
    "CurrentEraSettings",
    "Engine",
    "EraSettings",
    "EventsSettings",
    "InputSettings",
    "PublishingSettings",
    "Settings",
    "SiteSettings",
    "alerts_from_environment",
    "load_settings",
    "locate",
    "paper_eras",
]

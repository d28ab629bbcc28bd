"""Where a home's views come from: Wikimedia's tables, a site's access logs, or its events."""

from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.events.source import EventsSource
from dp_pageviews.sources.logs.source import LogsSource
from dp_pageviews.sources.site.source import SiteSource
from dp_pageviews.sources.source import Source
from dp_pageviews.sources.wikimedia.source import WikimediaSource


def source_of(settings: Settings) -> Source:
    """The one place where the source is chosen."""
    if settings.site:
        return source_of_site(settings, settings.site)
    return WikimediaSource(settings)


def source_of_site(settings: Settings, site: SiteSettings) -> SiteSource:
    if settings.events:
        return EventsSource(settings, site, settings.events)
    return LogsSource(settings, site)

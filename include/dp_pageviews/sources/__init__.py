"""Where a home's views come from: Wikimedia's tables, or a site's access logs."""

from dp_pageviews.settings import Settings
from dp_pageviews.sources.logs.source import LogsSource
from dp_pageviews.sources.source import Source
from dp_pageviews.sources.wikimedia.source import WikimediaSource


def source_of(settings: Settings) -> Source:
    """The one place where the source is chosen."""
    if settings.site:
        return LogsSource(settings, settings.site)
    return WikimediaSource(settings)

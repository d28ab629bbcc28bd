"""From lines of an access log to columns. No error and no log message here quotes a line."""

from dp_pageviews.sources.logs.formats.log_format import LogFormat, unescaped
from dp_pageviews.sources.logs.formats.recognition import format_of
from dp_pageviews.sources.logs.formats.templates import COMBINED

__all__ = ["COMBINED", "LogFormat", "format_of", "unescaped"]

"""From lines of an access log to columns. No error and no log message here quotes a line."""

from dp_pageviews.inputs.site.log_formats.log_format import LogFormat, unescaped
from dp_pageviews.inputs.site.log_formats.recognition import format_of
from dp_pageviews.inputs.site.log_formats.templates import COMBINED

__all__ = ["COMBINED", "LogFormat", "format_of", "unescaped"]

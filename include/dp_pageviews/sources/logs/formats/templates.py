"""Lines of text, in a format that is written as for nginx."""

import re
from collections.abc import Iterator
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats.log_format import (
    FORWARDING_HEADERS,
    NO_AGENT,
    PREFETCH_HEADERS,
    LogFormat,
)

COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
_LOAD_BALANCER = (
    "$time_iso8601 $word $remote_addr $word $word $word $word $status_or_dash $word $word $word "
    '"$request" "$http_user_agent"'
)
# For each column: nginx's variables that give it, the best first.
_VARIABLES = {
    "time": ("msec", "time_iso8601", "time_local"),
    "address": ("remote_addr",),
    "method": ("request_method",),
    "target": ("request_uri", "uri", "document_uri"),
    "status": ("status", "status_or_dash"),
    "agent": ("http_user_agent",),
}
_HOSTS = ("host", "http_host", "server_name")
_VARIABLE = re.compile(r"\$(\{\w+\}|\w+)")
# What the server itself writes. Any other field may hold a client's text.
_SERVERS_FIELDS = {
    "time_local": r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d(?: [+-]\d{4})?",
    "time_iso8601": r"[\d/-]{10}[T ][\d:.]{8,18}(?:Z| ?[+-][\d:]{4,5})?",
    "msec": r"\d{10}(?:\.\d{3}|\d{3}|\d{6})?",
    "status": r"\d{3}",
    "status_or_dash": r"[\d-]+",
    "body_bytes_sent": r"[\d-]+",
    "remote_addr": r"[\w.:%\[\]-]+(?:, ?[\w.:%\[\]-]+)*",  # Some proxies log a whole list.
    "request_method": r"[A-Z_-]*",
    "word": "[^ ]+",
}
_VIRTUAL_HOST = r"(?:(?P<host>[^ :]+:[0-9]+|[\w.-]+\.[A-Za-z]+) )?"
_FORWARDED_AT_END = r'(?: "(?P<forwarded>[0-9A-Fa-f.:, ]+)")?'  # As in nginx's own "main" format.


class TemplateFormat(LogFormat):
    """The owner's own format."""

    name = "site.log_format"
    start, end = "", "$"
    """Patterns for what may stand before and after the template."""
    any_texts: tuple[str, ...] = (".*?", ".*")
    """A free field is matched both ways, to find lines that are ambiguous."""

    def __init__(self, site: SiteSettings, template: str) -> None:
        super().__init__(site)
        parts = _VARIABLE.split(template)
        self._texts = parts[0::2]
        self._names = [name.strip("{}").lower() for name in parts[1::2]]
        self._columns = self._columns_by_variable()
        if self._columns.keys() & {"uri", "document_uri"} and not site.uri_is_original:
            raise InputError(
                "site.log_format has $uri, which is the path after any rewrite. Behind try_files, "
                "every view would then go to one page. Log $request_uri. If the server rewrites "
                "no page's path, set site.uri_is_original = true."
            )

    def lines_of(self, text: bytes) -> pa.Array:
        if b"\\" in text:  # Apache and JSON escape with a backslash what nginx writes in hex.
            text = text.replace(rb"\\", rb"\x5C").replace(rb"\"", rb"\x22")
        return super().lines_of(text)

    def fields_of(self, lines: pa.Array) -> pa.Table:
        """A line that can be split in two ways is unreadable, since a field may be forged."""
        patterns = ["".join(piece for _, piece in self._pieces(each)) for each in self.any_texts]
        fields, *others = (pc.extract_regex(lines, pattern + self.end) for pattern in patterns)
        is_clear = fields.is_valid()
        for other in others:
            is_clear = reduce(pc.and_, map(pc.equal, fields.flatten(), other.flatten()), is_clear)
        return pa.Table.from_struct_array(fields.filter(is_clear))

    def fault_in(self, line: bytes) -> str:
        def matches(pattern: str) -> bool:
            return bool(pc.match_substring_regex(pa.array([line]), pattern)[0].as_py())

        pattern = ""
        single_words = [piece for _, piece in self._pieces("[^ ]*")]
        for number, (name, piece) in enumerate(self._pieces(".*?")):
            if not matches(pattern + piece):
                if number == 0 or not matches("".join(single_words[:number]) + r"\s*$"):
                    return f"Its field ${name} does not fit."
                if "http_user_agent" in self._names[number:]:
                    return f"It ends before its field ${name}, and has no user agent. {NO_AGENT}"
                return f"It ends before its field ${name}."
            pattern += piece
        if not matches(pattern + self.end):
            return "It has more fields than the format."
        return "It can be split into fields in two ways. Put quotation marks around free text."

    def pattern_of_text(self, text: str) -> str:
        return re.escape(text)

    def _pieces(self, any_text: str) -> Iterator[tuple[str, str]]:
        """Each variable, with a pattern for it and for the text that leads to it."""
        columns = dict(self._columns)
        start = f"^{self.start}"
        for number, name in enumerate(self._names):
            before, after = self._texts[number : number + 2]
            field = _SERVERS_FIELDS.get(name, '[^"]*' if after.startswith('"') else any_text)
            if name in columns:
                field = f"(?P<{columns.pop(name)}>{field})"
            if number == len(self._names) - 1:
                field += self.pattern_of_text(after)
            yield name, start + self.pattern_of_text(before) + field
            start = ""

    def _columns_by_variable(self) -> dict[str, str]:
        required = dict(_VARIABLES)
        if "request" in self._names:
            del required["method"], required["target"]
            required["request"] = ("request",)
        for column, header in self.site.headers.items():
            required[column] = self._variables_of_header(column, header)
        optional: dict[str, tuple[str, ...]] = {"host": _HOSTS, "referrer": ("http_referer",)}
        optional["forwarded"] = tuple(map(_variable_of, FORWARDING_HEADERS))
        for number, header in enumerate(PREFETCH_HEADERS):
            optional[f"purpose{number}"] = (_variable_of(header),)

        columns: dict[str, str] = {}
        for column, choices in (required | optional).items():
            found = [name for name in choices if name in self._names and name not in columns]
            if found:
                columns[found[0]] = column
            elif column in required:
                raise UsageError(
                    f"The log's format ({self.name}) has no ${choices[0]}, so the {column} of a "
                    "request is not known. Log it, and give the format in site.log_format."
                )
        return columns

    def _variables_of_header(self, column: str, header: str) -> tuple[str, ...]:
        name = header.lstrip("$").lower().replace("-", "_")
        of_response = (f"sent_http_{name}", f"upstream_http_{name}", name)
        if column != "flag":
            return (f"http_{name}", *of_response)
        if f"http_{name}" in self._names and not set(of_response) & set(self._names):
            raise UsageError(
                f"site.log_format takes the flag from the request ($http_{name}), where a client "
                f"can forge it. Log $sent_http_{name}. If your own proxy always overwrites the "
                f'request\'s header, set flag_header = "$http_{name}".'
            )
        return of_response


class CombinedFormat(TemplateFormat):
    """Apache may put its virtual host first and an identity second, and any server more fields."""

    name = "combined"
    start = _VIRTUAL_HOST
    end = _FORWARDED_AT_END
    any_texts = (".*?",)

    def __init__(self, site: SiteSettings) -> None:
        has_address_at_end = (site.address_header or "").lower() == "x-forwarded-for"
        ending = ' "$http_x_forwarded_for"' if has_address_at_end else ""
        super().__init__(site, COMBINED + ending)

    def pattern_of_text(self, text: str) -> str:
        return " [^ ]+ " if text == " - " else super().pattern_of_text(text)


class LoadBalancerFormat(TemplateFormat):
    """AWS's Application Load Balancer. Its Classic one lacks the first field."""

    name = "aws-elb"
    start = "(?:[a-z0-9]+ )?"
    end = ""
    any_texts = (".*?",)

    def __init__(self, site: SiteSettings) -> None:
        super().__init__(site, _LOAD_BALANCER)


def nginx_template(log_format: str) -> str:
    """The format may be pasted as nginx's configuration has it, in several quoted pieces."""
    if re.match(r"\s*(log_format\s|')", log_format) and "'" in log_format:
        return "".join(re.findall(r"'([^']*)'", log_format)).replace("\\t", "\t")
    return log_format.strip()


def _variable_of(header: str) -> str:
    return "http_" + header.lower().replace("-", "_")

"""The W3C extended format, as CloudFront and IIS write it. A `#Fields` line names its fields."""

import re
from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import unquote_to_bytes

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import InputError
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats.log_format import (
    FORWARDING_HEADERS,
    NO_AGENT,
    PREFETCH_HEADERS,
    LogFormat,
    request_header_named,
)

FIELDS_LINE = re.compile(rb"(?m)^#Fields:(.*)")
_REQUIRED = {
    "date": ("date",),
    "time": ("time",),
    "address": ("c-ip",),
    "method": ("cs-method",),
    "target": ("cs-uri-stem", "cs-uri"),
    "status": ("sc-status",),
    "agent": ("cs(user-agent)",),
}
# CloudFront's cs(Host) is its own domain.
_OPTIONAL = {
    "referrer": ("cs(referer)",),
    "query": ("cs-uri-query",),
    "host": ("x-host-header", "cs-host", "cs(host)"),
}


class W3cFormat(LogFormat):
    name = "w3c"
    is_in_utc = True

    def __init__(self, site: SiteSettings, fields: Sequence[str] = ()) -> None:
        super().__init__(site)
        self._fields = list(fields)
        self._is_cloudfront = any(field.startswith("x-edge-") for field in fields)

    def sections(self, blocks: Iterable[bytes]) -> Iterator[tuple[LogFormat, bytes]]:
        """IIS names the fields again whenever it starts."""
        current = self
        for block in blocks:
            for section in re.split(rb"\n(?=#Fields:)", block):
                if named := FIELDS_LINE.match(section):
                    current = W3cFormat(self.site, named[1].decode("latin-1").lower().split())
                yield current, section

    def lines_of(self, text: bytes) -> pa.Array:
        lines = super().lines_of(text.replace(b"\\", rb"\x5C"))
        lines = lines.filter(pc.invert(pc.starts_with(lines, "#")))
        return pc.replace_substring_regex(lines, " +$", "")

    def fields_of(self, lines: pa.Array) -> pa.Table:
        if not self._fields:
            return pa.table({name: pa.array([], pa.binary()) for name in _REQUIRED})
        has_tabs = pc.any(pc.match_substring(lines, "\t"), min_count=0).as_py()
        words = pc.split_pattern(lines, "\t" if has_tabs else " ")
        words = words.filter(pc.equal(pc.list_value_length(words), len(self._fields)))
        columns = {name: pc.list_element(words, n) for name, n in self._positions().items()}
        if not self._is_cloudfront:
            columns["is_iis"] = pa.repeat(b"", len(words))
        return joined_and_decoded(columns, is_cloudfront=self._is_cloudfront)

    def fault_in(self, line: bytes) -> str:
        if not self._fields:
            return "No #Fields line comes before it."
        return "It has more or fewer fields than the #Fields line names."

    def _positions(self) -> dict[str, int]:
        required: dict[str, tuple[str, ...]] = dict(_REQUIRED)
        for column, header in self.site.headers.items():
            name = (request_header_named(header) or header).lower()
            may_be_of_request = column != "flag" or request_header_named(header)
            required[column] = (f"cs({name})", name) if may_be_of_request else (f"sc({name})",)
        optional: dict[str, tuple[str, ...]] = dict(_OPTIONAL)
        optional["forwarded"] = _fields_of_headers(FORWARDING_HEADERS)
        for number, header in enumerate(PREFETCH_HEADERS):
            optional[f"purpose{number}"] = _fields_of_headers([header])

        positions = {}
        for column, choices in (required | optional).items():
            if found := [name for name in choices if name in self._fields]:
                positions[column] = self._fields.index(found[0])
            elif column in required:
                advice = NO_AGENT if column == "agent" else "Log it."
                raise InputError(f"Its #Fields line has no {choices[0]}. {advice}")
        return positions


def joined_and_decoded(columns: dict[str, pa.Array], *, is_cloudfront: bool) -> pa.Table:
    date = columns.pop("date")
    with_date = pc.binary_join_element_wise(date, columns["time"], b"T")
    columns["time"] = pc.if_else(
        pc.match_substring(columns["time"], ":"), with_date, columns["time"]
    )
    if "query" in columns:
        query = pc.replace_substring_regex(columns.pop("query"), "^-$", "")
        columns["target"] = pc.binary_join_element_wise(columns["target"], query, b"?")
    for name in columns.keys() & {"target", "referrer"} if is_cloudfront else ():
        # It encodes the percent signs of what was encoded already.
        columns[name] = pc.replace_substring(columns[name], "%25", "%")
    for name in columns.keys() & {"agent", "address", "forwarded"}:
        columns[name] = (
            _decoded(columns[name])
            if is_cloudfront
            else pc.replace_substring(columns[name], "+", " ")
        )
    return pa.table(columns)


def _decoded(column: pa.Array) -> pa.Array:
    encoded = column.dictionary_encode()
    texts = (text.replace(b"%25", b"%") for text in encoded.dictionary.to_pylist())
    decoded = [unquote_to_bytes(text.replace(b"%5C", rb"\x5C")) for text in texts]
    return pa.array(decoded, pa.binary()).take(encoded.indices)


def _fields_of_headers(headers: Sequence[str]) -> tuple[str, ...]:
    names = [header.lower() for header in headers]
    return (*(f"cs({name})" for name in names), *names)

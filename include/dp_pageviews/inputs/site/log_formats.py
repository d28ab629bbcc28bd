"""From lines of an access log to columns. No error and no log message here quotes a line."""

import re
import time
from collections.abc import Callable
from functools import partial, reduce

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs.rows.duckdb_reader import in_memory_duckdb
from dp_pageviews.settings import SiteSettings

COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
# For each column: nginx's variables that give it, the best first.
_VARIABLES = {
    "time": ("msec", "time_iso8601", "time_local"),
    "address": ("remote_addr",),
    "method": ("request_method",),
    "target": ("request_uri", "uri", "document_uri"),
    "status": ("status",),
    "agent": ("http_user_agent",),
}
_CADDY_KEYS = {
    "time": ("ts",),
    "address": ("request.client_ip", "request.remote_ip", "request.remote_addr"),
    "method": ("request.method",),
    "target": ("request.uri",),
    "status": ("status",),
    "agent": ('request.headers."User-Agent"[0]',),
    "host": ("request.host",),
}
_VARIABLE = re.compile(r"\$\{?(\w+)\}?")
# What the server itself writes. Any other field may hold a client's text.
_SERVERS_FIELDS = {
    "time_local": r"\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}",
    "time_iso8601": r"[\d-]{10}T[\d:.]{8,18}(?:Z|[+-][\d:]{4,5})",
    "msec": r"\d{10}\.\d{3}",
    "status": r"\d{3}",
    "body_bytes_sent": r"[\d-]+",
    "remote_addr": r"[\w.:%\[\]-]+",
    "request_method": r"[A-Z_-]*",
}
_ESCAPE = re.compile(rb"\\(?:(?:x|u00)([0-9A-Fa-f]{2})|[bfnrtv])")
_EARLIEST = 946_684_800_000  # The year 2000.
_TIME_FORMATS = ("%d/%b/%Y:%H:%M:%S %z", "%Y-%m-%dT%H:%M:%S%z", "%Y/%m/%d %H:%M:%S")

Parser = Callable[[bytes], tuple[pa.Table, int]]
"""Gives a row for each line that can be read, and the number of the other lines.

A row has its `time` in milliseconds, and the rest as bytes.
"""


def parser_for(site: SiteSettings, start: bytes) -> Parser:
    """`start` is the beginning of a file, which shows whether Caddy wrote it."""
    if site.log_format:
        # A custom format's free fields are matched both ways, to find lines that are ambiguous.
        return partial(_text_rows, [pattern_of(site, ".*?"), pattern_of(site, ".*")])
    json_share = pc.mean(pc.starts_with(_lines_of(start), "{")).as_py() or 0
    if json_share > 0.5:
        return partial(_caddy_rows, site)
    return partial(_text_rows, [pattern_of(site, ".*?")])


def _text_rows(patterns: list[str], text: bytes) -> tuple[pa.Table, int]:
    lines = _lines_of(_with_hex_escapes(text))
    rows = _with_times(_parse_text(patterns, lines))
    return rows, len(lines) - len(rows)


def _caddy_rows(site: SiteSettings, text: bytes) -> tuple[pa.Table, int]:
    lines = _lines_of(_as_utf8(text))
    rows = _with_times(_parse_caddy(site, lines))
    return rows, len(lines) - len(rows)


def _as_utf8(text: bytes) -> bytes:
    return text.decode(errors="replace").encode()


def _with_hex_escapes(text: bytes) -> bytes:
    """Apache and JSON escape with a backslash what nginx writes in hex."""
    if b"\\" not in text:
        return text
    return text.replace(rb"\\", rb"\x5C").replace(rb"\"", rb"\x22")


def _lines_of(text: bytes) -> pa.Array:
    lines = pc.split_pattern(pa.array([text], pa.binary()), "\n").flatten()
    return lines.filter(pc.greater(pc.binary_length(lines), 0))


def pattern_of(site: SiteSettings, any_text: str) -> str:
    """A regular expression for the format, with a group for each column."""
    template = _template_of(site.log_format or COMBINED)
    texts, names = (_VARIABLE.split(template)[start::2] for start in (0, 1))
    groups = _groups_in(site, [name.lower() for name in names])
    pattern = re.escape(texts[0])
    for name, following in zip(map(str.lower, names), texts[1:], strict=True):
        field = _SERVERS_FIELDS.get(name, '[^"]*' if following.startswith('"') else any_text)
        pattern += f"(?P<{groups.pop(name)}>{field})" if name in groups else field
        pattern += re.escape(following)
    if site.log_format:
        return f"^{pattern}$"
    # Apache may put its virtual host first and an identity second, and either may add fields.
    return "^(?:(?P<host>[^ :]+):[0-9]+ )?" + pattern.replace(re.escape(" - "), " [^ ]+ ", 1)


def _template_of(log_format: str) -> str:
    """The format may be pasted as nginx's configuration has it, in several quoted pieces."""
    if re.match(r"\s*(log_format\s|')", log_format) and "'" in log_format:
        return "".join(re.findall(r"'([^']*)'", log_format)).replace("\\t", "\t")
    return log_format.strip()


def _groups_in(site: SiteSettings, names: list[str]) -> dict[str, str]:
    wanted = dict(_VARIABLES)
    if "request" in names:
        del wanted["method"], wanted["target"]
        wanted["request"] = ("request",)
    if site.hosts and site.log_format:
        wanted["host"] = ("host", "http_host", "server_name")
    for column, header in site.headers.items():
        name = header.lstrip("$").lower().replace("-", "_")
        wanted[column] = (f"sent_http_{name}", f"upstream_http_{name}", name)
        if column != "flag":
            wanted[column] = (f"http_{name}", *wanted[column])
        elif f"http_{name}" in names and not set(wanted[column]) & set(names):
            raise UsageError(
                f"site.log_format takes the flag from the request ($http_{name}), where a client "
                f"can forge it. Log $sent_http_{name}. If your own proxy always overwrites the "
                f'request\'s header, set flag_header = "$http_{name}".'
            )
    groups = {}
    for column, choices in wanted.items():
        if not (found := [name for name in choices if name in names]):
            lacking = "site.log_format" if site.log_format else "The combined format"
            raise UsageError(
                f"{lacking} has no ${choices[0]}, so the {column} of a request is not known. "
                "Log it, and give the format in site.log_format."
            )
        groups[found[0]] = column
    return groups


def _parse_text(patterns: list[str], lines: pa.Array) -> pa.Table:
    """A line that the patterns split differently is unreadable, since a field may be forged."""
    fields, *others = (pc.extract_regex(lines, pattern) for pattern in patterns)
    is_clear = fields.is_valid()
    for other in others:
        is_clear = reduce(pc.and_, map(pc.equal, fields.flatten(), other.flatten()), is_clear)
    columns = pa.Table.from_struct_array(fields.filter(is_clear))
    if "request" not in columns.column_names:
        return columns
    # Any bytes can be sent as a request, so one that makes no sense is still a readable line.
    words = pc.split_pattern(pc.binary_join_element_wise(columns["request"], b" ", b""), " ")
    method, target = (pc.list_element(words, n) for n in (0, 1))
    return (
        columns.drop_columns("request")
        .append_column("method", method)
        .append_column("target", target)
    )


def _parse_caddy(site: SiteSettings, lines: pa.Array) -> pa.Table:
    keys = dict(_CADDY_KEYS)
    for column, header in site.headers.items():
        places = ["request.headers", "resp_headers"]
        if header.lower().startswith("$http_"):  # As in nginx, this names the request's header.
            header, places = header[len("$http_") :].replace("_", "-"), places[:1]
        elif column == "flag":  # A client can put any flag in its request.
            places = places[1:]
        spellings = dict.fromkeys((header.title(), header))
        # The last value of a header is the one that the site's own proxy added.
        keys[column] = tuple(f'{place}."{name}"[#-1]' for place in places for name in spellings)
    paths = [f"$.{key}" for choices in keys.values() for key in choices]
    with in_memory_duckdb() as connection:
        connection.register("lines", pa.table({"line": lines.cast(pa.string())}))
        query = f"SELECT json_extract_string(line, {paths}) FROM lines WHERE json_valid(line)"
        values = pa.table(connection.sql(query).to_arrow_table())[0]
    found = (
        pc.replace_substring(pc.list_element(values, n), "\\", r"\x5C").cast(pa.binary())
        for n in range(len(paths))
    )
    return pa.table(
        {name: pc.coalesce(*(next(found) for _ in choices), b"") for name, choices in keys.items()}
    )


def _with_times(columns: pa.Table) -> pa.Table:
    """A line without a possible time cannot be read."""
    encoded = columns["time"].combine_chunks().dictionary_encode()
    texts = pc.replace_substring_regex(encoded.dictionary, r"[^ -~]", "?").cast(pa.string())
    is_number = pc.match_substring_regex(texts, r"^[0-9]{10,19}(\.[0-9]+)?$")
    digits = pc.replace_substring(pc.if_else(is_number, texts, None), ".", "")
    times = [pc.utf8_slice_codeunits(pc.utf8_rpad(digits, 13, "0"), 0, 13).cast(pa.int64())]
    whole_seconds = pc.replace_substring_regex(texts, r"\.[0-9]+", "")
    for time_format in _TIME_FORMATS:
        if pc.coalesce(*times).null_count:
            times.append(
                pc.strptime(whole_seconds, time_format, "ms", error_is_null=True).cast(pa.int64())
            )
    columns = columns.drop_columns("time").append_column(
        "time", pc.coalesce(*times).take(encoded.indices)
    )
    tomorrow = int(1000 * (time.time() + 86_400))
    return columns.filter((pc.field("time") > _EARLIEST) & (pc.field("time") < tomorrow))


def unescaped(field: bytes) -> bytes:
    """The bytes that the client sent, whichever server logged them."""

    def character(found: re.Match[bytes]) -> bytes:
        return (
            bytes.fromhex(found[1].decode())
            if found[1]
            else found[0].decode("unicode_escape").encode()
        )

    return _ESCAPE.sub(character, field)

"""A JSON object on each line: a server's or a CDN's, or with the owner's own keys."""

import json
from abc import abstractmethod
from typing import ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.inputs.rows.duckdb_reader import in_memory_duckdb
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats.log_format import (
    FORWARDING_HEADERS,
    PREFETCH_HEADERS,
    LogFormat,
    request_header_named,
)
from dp_pageviews.sources.logs.formats.w3c import joined_and_decoded

Keys = dict[str, tuple[str, ...]]
"""For each column: the JSON paths that may give it, the best first."""


class JsonFormat(LogFormat):
    KEYS: ClassVar[Keys] = {}
    MARKS: ClassVar[frozenset[str]] = frozenset()
    """Keys by which it is recognised."""

    def __init__(self, site: SiteSettings) -> None:
        super().__init__(site)
        self._keys = {"forwarded": self._in_request(*FORWARDING_HEADERS)}
        if site.has_referrers:
            self._keys["referrer"] = self._in_request("Referer")
        for number, header in enumerate(PREFETCH_HEADERS):
            self._keys[f"purpose{number}"] = self._in_request(header)
        self._keys |= self.own_keys()
        for column, header in site.headers.items():
            if name := request_header_named(header):
                self._keys[column] = self._in_request(name)
            elif column == "flag":  # A client can put any flag in its request.
                self._keys[column] = self._in_response(header)
            else:
                self._keys[column] = self._in_request(header) + self._in_response(header)

    def own_keys(self) -> Keys:
        return self.KEYS

    @abstractmethod
    def request_header(self, name: str) -> list[str]: ...

    @abstractmethod
    def response_header(self, name: str) -> list[str]: ...

    def lines_of(self, text: bytes) -> pa.Array:
        return super().lines_of(text.decode(errors="replace").encode())

    def fields_of(self, lines: pa.Array) -> pa.Table:
        paths = [f"$.{key}" for choices in self._keys.values() for key in choices]
        with in_memory_duckdb() as connection:
            connection.register("lines", pa.table({"line": lines.cast(pa.string())}))
            query = "SELECT json_extract_string(line, ?) FROM lines WHERE json_valid(line)"
            values = pa.table(connection.sql(query, params=[paths]).to_arrow_table())[0]
        found = (pc.list_element(values, n) for n in range(len(paths)))
        columns = {}
        for name, choices in self._keys.items():
            text = pc.coalesce(*(next(found) for _ in choices), "")
            if name in ("address", "forwarded"):  # A header that was sent twice is a list.
                text = pc.replace_substring_regex(text, r'^\["|"\]$|"', "")
            columns[name] = pc.replace_substring(text, "\\", r"\x5C").cast(pa.binary())
        return pa.table(columns)

    def fault_in(self, line: bytes) -> str:
        return "It is not valid JSON."

    def fault_in_time(self, line: bytes) -> str:
        if self.fields_of(self.lines_of(line))["time"][0].as_py():
            return super().fault_in_time(line)
        return f"It has no key {self._keys['time'][0]} for its time. See site.json_keys."

    def _in_request(self, *headers: str) -> tuple[str, ...]:
        names = [name for header in headers for name in _spellings(header)]
        return tuple(dict.fromkeys(path for name in names for path in self.request_header(name)))

    def _in_response(self, header: str) -> tuple[str, ...]:
        paths = [path for name in _spellings(header) for path in self.response_header(name)]
        return tuple(dict.fromkeys(paths))


class CaddyFormat(JsonFormat):
    name = "caddy"
    KEYS: ClassVar[Keys] = {
        "time": ("ts",),
        "address": ("request.client_ip", "request.remote_ip", "request.remote_addr"),
        "method": ("request.method",),
        "target": ("request.uri",),
        "status": ("status",),
        "agent": ('request.headers."User-Agent"[0]',),
        "host": ("request.host",),
    }

    def request_header(self, name: str) -> list[str]:
        """The last value of a header is the one that the site's own proxy added."""
        is_list_of_addresses = name.lower() == (self.site.address_header or "").lower()
        return [f"request.headers.{_quoted(name)}" + ("" if is_list_of_addresses else "[#-1]")]

    def response_header(self, name: str) -> list[str]:
        return [f"resp_headers.{_quoted(name)}[#-1]"]


class TraefikFormat(JsonFormat):
    name = "traefik"
    MARKS = frozenset({"DownstreamStatus", "RequestPath"})
    KEYS: ClassVar[Keys] = {
        "time": ("StartUTC", "StartLocal", "time"),
        "address": ("ClientHost", "ClientAddr"),
        "method": ("RequestMethod",),
        "target": ("RequestPath",),
        "status": ("DownstreamStatus",),
        "agent": ('"request_User-Agent"',),
        "host": ("RequestHost",),
    }

    def request_header(self, name: str) -> list[str]:
        return [_quoted(f"request_{name}")]

    def response_header(self, name: str) -> list[str]:
        return [_quoted(f"downstream_{name}"), _quoted(f"origin_{name}")]


class CloudflareFormat(JsonFormat):
    """Logpush's HTTP requests."""

    name = "cloudflare"
    MARKS = frozenset({"EdgeStartTimestamp", "EdgeResponseStatus"})
    KEYS: ClassVar[Keys] = {
        "time": ("EdgeStartTimestamp", "EdgeEndTimestamp"),
        "address": ("ClientIP",),
        "method": ("ClientRequestMethod",),
        "target": ("ClientRequestURI", "ClientRequestPath"),
        "status": ("EdgeResponseStatus",),
        "agent": ("ClientRequestUserAgent",),
        "host": ("ClientRequestHost",),
        "referrer": ("ClientRequestReferer",),
    }

    def request_header(self, name: str) -> list[str]:
        if name.lower() in ("clientcountry", "cf-ipcountry"):
            return ["ClientCountry"]
        return [f"RequestHeaders.{_quoted(name)}"]

    def response_header(self, name: str) -> list[str]:
        return [f"ResponseHeaders.{_quoted(name)}"]


class CloudFrontFormat(JsonFormat):
    """It has the fields of CloudFront's W3C format, with the same encoding."""

    name = "cloudfront"
    is_in_utc = True
    MARKS = frozenset({"c-ip", "cs-uri-stem"})
    KEYS: ClassVar[Keys] = {
        "date": ("date",),
        "time": ("time", '"timestamp(ms)"', "timestamp"),
        "address": ('"c-ip"',),
        "method": ('"cs-method"',),
        "target": ('"cs-uri-stem"',),
        "query": ('"cs-uri-query"',),
        "status": ('"sc-status"',),
        "agent": ('"cs(User-Agent)"',),
        "host": ('"x-host-header"',),
    }

    def fields_of(self, lines: pa.Array) -> pa.Table:
        fields = super().fields_of(lines)
        columns = {name: fields[name].combine_chunks() for name in fields.column_names}
        return joined_and_decoded(columns, is_cloudfront=True)

    def request_header(self, name: str) -> list[str]:
        return [_quoted(f"cs({name})"), _quoted(name)]

    def response_header(self, name: str) -> list[str]:
        return [_quoted(f"sc({name})")]


class OwnKeysFormat(JsonFormat):
    """The settings that name a header name a key here."""

    name = "site.json_keys"

    def own_keys(self) -> Keys:
        named = self.site.json_keys.model_dump(exclude_none=True) if self.site.json_keys else {}
        return {column: tuple(self.response_header(key)) for column, key in named.items()}

    def request_header(self, name: str) -> list[str]:
        as_in_nginx = "http_" + name.lower().replace("-", "_")
        return [*self.response_header(name), _quoted(as_in_nginx)]

    def response_header(self, name: str) -> list[str]:
        """A dot may be part of a key, or lead into an object."""
        return [_quoted(name), ".".join(map(_quoted, name.split(".")))]


def _spellings(header: str) -> list[str]:
    return list(dict.fromkeys((header.title(), header, header.lower())))


def _quoted(key: str) -> str:
    return json.dumps(key, ensure_ascii=False)

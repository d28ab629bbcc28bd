"""Choosing a file's format, from the settings or from its first lines."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats.apache import apache_template, is_apache_format
from dp_pageviews.sources.logs.formats.envelopes import Enveloped, envelope_of
from dp_pageviews.sources.logs.formats.json_lines import (
    CaddyFormat,
    CloudflareFormat,
    CloudFrontFormat,
    OwnKeysFormat,
    TraefikFormat,
)
from dp_pageviews.sources.logs.formats.log_format import LogFormat
from dp_pageviews.sources.logs.formats.templates import (
    CombinedFormat,
    LoadBalancerFormat,
    TemplateFormat,
    nginx_template,
)
from dp_pageviews.sources.logs.formats.w3c import FIELDS_LINE, W3cFormat

_NAMED_FORMATS: dict[str, Callable[[SiteSettings], LogFormat]] = {
    "combined": CombinedFormat,
    "caddy": CaddyFormat,
    "traefik": TraefikFormat,
    "cloudflare": CloudflareFormat,
    "cloudfront": CloudFrontFormat,
    "w3c": W3cFormat,
    "aws-elb": LoadBalancerFormat,
}
_SAMPLE_LINES = 200
_LOAD_BALANCERS_LINE = re.compile(rb"([a-z0-9]+ )?[\d-]{10}T[\d:.]+Z \S+ \S+:\d+ ")


def format_of(site: SiteSettings, start: bytes) -> LogFormat:
    """`start` is the beginning of a file."""
    lines = _first_lines(start)
    unwrap = envelope_of(lines)
    if unwrap is None:
        return _plain_format(site, lines)
    wrapped = b"\n".join(lines)
    inner = _plain_format(site, _first_lines(unwrap(wrapped)))
    # The owner's own format may describe the envelope too.
    is_own = site.log_format or site.json_keys
    if is_own and len(inner.parse(wrapped)[0]) > len(inner.parse(unwrap(wrapped))[0]):
        return inner
    return Enveloped(inner, unwrap)


def _first_lines(text: bytes) -> list[bytes]:
    return [line for line in text.lstrip().split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line]


def _plain_format(site: SiteSettings, lines: Sequence[bytes]) -> LogFormat:
    if site.json_keys:
        return OwnKeysFormat(site)
    written = site.log_format or _recognised(lines)
    if written in _NAMED_FORMATS:
        return _NAMED_FORMATS[written](site)
    to_template = apache_template if is_apache_format(written) else nginx_template
    return TemplateFormat(site, to_template(written))


def _recognised(lines: Sequence[bytes]) -> str:
    if any(FIELDS_LINE.match(line) for line in lines):
        return W3cFormat.name
    if 2 * sum(bool(_LOAD_BALANCERS_LINE.match(line)) for line in lines) > len(lines):
        return LoadBalancerFormat.name
    objects = [line for line in lines if line.startswith(b"{")]
    if 2 * len(objects) <= len(lines):
        return CombinedFormat.name
    keys: set[str] = set()
    for line in objects:
        with suppress(ValueError, RecursionError):
            keys.update(json.loads(line))
    for kind in (TraefikFormat, CloudflareFormat, CloudFrontFormat):
        if kind.MARKS & keys:
            return kind.name
    return CaddyFormat.name

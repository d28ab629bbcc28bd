"""What Docker and syslog put around a server's lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa

from dp_pageviews.sources.logs.formats.log_format import LogFormat

Unwrap = Callable[[bytes], bytes]

_TIME = rb"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)"
_PREFIX = re.compile(
    rb"(?m)^(?:<\d+>)?(?:"
    rb"(?:[A-Z][a-z]{2} [ \d]?\d [\d:]{8}|" + _TIME + rb") (?:\S+ )?[\w./-]+(?:\[\d+\])?: "
    rb"|1 " + _TIME + rb" \S+ \S+ \S+ \S+ (?:-|\[[^\]\n]*\]) "  # RFC 5424
    rb"|" + _TIME + rb" std(?:out|err) F "  # Kubernetes
    rb")"
)
_START_UP_MESSAGE = re.compile(r"/docker-entrypoint\.|\d\d-[\w-]+\.sh: ")


class Enveloped(LogFormat):
    """Another format, inside an envelope."""

    def __init__(self, inner: LogFormat, unwrap: Unwrap) -> None:
        super().__init__(inner.site)
        self.name = inner.name
        self._inner = inner
        self._unwrap = unwrap

    def sections(self, blocks: Iterable[bytes]) -> Iterator[tuple[LogFormat, bytes]]:
        return self._inner.sections(map(self._unwrap, blocks))

    def fields_of(self, lines: pa.Array) -> pa.Table:
        return self._inner.fields_of(lines)

    def fault_in(self, line: bytes) -> str:
        return self._inner.fault_in(line)


def envelope_of(lines: Sequence[bytes]) -> Unwrap | None:
    if 2 * sum(map(_is_from_docker, lines)) > len(lines):
        return _without_docker
    if 2 * sum(bool(_PREFIX.match(line)) for line in lines) > len(lines):
        return _without_prefix
    return None


def _is_from_docker(line: bytes) -> bool:
    """Inside a JSON string these quotation marks would be escaped, so they are keys."""
    return line.startswith(b"{") and b'"log":' in line and b'"stream":' in line


def _without_prefix(text: bytes) -> bytes:
    return _PREFIX.sub(b"", text)


def _without_docker(text: bytes) -> bytes:
    """Docker splits a long line over several entries. Only the last ends with a line feed."""
    return b"".join(map(_message_in, text.split(b"\n"))).removesuffix(b"\n")


def _message_in(line: bytes) -> bytes:
    try:
        entry = json.loads(line)
        message = entry["log"]
        # Servers write their errors to stderr, but Caddy writes its JSON there too.
        is_error = entry.get("stream") == "stderr" and not message.startswith("{")
        if is_error or _START_UP_MESSAGE.match(message):
            return b"\n"
        return bytes(message.replace("\r\n", "\n").encode(errors="replace"))
    except (ValueError, KeyError, TypeError, AttributeError):
        return line + b"\n"

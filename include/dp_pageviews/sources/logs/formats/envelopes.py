"""What containers, syslog and journald put around a server's lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa

from dp_pageviews.sources.logs.formats.log_format import LogFormat

Unwrap = Callable[[bytes], bytes]

_BAD_JSON = (ValueError, KeyError, TypeError, AttributeError, RecursionError)
_TIME = rb"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)"
_DATA_ELEMENT = rb'\[(?:[^\]"\n]|"(?:[^"\\\n]|\\.)*")*\]'
_RFC_5424 = rb"1 " + _TIME + rb" \S+ \S+ \S+ \S+ (?:(?:-|(?:" + _DATA_ELEMENT + rb")+) )?"
_PREFIX = re.compile(
    rb"(?m)^(?:(?:\d+ )?<\d+>)?(?:"
    rb"(?:[A-Z][a-z]{2} [ \d]?\d [\d:]{8}|" + _TIME + rb") (?:\S+ )?[\w./-]+(?:\[[\w.-]+\])?: "
    rb"|" + _RFC_5424 + rb"(?:\xef\xbb\xbf)?"
    rb"|" + _TIME + rb" std(?:out|err) [FP] "  # Kubernetes
    rb"|" + _TIME + rb" (?=\{|(?:\S+ ){3,4}\[\d\d/)"  # docker logs --timestamps
    rb"|[\w.-]+ +\| "  # docker compose logs
    rb"|\[pod/\S+\] "  # kubectl logs --prefix
    rb")"
)
_SPLIT_BY_KUBERNETES = re.compile(rb"(?m)^" + _TIME + rb" std(?:out|err) P (.*)\n")
_REST_OF_SPLIT_LINE = re.compile(rb"\0" + _TIME + rb" std(?:out|err) F ")
# Servers write their errors to stderr, but Caddy writes its JSON there too.
_OF_ANOTHER_STREAM = re.compile(
    rb"(?m)^(?:" + _TIME + rb" (?:stderr [FP] (?!\{)|heroku\[|app\[api\])"
    rb"|(?:\d+ )?<\d+>1 \S+ \S+ heroku ).*"
)
_NO_REQUEST = re.compile(
    rb"(?m)^(?:/docker-entrypoint\.|\d\d-[\w-]+\.sh: |[\d/]{10} [\d:]{8} \[[a-z]+\] "
    rb"|\[\w{3} \w{3} [^\]\n]+\] \[\w*:\w+\] ).*"
)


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
    if 2 * sum(map(_is_from_journald, lines)) > len(lines):
        return _without_journald
    if 2 * sum(bool(_PREFIX.match(line)) for line in lines) > len(lines):
        return _without_prefix
    return None


def _is_from_docker(line: bytes) -> bool:
    """Inside a JSON string these quotation marks would be escaped, so they are keys."""
    return line.startswith(b"{") and b'"log":' in line and b'"stream":' in line


def _is_from_journald(line: bytes) -> bool:
    return line.startswith(b"{") and b'"MESSAGE"' in line and b'"__REALTIME_TIMESTAMP"' in line


def _without_prefix(text: bytes) -> bytes:
    """A line that is left out stays as an empty one, so that the others keep their numbers."""
    text = _OF_ANOTHER_STREAM.sub(b"", text)
    if b" P " in text:  # No line has a zero byte, so that can mark where a line goes on.
        text = _SPLIT_BY_KUBERNETES.sub(lambda found: found[1] + b"\0", text)
        text = _REST_OF_SPLIT_LINE.sub(b"", text).replace(b"\0", b"")
    return _NO_REQUEST.sub(b"", _PREFIX.sub(b"", text))


def _without_journald(text: bytes) -> bytes:
    return _NO_REQUEST.sub(b"", b"\n".join(map(_journalds_message_in, text.split(b"\n"))))


def _journalds_message_in(line: bytes) -> bytes:
    """It writes a message that is not UTF-8 as a list of bytes."""
    try:
        entry = json.loads(line)
        message = entry["MESSAGE"]
        if entry.get("SYSLOG_IDENTIFIER") == "systemd":
            return b""
        text = bytes(message) if isinstance(message, list) else message.encode(errors="replace")
        return bytes(text.rstrip(b"\r\n").replace(b"\n", b" "))
    except _BAD_JSON:
        return line


def _without_docker(text: bytes) -> bytes:
    """Docker splits a long line over several entries. Only the last ends with a line feed."""
    messages = b"".join(map(_message_in, text.split(b"\n")))
    return _NO_REQUEST.sub(b"", messages.removesuffix(b"\n"))


def _message_in(line: bytes) -> bytes:
    try:
        entry = json.loads(line)
        message = entry["log"]
        if entry.get("stream") == "stderr" and not message.startswith("{"):
            return b"\n"
        return bytes(message.replace("\r\n", "\n").encode(errors="replace"))
    except _BAD_JSON:
        return line + b"\n"

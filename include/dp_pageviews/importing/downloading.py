"""Downloading a range of days, as politely as Wikimedia asks."""

import gzip
import logging
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import date
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

from dp_pageviews import __version__
from dp_pageviews.dataset.folder import counts_name
from dp_pageviews.errors import PipelineError, UsageError

log = logging.getLogger(__name__)

_AT_ONCE = 3
_PAUSES = (1, 2, 4)
"""In seconds, between the attempts at one file."""
_MOST_REQUESTS_TO_WAIT = 10
_LONGEST_WAIT, _TIMEOUT = 3600, 60
_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_MAY_PASS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class DownloadError(PipelineError):
    """A file may exist, but could not be fetched whole."""


class _TryAgainError(Exception):
    def __init__(self, problem: str, *, was_asked_to_wait: bool = False) -> None:
        super().__init__(problem)
        self.was_asked_to_wait = was_asked_to_wait


class Downloader:
    def __init__(self, base: str, contact: str | None = None) -> None:
        _check_address(base)
        self._base = base.rstrip("/")
        about = "imports published pageview files" + (f"; {contact}" if contact else "")
        agent = f"dp-pageviews/{__version__} ({about})".encode("ascii", "replace").decode()
        self._headers = {"User-Agent": " ".join(agent.split()), "Accept-Encoding": "gzip"}
        self._not_before = 0.0
        """A server that asks one request to wait means all of them."""
        self._stopped = threading.Event()

    def address_of(self, day: date) -> str:
        return f"{self._base}/{counts_name(day)}"

    @contextmanager
    def fetching(self, days: Sequence[date]) -> Iterator[Callable[[], bytes | None]]:
        """Gives a function that returns each day's file in turn, or None if there is none."""
        waiting = deque(days)
        started: deque[Future[bytes | None]] = deque()
        pool = ThreadPoolExecutor(_AT_ONCE)

        def next_file() -> bytes | None:
            while waiting and len(started) <= _AT_ONCE:  # Only so many are held in memory.
                started.append(pool.submit(self._fetch, self.address_of(waiting.popleft())))
            return started.popleft().result()

        try:
            yield next_file
        finally:
            self._stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def json_of(self, day: date) -> bytes | None:
        """Another dp-pageviews has one beside each file."""
        return self._fetch(self.address_of(day).removesuffix(".tsv") + ".json")

    def _fetch(self, address: str) -> bytes | None:
        pauses, waits = list(_PAUSES), 0
        while True:
            try:
                return self._whole_file(address)
            except _TryAgainError as error:
                if error.was_asked_to_wait and waits < _MOST_REQUESTS_TO_WAIT:
                    waits += 1
                elif error.was_asked_to_wait or not pauses:
                    raise DownloadError(f"{address} could not be downloaded: {error}.") from None
                else:
                    self._stopped.wait(pauses.pop(0))

    def _whole_file(self, address: str) -> bytes | None:
        """If a response does not show where it ends, only an equal second one shows that."""
        content, is_whole = self._request(address)
        if not is_whole and self._request(address)[0] != content:
            raise _TryAgainError("it was cut short")
        return content

    def _request(self, address: str) -> tuple[bytes | None, bool]:
        self._wait_as_asked()
        try:
            with urlopen(Request(address, headers=self._headers), timeout=_TIMEOUT) as response:
                has_known_end = response.length is not None or response.chunked
                content = response.read()
                if response.headers["Content-Encoding"] != "gzip":
                    return content, has_known_end
                if not content:
                    raise EOFError
                return gzip.decompress(content), True
        except HTTPError as error:
            with error:
                # A bucket that serves files, but may not be listed, calls an absent one forbidden.
                is_hidden = error.code == HTTPStatus.FORBIDDEN and address.endswith(".json")
                if error.code in _ABSENT or is_hidden:
                    return None, True
                raise self._error_for(address, error) from None
        except (HTTPException, EOFError, zlib.error, gzip.BadGzipFile):
            raise _TryAgainError("it was cut short") from None
        except OSError as error:
            raise _TryAgainError(str(getattr(error, "reason", error))) from None

    def _error_for(self, address: str, response: HTTPError) -> Exception:
        problem = f"the server answered with status {response.code}"
        seconds = _seconds_in(response.headers["Retry-After"])
        if seconds is not None:
            self._not_before = max(self._not_before, time.monotonic() + seconds)
            log.info("The server asks for a pause of %d s", seconds)
            return _TryAgainError(problem, was_asked_to_wait=True)
        if response.code in _MAY_PASS or response.code >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return _TryAgainError(problem)
        return DownloadError(f"{address} could not be downloaded: {problem}.")

    def _wait_as_asked(self) -> None:
        while not self._stopped.is_set():
            seconds = self._not_before - time.monotonic()
            if seconds <= 0:
                return
            if seconds > _LONGEST_WAIT:
                raise DownloadError(f"The server asks us to wait for {seconds / 3600:.1f} hours.")
            self._stopped.wait(seconds)
        raise DownloadError("The download was stopped.")


def _check_address(base: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(base)
        is_plain = base.isascii() and " " not in base and not (parts.username or parts.query)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            return
    raise UsageError("--url must be an http or https address, without a login or a query.")


def _seconds_in(retry_after: str | None) -> float | None:
    """The header holds a number of seconds, or a time."""
    if retry_after is None:
        return None
    if retry_after.strip().isdecimal():
        return max(1, int(retry_after))
    with suppress(ValueError):
        return max(1, parsedate_to_datetime(retry_after).timestamp() - time.time())
    return None

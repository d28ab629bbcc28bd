"""Downloading one file at a time, as politely as Wikimedia asks."""

import codecs
import io
import logging
import time
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from dp_pageviews import __version__
from dp_pageviews.dataset.folder import counts_name
from dp_pageviews.dataset.origin import is_wikimedias
from dp_pageviews.errors import DamagedFileError, PipelineError, UsageError
from dp_pageviews.importing.reading import read_within_limit, refuse_if_too_large
from dp_pageviews.storage.user_files import is_packed, unpacked

log = logging.getLogger(__name__)

# All in seconds.
_FIRST_PAUSE = 1
_WIKIMEDIAS_PAUSE = 1
_WIKIMEDIAS_PAUSE_AFTER_ERROR = 15 * 60
_LONGEST_WAIT = 3600
_TIMEOUT = 60
_YEAR = 365 * 86_400

_ATTEMPTS = 4
_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_MAY_PASS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class DownloadError(PipelineError):
    """A file may exist, but could not be fetched whole."""


class LongPauseError(DownloadError):
    """The server must be left alone for longer than we wait, so no other file is tried."""


class _TryAgainError(Exception):
    pass


class Downloader:
    def __init__(self, base: str, contact: str | None = None) -> None:
        _check_address(base)
        self._base = base.rstrip("/")
        host = f".{urlsplit(base).hostname}"
        self._is_wikimedia = is_wikimedias(f"{self._base}/") or host.endswith(".wikimedia.org")
        if self._is_wikimedia and not contact:
            log.warning("Wikimedia asks programs to say who runs them. Please add --contact EMAIL.")
        about = "imports published pageview files" + (f"; {contact}" if contact else "")
        agent = f"dp-pageviews/{__version__} ({about})".encode("ascii", "replace").decode()
        self._headers = {"User-Agent": " ".join(agent.split()), "Accept-Encoding": "gzip"}
        self._not_before = 0.0

    def address_of(self, day: date) -> str:
        return f"{self._base}/{counts_name(day)}"

    def counts_of(self, day: date) -> bytes | None:
        """Returns the day's file, or None if there is none. Raises DownloadError."""
        address = self.address_of(day)
        content = self._fetch(address)
        if content and content[:100].lstrip(codecs.BOM_UTF8 + b" \r\n").startswith(b"<"):
            raise DownloadError(
                f"{address} gave a web page in place of a file. Check --url, and any proxy."
            )
        return content

    def json_of(self, day: date) -> bytes | None:
        """Another dp-pageviews has one beside each file."""
        return self._fetch(self.address_of(day).removesuffix(".tsv") + ".json")

    def _fetch(self, address: str) -> bytes | None:
        retrying = Retrying(
            retry=retry_if_exception_type(_TryAgainError),
            wait=wait_exponential(multiplier=_FIRST_PAUSE),
            stop=stop_after_attempt(_ATTEMPTS),
            reraise=True,
        )
        try:
            return retrying(self._whole_file, address)
        except _TryAgainError as error:
            raise DownloadError(f"{address} could not be downloaded: {error}.") from None

    def _whole_file(self, address: str) -> bytes | None:
        """If a response does not show where it ends, only an equal second one shows that."""
        content, is_whole = self._request(address)
        if not is_whole and self._request(address)[0] != content:
            raise _TryAgainError("it was cut short")
        return content

    def _request(self, address: str) -> tuple[bytes | None, bool]:
        time.sleep(max(0, self._not_before - time.monotonic()))
        try:
            return self._read(address)
        except HTTPError as error:
            with error:
                # A bucket that serves files, but may not be listed, calls an absent one forbidden.
                is_hidden = error.code == HTTPStatus.FORBIDDEN and address.endswith(".json")
                if error.code in _ABSENT or is_hidden:
                    return None, True
                raise self._error_for(address, error) from None
        except (HTTPException, DamagedFileError):
            raise _TryAgainError("it was cut short") from None
        except OSError as error:
            raise _TryAgainError(str(getattr(error, "reason", error))) from None
        finally:
            if self._is_wikimedia:
                self._pause_for(_WIKIMEDIAS_PAUSE)

    def _read(self, address: str) -> tuple[bytes, bool]:
        """Returns the content, and whether the response showed where it ends."""
        with urlopen(Request(address, headers=self._headers), timeout=_TIMEOUT) as response:
            if response.status != HTTPStatus.OK:
                problem = f"the server answered with status {response.status}"
                raise DownloadError(f"{address} could not be downloaded: {problem}.")
            has_known_end = response.length is not None or response.chunked
            refuse_if_too_large(response.length or 0, address)
            content = read_within_limit(response, address)
            if response.length:  # That many bytes are still to come.
                raise _TryAgainError("it was cut short")
            if response.headers.get("Content-Encoding", "identity") == "identity":
                return content, has_known_end
        if not is_packed(content):
            raise _TryAgainError("it was cut short")
        return read_within_limit(unpacked(io.BytesIO(content), address), address), True

    def _error_for(self, address: str, response: HTTPError) -> Exception:
        problem = f"the server answered with status {response.code}"
        seconds = _seconds_in(response.headers["Retry-After"])
        is_server_error = response.code >= HTTPStatus.INTERNAL_SERVER_ERROR
        if is_server_error and self._is_wikimedia:
            return _long_pause(address, problem, max(seconds, _WIKIMEDIAS_PAUSE_AFTER_ERROR))
        if seconds > _LONGEST_WAIT:
            return _long_pause(address, problem, seconds)
        if seconds:
            log.info("The server asks for a pause of %d s", seconds)
            self._pause_for(seconds)
        if seconds or is_server_error or response.code in _MAY_PASS:
            return _TryAgainError(problem)
        return DownloadError(f"{address} could not be downloaded: {problem}.")

    def _pause_for(self, seconds: float) -> None:
        self._not_before = max(self._not_before, time.monotonic() + seconds)


def _long_pause(address: str, problem: str, seconds: float) -> LongPauseError:
    end = datetime.now(UTC) + timedelta(seconds=seconds, minutes=1)
    return LongPauseError(
        f"{address} could not be downloaded: {problem}. Try again at {end:%F %R} UTC, or later."
    )


def _check_address(base: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(base)
        is_plain = base.isascii() and " " not in base and not (parts.username or parts.query)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            return
    raise UsageError("--url must be an http or https address, without a login or a query.")


def _seconds_in(retry_after: str | None) -> float:
    """The header holds a number of seconds, or a time. Returns 0 if it holds neither."""
    with suppress(InvalidHeader):
        return Retry(retry_after_max=_YEAR).parse_retry_after(retry_after or "")
    return 0

"""The files of site.logs. One is read again only if it has changed, or if a day needs it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import date

import pyarrow as pa
from pydantic import Field

from dp_pageviews import __version__
from dp_pageviews.errors import PipelineError
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.coverage import Coverage
from dp_pageviews.sources.logs.gaps import spans_of_servers
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import find_logs, name_of
from dp_pageviews.sources.logs.spans import DAY, Span, start_of
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored, sha256

_INDEX = "log-index.json"
_ROTATED = "The logs were rotated while they were read. Try again."
_HOW_TIMES_ARE_READ = {"log_format", "json_keys", "time_zone", "max_unreadable_share"}

TakeLines = Callable[[pa.Table], None]


class LogIndex(Stored):
    """What earlier runs have read. It holds times and numbers of lines, and nothing of a line."""

    settings: str = ""
    spans: dict[str, Span | None] = Field(default_factory=dict)
    """By `_key_of`."""
    patterns: tuple[str, ...] = ()
    servers: dict[str, tuple[int, int]] = Field(default_factory=dict)


class SiteLogs:
    def __init__(self, settings: Settings, site: SiteSettings) -> None:
        self._settings = settings
        self._site = site
        self.found = find_logs(site)
        self._unread: list[tuple[File, Span]] = []
        self._read: list[File] = []

    def survey(self, first: date, take: TakeLines, *, save: bool = True) -> Coverage:
        """Reads the new files that may have lines from `first` on. `take` gets their lines."""
        index = self._load_index()
        spans = {}
        logs = []
        for file in self.found:
            key = _key_of(file)
            log = LogFile(file.location)
            written = int(1000 * file.info.modified)
            if key in index.spans:
                log.span = spans[key] = index.spans[key]
                if log.span:
                    self._unread.append((file, log.span))
            elif 0 < written < start_of(first) - DAY:  # Its time shows that its server was there.
                log.span = Span(
                    first=written - DAY, last=written, longest_silence=DAY, lines_by_day={}
                )
            else:
                self._read_file(file, log, take)
                if not log.fault:
                    spans[key] = log.span
            logs.append(log)
        self._refuse_if_rotated()
        servers = spans_of_servers(
            [log for log in logs if log.span and log.span.lines_by_day], index.servers
        )
        surveyed = index.updated(spans=spans, servers=servers)
        if save and surveyed != index:
            surveyed.save(private_folder(self._settings) / _INDEX)
        return Coverage(self._site, logs, index.servers)

    def read_rest(self, days: Collection[date], take: TakeLines) -> None:
        """Reads the files that `survey` has passed over, if they have lines of these days."""
        for file, span in self._unread:
            if any(day in days for day in span.lines_by_day):
                log = LogFile(file.location)
                self._read_file(file, log, take)
                self._refuse_if_changed(file)
                if log.fault:
                    raise log.fault
        self._refuse_if_rotated()

    def _read_file(self, file: File, log: LogFile, take: TakeLines) -> None:
        self._read.append(file)
        for lines in log.read(self._site):
            take(lines)

    def _refuse_if_changed(self, file: File) -> None:
        info = files.info(file.location)
        if name_of(file.location).number != 0 and (info is None or info.stamp != file.info.stamp):
            raise PipelineError(_ROTATED)

    def _refuse_if_rotated(self) -> None:
        """A new file does no harm. After a rotation, a name may have led to another file."""
        current = [file for file in self.found if name_of(file.location).number == 0]
        for file in (*self._read, *current) if self._read else ():
            info = files.info(file.location)
            if info is None or info.size < file.info.size:
                raise PipelineError(_ROTATED)

    def _load_index(self) -> LogIndex:
        how = self._site.model_dump_json(include=_HOW_TIMES_ARE_READ) + __version__
        fresh = LogIndex(settings=sha256(how.encode()), patterns=tuple(map(str, self._site.logs)))
        index = LogIndex.load_if_readable(self._settings.paths.private / _INDEX) or fresh
        spans = index.spans if index.settings == fresh.settings else {}
        servers = index.servers if index.patterns == fresh.patterns else {}
        return fresh.updated(spans=spans, servers=servers)


def _key_of(file: File) -> str:
    """It stays the same when a rotation gives the file another number."""
    name = name_of(file.location)
    if name.number is None:
        return f"{file} {file.info.stamp}"
    return f"{name.series} {file.info.stamp} {sha256(_start_of(file))}"


def _start_of(file: File) -> bytes:
    """Copies of two files can have the same size and time."""
    with suppress(OSError):  # Reading the file reports it.
        return files.read_range(file.location, 0, min(file.info.size, 4096))
    return b""

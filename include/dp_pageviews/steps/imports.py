"""Importing another publisher's files. It needs no Spark, no Java and no private input."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.origin import WIKIMEDIA, WIKIMEDIA_URL, Credit
from dp_pageviews.errors import InputError, PipelineError, UsageError
from dp_pageviews.ingest.published.describing import describe
from dp_pageviews.ingest.published.downloading import Downloader, DownloadError
from dp_pageviews.ingest.published.reading import checked_rows, files_at
from dp_pageviews.ledger.imports import Import, counts_of_import, metadata_of_import, save_import
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.lifecycle.imports import id_for
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import plan_for, releasable_era
from dp_pageviews.policy.eras import yesterday
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.publishing import indexes
from dp_pageviews.publishing.lookup.update import lookup_folder
from dp_pageviews.publishing.publisher import publish_import
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.locks import lock
from dp_pageviews.storage.stored import sha256

log = logging.getLogger(__name__)

_DAYS_BETWEEN_INDEXES = 32
_MOST_FAILED_DOWNLOADS = 3

Outcome = Literal["imported", "already published", "withdrawn", "absent"]
Result = tuple[date, Outcome | PipelineError]


@dataclass(frozen=True)
class _Wanted:
    day: date
    name: str
    read: Callable[[], bytes | None]
    """None if the publisher has no file of the day."""


def find_files(locations: Sequence[Location]) -> list[tuple[date, Location]]:
    return sorted((file for each in locations for file in files_at(each)), key=lambda f: f[0])


def import_files(
    settings: Settings, found: Sequence[tuple[date, Location]], credit: Credit | None = None
) -> Iterator[Result]:
    """A generator, which goes on past a file that fails. The default credit is Wikimedia's."""
    _refuse_site(settings)
    wanted = [_file(day, file) for day, file in found]
    yield from _import_each(settings, wanted, credit)


def import_range(
    settings: Settings,
    days: Sequence[date],
    url: str | None = None,
    credit: Credit | None = None,
    contact: str | None = None,
) -> Iterator[Result]:
    """Likewise. It downloads only the days that the download area lacks."""
    _refuse_site(settings)
    downloader = Downloader(url or WIKIMEDIA_URL, contact)
    withdrawn = Withdrawals(settings).days
    missing = []
    for day in days:
        releasable_era(day)
        if day in withdrawn:
            yield day, "withdrawn"
        elif _has_all_files(settings, day):
            yield day, "already published"
        else:
            missing.append(day)
    with downloader.fetching(missing) as next_file:
        downloads = [_Wanted(day, downloader.address_of(day), next_file) for day in missing]
        yield from _import_each(settings, downloads, credit)


def _has_all_files(settings: Settings, day: date) -> bool:
    folder = DatasetFolder.of(settings, day).path
    return all(files.exists(folder / f"{day}.{suffix}") for suffix in ("tsv", "json", "parquet"))


def _import_each(
    settings: Settings, wanted: Sequence[_Wanted], credit: Credit | None
) -> Iterator[Result]:
    warned: set[str] = set()
    not_indexed = failed_downloads = 0
    for file in wanted:
        outcome: Outcome | PipelineError
        try:
            with safe_errors(settings, f"{file.day}: import"):
                outcome = _import(settings, file, credit, warned)
        except PipelineError as error:
            outcome = error
        yield file.day, outcome
        failed_downloads = failed_downloads + 1 if isinstance(outcome, DownloadError) else 0
        if failed_downloads == _MOST_FAILED_DOWNLOADS:
            log.warning("Several downloads in a row have failed, so the other days are not tried.")
            break
        if outcome == "imported":
            not_indexed += 1
        if not_indexed == _DAYS_BETWEEN_INDEXES:
            _index(settings)
            not_indexed = 0
    _index(settings)  # Even if nothing is new, since an earlier run may have stopped before this.


def _import(settings: Settings, file: _Wanted, credit: Credit | None, warned: set[str]) -> Outcome:
    day, content = file.day, file.read()
    releasable_era(day)
    if content is None:
        return "absent"
    if day in Withdrawals(settings).days:
        return "withdrawn"
    public = DatasetFolder.of(settings, day).metadata(day)
    if public and not public.imported and public.sha256 == sha256(content):
        return "already published"  # By dp-pageviews. A download area may hold both kinds.

    imported = _prepared(settings, file, content, credit, public)
    _warn_of_countries(settings, imported.metadata, warned)
    if public and public.credit != imported.metadata.credit:
        files.delete(lookup_folder(DatasetFolder.of(settings, day)))  # It names the publisher.
    is_new = publish_import(settings, imported, with_indexes=False)
    Activity(settings).clear_failure(day)
    if not is_new:
        return "already published"
    for warning in imported.metadata.warnings_of_import():
        log.warning("%s: %s.", day, warning)
    return "imported"


def _prepared(
    settings: Settings,
    file: _Wanted,
    content: bytes,
    credit: Credit | None,
    public: Metadata | None,
) -> Import:
    """It is in the ledger before it is claimed, so that a crash cannot lose its id."""
    day, rows = file.day, checked_rows(content, file.name)
    with lock(settings, "publish"):
        draw_id = id_for(settings, day, content)
        copy = metadata_of_import(settings, day)
        known = [each for each in (copy, public) if each and each.draw_id == draw_id]
        if copy and copy in known and copy.bytes > len(content):
            # The public file, which lacks withdrawn rows. It must not replace the whole one.
            content = counts_of_import(settings, copy)
        if known and known[0].sha256 == sha256(content):
            metadata = known[0]
        elif known:  # The whole file, of which only a part was known.
            metadata = known[0].describing(content).updated(rows_withdrawn_at=None)
        else:
            metadata = describe(settings, day, content, rows, credit or WIKIMEDIA, draw_id)
        if credit and metadata.imported:  # Importing again corrects it.
            origin = metadata.imported.model_copy(update={"credit": credit})
            metadata = metadata.updated(imported=origin)
        imported = Import(content, metadata)
        save_import(settings, imported)
    return imported


def _warn_of_countries(settings: Settings, metadata: Metadata, warned: set[str]) -> None:
    """Once for each country."""
    allowed = {*plan_for(settings, metadata.day).mechanism.countries, UNKNOWN_COUNTRY}
    if protected := metadata.shown_countries - allowed - warned:
        log.warning(
            "%s has rows for %s, which our lists protect. The file is imported whole. If others "
            "can read this download area, consider `dp-pageviews withdraw --day`.",
            metadata.day,
            ", ".join(sorted(protected)),
        )
        warned |= protected


def _file(day: date, file: Location) -> _Wanted:
    def read() -> bytes:
        content = files.read(file)
        if content is None:
            raise InputError(f"{file} has gone.")
        return content

    return _Wanted(day, str(file), read)


def _refuse_site(settings: Settings) -> None:
    if plan_for(settings, yesterday()).site:
        raise UsageError("This home publishes a site's own counts. Import into another home.")


def _index(settings: Settings) -> None:
    with safe_errors(settings, "Making the indexes"):
        indexes.reindex(settings)
        scan(settings)  # The on-call page reads its cache.

"""Importing another publisher's files. It needs no Spark, no Java and no private input."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Literal

import pyarrow as pa

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.origin import WIKIMEDIA, WIKIMEDIA_URL, Credit, is_wikimedias
from dp_pageviews.errors import InputError, PipelineError, UsageError
from dp_pageviews.guarantee.imports import id_for, is_imported, known_import
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.guarantee.replacements import (
    has_same_counts,
    import_to_replace,
    in_place_of,
    own_costs,
    with_highest_costs,
)
from dp_pageviews.guarantee.stores import refuse_mixing
from dp_pageviews.importing.describing import (
    NAME_PUBLISHER,
    describe,
    describe_as_stated,
    refuse_counts_under_threshold,
)
from dp_pageviews.importing.downloading import Downloader, DownloadError, LongPauseError
from dp_pageviews.importing.reading import (
    checked_rows,
    cleaned,
    content_of,
    files_at,
    json_beside,
    stated_in,
)
from dp_pageviews.ledger.imports import Import, save_import
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import plan_for, releasable_era
from dp_pageviews.policy.eras import name_days, yesterday
from dp_pageviews.policy.guarantee import is_at_least
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.publishing import mending, showing
from dp_pageviews.publishing.publisher import publish_import
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import sha256
from dp_pageviews.website.lookup.data import lookup_folder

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
    """Returns None if the publisher has no file of the day."""
    read_json: Callable[[], bytes | None]
    """Returns the JSON beside that file, or None."""


def find_files(locations: Sequence[Location]) -> list[tuple[date, Location]]:
    return sorted((file for each in locations for file in files_at(each)), key=lambda f: f[0])


def import_files(
    settings: Settings, found: Sequence[tuple[date, Location]], credit: Credit | None = None
) -> Iterator[Result]:
    """A generator, which goes on past a file that fails.

    A new file needs a `credit`, unless it is at Wikimedia's address or its own JSON has one.
    """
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
    """A generator like `import_files`. It downloads only the counts that the area lacks."""
    _refuse_site(settings)
    downloader = Downloader(url or WIKIMEDIA_URL, contact)
    withdrawn = Withdrawals(settings).days
    missing = []
    present = []
    for day in days:
        releasable_era(day)
        if day in withdrawn:
            yield day, "withdrawn"
        elif not _has_all_files(settings, day) or _is_empty_import(settings, day):
            missing.append(day)
        elif _may_need_correction(settings, day, downloader.address_of(day), credit):
            present.append(day)
        else:
            yield day, "already published"
    for day in missing:  # Before any download, since every day would fail in the same way.
        address = downloader.address_of(day)
        if not (credit or is_wikimedias(address) or is_imported(settings, day)):
            raise _unknown_publisher(address)

    def wanted(day: date, read: Callable[[], bytes | None]) -> _Wanted:
        address = downloader.address_of(day)
        if is_wikimedias(address):  # It has no JSON.
            return _Wanted(day, address, read, lambda: None)
        return _Wanted(day, address, read, partial(downloader.json_of, day))

    each = [wanted(day, partial(downloader.counts_of, day)) for day in missing]
    each += [wanted(day, partial(_imported_counts, settings, day)) for day in present]
    yield from _import_each(settings, each, credit)


def stated_guarantees(settings: Settings, days: Sequence[date]) -> dict[str, list[date]]:
    """Each guarantee in words, with the days that state it."""
    found = defaultdict(list)
    for day in days:
        if public := DatasetFolder.of(settings, day).metadata(day):
            parts = [f"{each.budget} for {each.protects}" for each in public.guarantees]
            found[" and ".join(parts)].append(day)
    return found


def _has_all_files(settings: Settings, day: date) -> bool:
    folder = DatasetFolder.of(settings, day).path
    return all(files.exists(folder / f"{day}.{suffix}") for suffix in ("tsv", "json", "parquet"))


def _is_empty_import(settings: Settings, day: date) -> bool:
    public = DatasetFolder.of(settings, day).metadata(day)
    return isinstance(public, Metadata) and public.is_empty_import


def _may_need_correction(
    settings: Settings, day: date, address: str, credit: Credit | None
) -> bool:
    """Wikimedia's parameters are fixed. Another publisher's come from a JSON or the settings."""
    public = DatasetFolder.of(settings, day).metadata(day)
    if public is None or public.credit is None:
        return False
    is_as_wikimedia_states = is_wikimedias(address) and public.credit == WIKIMEDIA
    return not is_as_wikimedia_states or credit not in (None, WIKIMEDIA)


def _imported_counts(settings: Settings, day: date) -> bytes | None:
    known = known_import(settings, day, Journal(settings, day))
    return known.counts if known else None


def _import_each(
    settings: Settings, wanted: Sequence[_Wanted], credit: Credit | None
) -> Iterator[Result]:
    protected: dict[date, set[str]] = {}
    not_indexed = failed_downloads = 0
    for file in wanted:
        outcome: Outcome | PipelineError
        try:
            with safe_errors(settings, f"{file.day}: import"):
                outcome = _import(settings, file, credit, protected)
        except PipelineError as error:
            outcome = error
        yield file.day, outcome
        if isinstance(outcome, LongPauseError):
            break
        failed_downloads = failed_downloads + 1 if isinstance(outcome, DownloadError) else 0
        if failed_downloads == _MOST_FAILED_DOWNLOADS:
            log.warning("Several downloads in a row have failed, so the other days are not tried.")
            break
        if outcome == "imported":
            not_indexed += 1
        if not_indexed == _DAYS_BETWEEN_INDEXES:
            _warn_of_countries(protected)
            _index(settings)
            protected = {}
            not_indexed = 0
    _warn_of_countries(protected)
    _index(settings)  # Even if nothing is new, since an earlier run may have stopped before this.


def _import(
    settings: Settings, file: _Wanted, credit: Credit | None, protected: dict[date, set[str]]
) -> Outcome:
    """Adds the file's protected countries to `protected`."""
    day = file.day
    content = file.read()
    releasable_era(day)
    if content is None:
        return "absent"
    if day in Withdrawals(settings).days:
        return "withdrawn"
    folder = DatasetFolder.of(settings, day)
    clean = cleaned(content, file.name)
    if clean != content and folder.read(f"{day}.tsv") != content:  # What is public keeps its bytes.
        content = clean
    public = folder.metadata(day)
    if public and not public.imported and public.sha256 == sha256(content):
        return "already published"  # By dp-pageviews. A download area may hold both kinds.
    if public and public.imported and public.sha256 != sha256(content):
        known = _imported_counts(settings, day)
        if known and len(known) > len(content) and has_same_counts(known, content):
            content = known  # This copy only lacks the item ids, or has other line ends.

    imported = _prepared(settings, file, content, credit)
    protected[day] = _protected_countries(settings, imported.metadata)
    if public and public.how_it_was_made() != imported.metadata.how_it_was_made():
        files.delete(lookup_folder(folder))  # It has the credit too.
    is_new = publish_import(settings, imported, with_indexes=False)
    Activity(settings).clear_failure(day)
    if not is_new:
        return "already published"
    for warning in imported.metadata.warnings_of_import():
        log.warning("%s: %s.", day, warning)
    return "imported"


def _prepared(settings: Settings, file: _Wanted, content: bytes, credit: Credit | None) -> Import:
    """It is in the ledger before it is in the journal, so that a crash cannot lose its id."""
    day = file.day
    rows = checked_rows(content, file.name)
    stated = stated_in(file.read_json(), file.name)
    if credit is None and is_wikimedias(file.name):
        credit = WIKIMEDIA
    with changing_area(settings):
        journal = Journal(settings, day)
        replaced = import_to_replace(settings, day, journal, content)
        draw_id = id_for(settings, day, journal, replaced.counts if replaced else content)
        if stated and stated.draw_id == draw_id:  # We wrote it, so it is no news.
            stated = None
        if stated and (stated.day != day or stated.sha256 != sha256(content)):
            raise InputError(
                f"The JSON beside {file.name} states a cost, but describes another file. One of "
                "them has changed, or the day was redrawn. Fetch both again."
            )
        known = None if replaced else known_import(settings, day, journal, content)
        if known is None:
            if replaced and not (stated and stated.credit):
                credit = credit or replaced.metadata.credit
            metadata = _described(settings, file, content, rows, stated, credit, draw_id)
            if replaced:
                metadata = in_place_of(journal, replaced.metadata, metadata)
            refuse_counts_under_threshold(metadata, rows, file.name)
            refuse_mixing(settings, day, is_synthetic=metadata.synthetic)
            imported = Import(content, metadata)
        elif stated or credit:
            imported = _corrected(settings, file, known, stated, credit, draw_id)
        else:
            imported = known
        save_import(settings, imported)
    return imported


def _described(
    settings: Settings,
    file: _Wanted,
    content: bytes,
    rows: pa.Table,
    stated: Metadata | None,
    credit: Credit | None,
    draw_id: str,
) -> Metadata:
    """Returns the file's JSON, by its publisher's own or else by that publisher's parameters."""
    if stated:
        metadata = describe_as_stated(stated, credit, draw_id)
    elif credit:
        metadata = describe(settings, file.day, content, rows, credit, draw_id)
    else:
        raise _unknown_publisher(file.name)
    return metadata.with_origin(
        described_by="json" if stated else "parameters",
        came_empty=None if content else True,
        replacement_id=None,  # These two are about this download area, and not the publisher's.
        empty_draws=None,
    )


def _unknown_publisher(name: str) -> UsageError:
    return UsageError(f"Nothing says who published {name}. {NAME_PUBLISHER}")


def _corrected(
    settings: Settings,
    file: _Wanted,
    known: Import,
    stated: Metadata | None,
    credit: Credit | None,
    draw_id: str,
) -> Import:
    """The new credit always applies. New parameters apply only if they raise the cost."""
    old = known.metadata
    rows = checked_rows(known.counts, file.name)
    credit = credit or old.credit
    new = _described(settings, file, known.counts, rows, stated, credit, draw_id)
    raises_cost = not is_at_least(own_costs(old), new.costs)
    becomes_wikimedias = credit == WIKIMEDIA and old.credit != WIKIMEDIA
    if raises_cost or becomes_wikimedias:  # That name states its thresholds too.
        refuse_counts_under_threshold(new, rows, file.name)
    if raises_cost:
        new = with_highest_costs(old, new.describing(known.counts))
    else:
        new = describe_as_stated(old, credit, draw_id)
    assert old.imported
    described_by = "json" if stated else old.imported.described_by
    came_empty = True if described_by and old.is_empty_import else None
    new = new.with_origin(described_by=described_by, came_empty=came_empty)
    edits = old.model_dump(include={"rows_withdrawn_at", "countries_left_out"})
    return Import(known.counts, new.updated(**edits))


def _warn_of_countries(protected: Mapping[date, set[str]]) -> None:
    if days := [day for day, codes in protected.items() if codes]:
        log.warning(
            "These days have rows for countries that our lists protect or put in a risk tier (%s): "
            "%s. The files are imported whole. If others can read this download area, run "
            "`dp-pageviews status`, which names the countries that you should withdraw.",
            ", ".join(sorted(set().union(*protected.values()))),
            name_days(days),
        )


def _protected_countries(settings: Settings, metadata: Metadata) -> set[str]:
    allowed = {*plan_for(settings, metadata.day).mechanism.countries, UNKNOWN_COUNTRY}
    return metadata.shown_countries - allowed


def _file(day: date, file: Location) -> _Wanted:
    return _Wanted(day, str(file), partial(content_of, file), partial(json_beside, file))


def _refuse_site(settings: Settings) -> None:
    if plan_for(settings, yesterday()).site:
        raise UsageError("This home publishes a site's own counts. Import into another home.")


def _index(settings: Settings) -> None:
    with safe_errors(settings, "Making the indexes"):
        mending.finish_withdrawals(settings)  # A withdrawn day may have been copied in by hand.
        showing.reindex(settings)
        scan(settings)  # The on-call page reads its cache.

"""Finding a page in the published files, under all of its titles."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import PageOfRow
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.facts import list_ledger
from dp_pageviews.ledger.imports import counts_of_import, imported_days, metadata_of_import
from dp_pageviews.ledger.withdrawals import Withdrawals, WithdrawnPage
from dp_pageviews.policy.keys import UNKNOWN_TITLE
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.removal import PublicFile, Track, all_public_files, name_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

_Table = Callable[[], bytes | None]
"""Reads counts by page and country."""


@dataclass(frozen=True)
class FoundPage:
    page: WithdrawnPage
    rows: dict[str, int]
    """By the name of each file that has any."""
    is_known: bool
    """Whether any table has it, in the download area or in the ledger."""


def find_page(settings: Settings, wanted: WithdrawnPage, track: Track) -> FoundPage:
    """A title leads to ids, and ids lead to other titles."""
    public = all_public_files(settings)
    has_lost_rows = any(notice.kind == "rows" for notice in Withdrawals(settings).in_force)
    shown_whole = set() if has_lost_rows else {key for _, key in public}
    hidden = _ledger_tables(settings, except_for=shown_whole)

    rows = _matching_rows(wanted, track(public, "Finding its ids"), hidden)
    if not rows and shown_whole:  # Only a version that was replaced may have this title.
        hidden = _ledger_tables(settings, except_for=set())
        rows = _matching_rows(wanted, [], hidden)
    if not rows:
        return FoundPage(wanted, {}, is_known=False)
    page = _with_names_of(wanted, rows)
    rows = _matching_rows(page, track(public, "Finding its other titles"), hidden)
    page = _with_names_of(page, rows)

    counts: dict[str, int] = {}
    for file, _ in _rows_of(page, track(public, "Counting its rows")):
        counts[name_of(file)] = counts.get(name_of(file), 0) + 1
    return FoundPage(page, counts, is_known=True)


def _matching_rows(
    page: WithdrawnPage, public: Iterable[PublicFile], hidden: Sequence[_Table]
) -> set[PageOfRow]:
    rows = {row for _, row in _rows_of(page, public)}
    return rows | set(_rows_in_ledger(page, hidden))


def _with_names_of(page: WithdrawnPage, rows: Iterable[PageOfRow]) -> WithdrawnPage:
    ids = set(page.ids)
    titles = set(page.other_titles)
    for row in rows:
        if row.project and row.page_id:
            ids.add((row.project, row.page_id))
        if row.project and row.title != UNKNOWN_TITLE:
            titles.add((row.project, row.title))
    return WithdrawnPage(
        title=page.title,
        project=page.project,
        ids=tuple(sorted(ids)),
        other_titles=tuple(sorted(titles)),
    )


def _ledger_tables(settings: Settings, except_for: set[ReleaseKey]) -> list[_Table]:
    """The ledger's tables may have rows which the download area lacks now."""
    ledger = Ledger(settings)
    tables: list[_Table] = []
    for key in {*list_ledger(settings), *imported_days(settings)} - except_for:
        with suppress(InputError):  # One damaged day must not keep a page public.
            if isinstance(key, date) and (copy := metadata_of_import(settings, key)):
                tables.append(partial(counts_of_import, settings, copy))
            for version in ledger.versions(key):
                tables.append(partial(files.read, version.main_table.counts_file))
    return tables


def _rows_in_ledger(page: WithdrawnPage, tables: Sequence[_Table]) -> Iterator[PageOfRow]:
    for read in tables:
        for _, row in CellsMetadata.rows_in(read() or b""):
            if row and page.matches(row):
                yield row


def _rows_of(
    page: WithdrawnPage, public: Iterable[PublicFile]
) -> Iterator[tuple[PublicFile, PageOfRow]]:
    for file in public:
        folder, key = file
        for _, row in folder.metadata_type.rows_in(folder.read(f"{key}.tsv") or b""):
            if row and page.matches(row):
                yield file, row

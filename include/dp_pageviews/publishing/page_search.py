"""Finding a page in the published files, under all of its titles."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import chain

from dp_pageviews.dataset.file_metadata import FileMetadata, PageOfRow
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.facts import list_ledger
from dp_pageviews.ledger.imports import counts_of_import, imported_days, metadata_of_import
from dp_pageviews.ledger.withdrawals import Withdrawals, WithdrawnPage
from dp_pageviews.policy.keys import UNKNOWN_TITLE
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.public_files import PublicFile, Track, all_public_files, name_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


@dataclass(frozen=True, eq=False)
class _Table:
    read: Callable[[], bytes | None]
    kind: type[FileMetadata] = Metadata
    name: str | None = None
    """Only a public file has one."""


@dataclass(frozen=True)
class FoundPage:
    page: WithdrawnPage
    rows: dict[str, int]
    """The number of the page's rows, by the name of each file that has any."""
    is_known: bool
    """Whether any table has it, in the download area or in the ledger."""


def find_page(settings: Settings, wanted: WithdrawnPage, track: Track) -> FoundPage:
    """A title leads to ids, and ids lead to other titles."""
    public = all_public_files(settings)
    has_lost_rows = any(notice.day is None for notice in Withdrawals(settings).in_force)
    shown_whole = set() if has_lost_rows else {key for _, key in public}
    tables = {file: _public_table(file) for file in public}
    hidden = _ledger_tables(settings, except_for=shown_whole)
    found = _search(wanted, tables, hidden, track)
    if not found.is_known and shown_whole:  # Only a version that was replaced may have this title.
        found = _search(wanted, tables, _ledger_tables(settings, except_for=set()), track)
    return found


def _search(
    page: WithdrawnPage, public: Mapping[PublicFile, _Table], hidden: Sequence[_Table], track: Track
) -> FoundPage:
    """A table is read again only if the page has gained a name since it was read."""
    searched_for: dict[_Table, WithdrawnPage] = {}
    rows: dict[_Table, list[PageOfRow]] = {}
    while any(searched_for.get(table) != page for table in (*public.values(), *hidden)):
        due = [file for file, table in public.items() if searched_for.get(table) != page]
        shown = (public[file] for file in track(due, "Finding the page"))
        for table in chain(shown, hidden):
            if searched_for.get(table) != page:
                searched_for[table] = page
                rows[table] = _rows_of(page, table)
                page = _with_names_of(page, rows[table])
    counts = {table.name: len(found) for table, found in rows.items() if table.name and found}
    return FoundPage(page, counts, is_known=any(rows.values()))


def _with_names_of(page: WithdrawnPage, rows: Sequence[PageOfRow]) -> WithdrawnPage:
    if not rows:
        return page
    ids = set(page.ids)
    titles = set(page.other_titles)
    for row in rows:
        if row.project and row.page_id:
            ids.add((row.project, row.page_id))
        if not row.project:  # A site's totals name none.
            ids.update((project, row.page_id) for project, _ in page.ids)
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
                tables.append(_Table(partial(counts_of_import, settings, copy)))
            for version in ledger.versions(key):
                tables.append(_Table(partial(files.read, version.main_table.counts_file)))
    return tables


def _public_table(file: PublicFile) -> _Table:
    folder, key = file
    return _Table(partial(folder.read, f"{key}.tsv"), folder.metadata_type, name_of(file))


def _rows_of(page: WithdrawnPage, table: _Table) -> list[PageOfRow]:
    found = table.kind.rows_that_may_name(table.read() or b"", page.normal.titles_and_ids)
    rows = map(table.kind.page_of, found.values())
    return [row for row in rows if row and page.matches(row)]

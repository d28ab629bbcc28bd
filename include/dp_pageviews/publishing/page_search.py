"""Finding a page in the published files, under all of its titles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dp_pageviews.dataset.file_metadata import PageOfRow
from dp_pageviews.ledger.withdrawals import WithdrawnPage
from dp_pageviews.policy.keys import UNKNOWN_TITLE
from dp_pageviews.publishing.removal import PublicFile, Track, all_public_files, name_of
from dp_pageviews.settings import Settings


@dataclass(frozen=True)
class FoundPage:
    page: WithdrawnPage
    rows: dict[str, int]
    """By the name of each file that has any."""


def find_page(settings: Settings, wanted: WithdrawnPage, track: Track) -> FoundPage:
    """A title leads to ids, and ids lead to other titles."""
    public = all_public_files(settings)
    page = wanted
    for description in ("Finding its ids", "Finding its other titles"):
        rows = {row for _, row in _rows_of(page, track(public, description)) if row.project}
        ids = {(row.project, row.page_id) for row in rows if row.page_id}
        titles = {(row.project, row.title) for row in rows if row.title != UNKNOWN_TITLE}
        page = WithdrawnPage(
            title=page.title,
            project=page.project,
            ids=tuple(sorted({*page.ids, *ids})),
            other_titles=tuple(sorted({*page.other_titles, *titles})),
        )
    counts: dict[str, int] = {}
    for file, _ in _rows_of(page, track(public, "Counting its rows")):
        counts[name_of(file)] = counts.get(name_of(file), 0) + 1
    return FoundPage(page, counts)


def _rows_of(
    page: WithdrawnPage, public: Iterable[PublicFile]
) -> Iterator[tuple[PublicFile, PageOfRow]]:
    for file in public:
        folder, key = file
        for _, row in folder.metadata_type.rows_in(folder.read(f"{key}.tsv") or b""):
            if row and page.matches(row):
                yield file, row

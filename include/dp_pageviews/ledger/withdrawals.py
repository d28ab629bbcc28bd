"""What operators have withdrawn. Draws never change: leaving counts out is post-processing."""

from collections import defaultdict
from collections.abc import Iterable, Set
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import Annotated

from dp_pageviews.client.projects import project_name
from dp_pageviews.dataset.file_metadata import FileMetadata, PageOfRow, lines_of
from dp_pageviews.dataset.notices import FOLDER, Notice, in_force, load_all, public_notices
from dp_pageviews.errors import ValidationError
from dp_pageviews.ledger.versions import Draw, Version
from dp_pageviews.policy.keys import normal_title
from dp_pageviews.policy.page_paths import page_id_of, without_tracking
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored


@lru_cache(maxsize=4096)  # It is called for every row, and a file has few projects.
def normal_project(project: str) -> str:
    """The form in which projects are compared."""
    return project_name(project)


@dataclass(frozen=True)
class _NormalNames:
    """The fields of a WithdrawnPage, with each title and project in its normal form."""

    title: str
    project: str | None
    ids: frozenset[tuple[str, str]]
    other_titles: frozenset[tuple[str, str]]

    @property
    def titles_and_ids(self) -> set[str]:
        return {self.title, *(name for _, name in self.ids | self.other_titles)}


class WithdrawnPage(Value):
    """Names are stored as they were typed or found. They are compared only through `normal`."""

    title: str
    project: str | None = None
    """None stands for every project."""
    ids: tuple[tuple[str, str], ...] = ()
    """Pairs of a project and a page id."""
    other_titles: tuple[tuple[str, str], ...] = ()
    """Pairs of a project and a title.

    They are for rows with no id: another page may take a title over.
    """

    @cached_property
    def normal(self) -> _NormalNames:
        ids = [(normal_project(project), page_id) for project, page_id in self.ids]
        if without_tracking(self.title) != self.title:  # Before 0.5, that was a page of its own.
            page_id = str(page_id_of(without_tracking(self.title)))
            ids += [(project, page_id) for project, _ in ids]
        titles = [(normal_project(project), normal_title(t)) for project, t in self.other_titles]
        return _NormalNames(
            title=normal_title(self.title),
            project=None if self.project is None else normal_project(self.project),
            ids=frozenset(ids),
            other_titles=frozenset(titles),
        )

    def matches(self, row: PageOfRow) -> bool:
        own = self.normal
        if not row.project:  # A site's totals name none.
            ids = [page_id for project, page_id in own.ids if own.project in (None, project)]
            return row.page_id in ids or (bool(ids) and normal_title(row.title) == own.title)
        project = normal_project(row.project)
        title = normal_title(row.title)
        if title == own.title and own.project in (None, project):
            return True
        if row.page_id:
            return (project, row.page_id) in own.ids
        return (project, title) in own.other_titles

    def is_like(self, asked: "WithdrawnPage") -> bool:
        """Whether an operator who names `asked` means this page."""
        own = self.normal
        other = asked.normal
        if other.project and own.project and other.project != own.project:
            return False
        titles = {own.title, *(title for _, title in own.other_titles)}
        return other.title in titles or bool(other.ids & own.ids)

    def is_undone_by(self, asked: "WithdrawnPage") -> bool:
        """An undoing must never bring back more than it names."""
        own = self.normal
        other = asked.normal
        has_same_name = other.title == own.title or bool(other.ids & own.ids)
        return has_same_name and other.project in (None, own.project)

    def includes(self, page: "WithdrawnPage") -> bool:
        """Whether it matches every row that `page` matches."""
        own = self.normal
        other = page.normal
        has_title = own.title == other.title and own.project in (None, other.project)
        return has_title and other.ids <= own.ids and other.other_titles <= own.other_titles


class Withdrawal(Stored):
    """A withdrawal, or the undoing of some. Only `notice` is public."""

    notice: Notice
    reason: str
    by: str
    page: WithdrawnPage | None = None
    files: tuple[str, ...] = ()
    """The files that it changed, from the root of the download area and without a suffix."""
    imported_sha256: Annotated[str | None, OMITTED_IF_EMPTY] = None
    """The checksum of a withdrawn day's imported file, in case that is imported again."""


@dataclass(frozen=True)
class RowsLeft:
    """What may be public of a table."""

    counts: bytes
    withdrawn_at: list[datetime]
    """The time of each withdrawal of a page that took rows out."""
    countries_left_out: frozenset[str]


def record_folder(settings: Settings) -> Location:
    return settings.paths.private / f"{Draw.ROOT}/{FOLDER}"


class Withdrawals:
    """One reading of the ledger's records and of the download area's notices."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # A record is written before its notice, so the notices are read first.
        self.public = {notice.id: notice for notice in public_notices(settings)}
        records = load_all(Withdrawal, record_folder(settings))
        self.records = {record.notice.id: record for record in records}
        own = {record.notice.id: record.notice for record in records}
        self.in_force = in_force((own | self.public).values())
        self.unknown = [notice for notice in self.in_force if notice.id not in self.records]
        known = [self.records[each.id] for each in self.in_force if each.id in self.records]
        self.pages = [(record.page, record.notice.at) for record in known if record.page]
        self.days = {notice.day for notice in self.in_force if notice.day}
        self.countries = {notice.country for notice in self.in_force if notice.country}

    @property
    def take_rows(self) -> bool:
        return bool(self.pages or self.countries)

    def refuse_if_any_unknown(self) -> None:
        if self.unknown:
            notice = self.unknown[0]
            raise ValidationError(
                f"Nothing is published: the download area records a withdrawal on "
                f"{notice.at:%F} that this ledger lacks. Copy {notice.id}.json to "
                f"{record_folder(self._settings)} from the ledger that has it. If none has, "
                f"repeat that withdrawal with `dp-pageviews withdraw --restates {notice.id}`."
            )

    def cover_draw(self, day: date, number: int, drawn_at: datetime | None = None) -> bool:
        """Only a redraw that was made after a withdrawal escapes it."""
        for notice in self.in_force:
            is_older = notice.day == day and drawn_at is not None and drawn_at <= notice.at
            if is_older or notice.covers(day, number):
                return True
        return False

    def cover_any(self, draws: Iterable[tuple[date, int]]) -> bool:
        return any(self.cover_draw(day, number) for day, number in draws)

    def cover(self, version: Version) -> bool:
        if isinstance(version, Draw):
            return self.cover_draw(version.key, version.number, version.record.drawn_at)
        return self.cover_any(version.metadata().shown_draws)

    def rows_left(
        self, counts: bytes, kind: type[FileMetadata], protected: Set[str] = frozenset()
    ) -> RowsLeft:
        """Returns the rows without what is withdrawn, and without the `protected` countries."""
        countries = frozenset({*self.countries, *protected})
        if not (self.pages or countries):
            return RowsLeft(counts, [], countries)
        taken_out = set()
        times = set()
        names = countries.union(self._pages_by_name)
        for index, fields in kind.rows_that_may_name(counts, names).items():
            if kind.country_of(fields) in countries:
                taken_out.add(index)
            elif withdrawn_at := self._time_of_withdrawal(kind.page_of(fields)):
                taken_out.add(index)
                times.add(withdrawn_at)
        if taken_out:
            lines = enumerate(lines_of(counts))
            counts = b"".join(line for index, line in lines if index not in taken_out)
        return RowsLeft(counts, sorted(times), countries)

    def _time_of_withdrawal(self, row: PageOfRow | None) -> datetime | None:
        if row is None:
            return None
        by_title = self._pages_by_name.get(normal_title(row.title), ())
        by_id = self._pages_by_name.get(row.page_id, ())
        if not (by_title or by_id):
            return None
        return min((at for page, at in (*by_title, *by_id) if page.matches(row)), default=None)

    @cached_property
    def _pages_by_name(self) -> dict[str, list[tuple[WithdrawnPage, datetime]]]:
        """The pages by each title and id, so that a row takes no longer if many are withdrawn."""
        index = defaultdict(list)
        for page, at in self.pages:
            for name in page.normal.titles_and_ids:
                index[name].append((page, at))
        return index

"""What a site's logs and a site's events have in common as a source: a public list of pages."""

from abc import abstractmethod
from datetime import date
from typing import TYPE_CHECKING

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT, Table
from dp_pageviews.policy.page_paths import id_of, other_spelling, parts_of, title_of
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.source import InputPart, Source
from dp_pageviews.storage import files

if TYPE_CHECKING:
    from dp_pageviews.sources.site.page_list import PageList


class SiteSource(Source):
    def __init__(self, settings: Settings, site: SiteSettings) -> None:
        super().__init__(settings)
        self.site = site

    @property
    @abstractmethod
    def usual_k(self) -> int:
        """The k to choose without a look at any private row."""

    @abstractmethod
    def missing_views(self, day: date) -> str | None:
        """Returns what the day's views are waiting for, in words."""

    @abstractmethod
    def first_settings(self) -> dict[str, object]:
        """Returns what `init` writes, unless it is told otherwise, by the full name of each key."""

    @abstractmethod
    def check_new_site(self) -> str:
        """Raises unless the input can be read and raises no doubt. Says what it has found."""

    def missing(self, part: InputPart, day: date, table: Table | None = None) -> str | None:
        if part == "public_counts":
            return None if files.exists(self.site.pages) else str(self.site.pages)
        return self.missing_views(day)

    def advice_for_missing_views(self, day: date) -> str:
        return ""

    def check_plan(self, plan: Plan) -> None:
        if plan.method is not CURRENT:
            raise UsageError(
                f"A site's days start on {CURRENT.first_day}, and have no hourly table."
            )

    def read_pages(self) -> "PageList":
        from dp_pageviews.sources.site.sitemaps import read_page_list

        return read_page_list(self.settings, self.site)

    def read_steady_list(self) -> "PageList":
        from dp_pageviews.sources.site.list_changes import read_steady_list

        return read_steady_list(self.settings, self.site)

    def describe_list(self) -> str:
        return f"{self.site.pages} lists {len(self.read_steady_list().ids):,} pages"

    def ids_of_page(self, title: str) -> tuple[tuple[str, str], ...]:
        path, query = parts_of(title_of(title))
        spellings = (path, other_spelling(path))
        return tuple((self.site.name, str(id_of(each, query))) for each in spellings)


def shares_as_settings(**shares: float) -> dict[str, object]:
    return {f"totals.shares.{table}": share for table, share in shares.items()}

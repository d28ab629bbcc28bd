"""What the pipeline asks of a source. Airflow's processes import this, so it loads no library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING, ClassVar, Literal

from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing
from dp_pageviews.plan import Plan
from dp_pageviews.settings import Settings
from dp_pageviews.storage.files import File

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyspark.sql import SparkSession

InputPart = Literal["pageviews", "public_counts"]
"""The private half of a day's input, and the public half."""


@dataclass(frozen=True)
class PreparedDay:
    plan: Plan
    """With the unit that the day's views were flagged for."""
    loaded_k: int = 0
    """The k that they were flagged with. 0 if the input does not say."""


@dataclass(frozen=True)
class PublicPages:
    pages: "pa.Table"
    skipped_lines: int = 0
    item_share: float | None = None
    """Of the pages, those with an item id. None without an item table."""


PageReader = Callable[["SparkSession"], PublicPages]


@dataclass(frozen=True)
class DayCounts:
    """The sums that the checks before a draw read."""

    where: str
    totals: "pd.DataFrame"
    """By country, inside the key space and outside it."""
    hours: "pd.DataFrame"
    public_views: int


@dataclass(frozen=True)
class InputFigures:
    """What the gate warns about, if it is not bad enough to refuse."""

    public_gap: float | None = 0
    """By how much readers' views of the key space's pages differ from the dump's, as a share."""
    odd_country_share: float = 0
    unread_time_share: float = 0
    flagged_share: float | None = None
    """The most in the day or in a busy hour. None unless the log holds unflagged views too."""
    public_surplus: float | None = 0


class Source(ABC):
    input_names: ClassVar[tuple[str, ...]]
    """The settings under [paths] that it reads."""
    country_advice: ClassVar[str]
    """For a day whose views have no country."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def missing(self, part: InputPart, day: date) -> str | None:
        """What the day is waiting for, in words."""

    @abstractmethod
    def needs_job(self, part: InputPart, day: date) -> bool:
        """Whether `missing` needs the job's environment, and not only Airflow's."""

    @abstractmethod
    def advice_for_missing_views(self, day: date) -> str:
        """A sentence about another way to release the day. Empty if there is none."""

    @abstractmethod
    def prepare(self, plan: Plan) -> PreparedDay:
        """Makes the day's views ready to be counted. Raises if the plan cannot be used."""

    def prepare_days(self, days: Sequence[date]) -> dict[date, PipelineError]:
        """Does for a range what is quicker done at once. Returns the days that have failed."""
        return {}

    @abstractmethod
    def complete_listing(self, plan: Plan) -> DayListing:
        """The day's files. Raises InputError unless they are complete and fit the plan."""

    @abstractmethod
    def dump(self, day: date) -> File | None:
        """None if the source has no public counts. Raises InputError if they are missing."""

    @abstractmethod
    def open_public_pages(self, plan: Plan, dump: File | None) -> PageReader:
        """Checks what it can at once. The result is called when Spark is running."""

    @abstractmethod
    def check_counts(self, plan: Plan, counts: DayCounts) -> InputFigures:
        """The checks before a draw that apply to this source alone."""

    def numbered_views(self, day: date) -> Iterable["pa.Table"]:
        """For totals: each view's `page_id`, `country` and `flag`, and its page's `number`."""
        raise UsageError("Only a site's access logs can give totals.")

    def complete_days(self, is_wanted: Callable[[date], bool]) -> dict[date, PipelineError | None]:
        """The wanted days whose input is all there, each with any error in preparing it."""
        raise UsageError("`update` needs [site]. Use `dp-pageviews run --from A --to B`.")

    def ids_of_page(self, title: str) -> tuple[tuple[str, str], ...]:
        """Projects and page ids, where they follow from the title alone."""
        return ()

    @abstractmethod
    def expire(self, now: datetime) -> int:
        """Deletes the views that it stored and that are due. Returns the number of days."""

    @abstractmethod
    def probes(self) -> dict[str, Callable[[], str]]:
        """For `doctor`, by name. Each describes what it found, or raises."""


def hours_where(is_faulty: "pd.Series") -> str:
    """Empty if there is no such hour."""
    if not is_faulty.any():
        return ""
    return layout.name_hours(list(is_faulty.index[is_faulty]))

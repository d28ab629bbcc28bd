"""What the pipeline asks of a source. Airflow's processes import this, so it loads no library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import Fingerprint, InputState
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyspark import RDD
    from pyspark.sql import SparkSession

    from dp_pageviews.privacy.buckets import Partitioner, Piece

InputPart = Literal["pageviews", "public_counts"]
"""The private half of a day's input, and the public half."""


@dataclass(frozen=True)
class PreparedDay:
    plan: Plan
    """The plan, with the unit that the day's views were flagged for."""
    loaded_k: int = 0
    """The k that they were flagged with. 0 if the input does not say."""


@dataclass(frozen=True)
class PublicPages:
    pages: "pa.Table"
    skipped_lines: int = 0
    item_share: float | None = None
    """The share of the pages that have an item id. None without an item table."""


class BoundedViews(Protocol):
    """A day's views. The source has flagged at most k for each reader, or gives hourly sums."""

    @property
    def where(self) -> str:
        """Names the input in messages."""

    @property
    def rows(self) -> int:
        """The number of rows, for sizing Spark's tasks. 0 if it is not known."""

    def scan(self, spark: "SparkSession", tasks: int, partitioner: "Partitioner") -> "RDD[Piece]":
        """Calls `partitioner` in each task, with the flat rows that privacy/counting.py reads."""


@dataclass(frozen=True)
class OpenDay:
    """All that a draw reads. It has passed the checks that need no counts."""

    views: BoundedViews
    read_pages: Callable[["SparkSession"], PublicPages]
    fingerprint: Fingerprint
    """It stays the same if the input is copied."""
    stamp: str
    """It changes whenever the input is touched."""
    is_synthetic: bool
    with_numbered_views: Callable[[Callable[[Iterable["pa.Table"]], Any]], list[Any]] | None = None
    """Calls a function on each of a few parts of the views, and returns its results.

    A view has `flag`, `is_first`, its page's `number`, and the key column of each table of totals.
    """
    dropped: Mapping[str, int] = field(default_factory=dict)
    """The numbers of rows that were dropped before `views`, by the reason in words."""


@dataclass(frozen=True)
class DayCounts:
    """The sums that the checks before a draw read."""

    where: str
    totals: "pd.DataFrame"
    """The sums by country, inside the key space and outside it."""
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
    """The advice for a day whose views have no country."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def missing(self, part: InputPart, day: date, table: Table | None = None) -> str | None:
        """Returns what the day is waiting for, in words. By default, `table` is the era's."""

    def places_of_views(self) -> list[str]:
        """Returns the tables, folders and patterns from which it reads private views."""
        tables = self.settings.tables
        paths = self.settings.paths
        return [
            str(tables.pageview_actor or paths.pageview_actor),
            str(tables.pageview_hourly or paths.pageview_hourly),
        ]

    @abstractmethod
    def needs_job(self, part: InputPart, day: date) -> bool:
        """Whether `missing` needs the job's environment, and not only Airflow's."""

    @abstractmethod
    def advice_for_missing_views(self, day: date) -> str:
        """A sentence about another way to release the day. Empty if there is none."""

    def expected_at(self, day: date) -> datetime:
        """Returns the earliest time at which the day's input is normally complete."""
        return datetime.combine(day + timedelta(days=1), time(), UTC)

    def are_views_gone(self, day: date) -> bool:
        """Whether the day's views have expired, so that waiting for them is of no use."""
        return False

    def public_bytes(self, day: date) -> int:
        """Returns the size of the day's public counts, as a sign of how long the day takes."""
        return 0

    @abstractmethod
    def check_plan(self, plan: Plan) -> None:
        """Raises UsageError if the day may not be drawn in this way. It reads only listings."""

    def prepare(self, plan: Plan) -> PreparedDay:
        """Makes the day's views ready to be counted."""
        return self.as_prepared(plan)

    def as_prepared(self, plan: Plan) -> PreparedDay:
        """Returns what an earlier `prepare` has settled about the day. It writes nothing."""
        return PreparedDay(plan)

    def prepare_days(self, days: Sequence[date]) -> dict[date, PipelineError]:
        """Does for a range what is quicker done at once. Returns the days that have failed."""
        return {}

    @abstractmethod
    def open_day(self, plan: Plan) -> AbstractContextManager[OpenDay]:
        """Raises InputError unless the day's input is complete and fits the plan."""

    def open_for_preview(self, plan: Plan) -> AbstractContextManager[OpenDay]:
        """Like `open_day`, but the day need not be prepared, and nothing is left behind."""
        return self.open_day(plan)

    @abstractmethod
    def state_of(self, day: date, table: Table) -> InputState:
        """Lists the day's input as it is now. Raises InputError if its public half is missing."""

    @abstractmethod
    def needs_spark_to_list(self, table: Table) -> bool:
        """Whether Spark must be running for `state_of`."""

    @abstractmethod
    def check_counts(self, plan: Plan, counts: DayCounts) -> InputFigures:
        """The checks before a draw that apply to this source alone."""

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
        """Returns the probes of `doctor`, by name. Each describes what it found, or raises."""


def hours_where(is_faulty: "pd.Series") -> str:
    """Names the faulty hours. The text is empty if there is none."""
    if not is_faulty.any():
        return ""
    return layout.name_hours(list(is_faulty.index[is_faulty]))

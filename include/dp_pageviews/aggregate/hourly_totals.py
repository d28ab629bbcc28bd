"""What each hour of the input held, beside its counts. The checks before the draw read this."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from dp_pageviews.privacy.counting import is_one_of

HourlyTotals = NDArray[np.int64]

_FIGURES = ("rows", "with_page", "counted", "negative", "timed", "stray", "untimed", "other_agents")


@dataclass(frozen=True)
class HourCounter:
    day: date
    skew_seconds: int

    def of(self, rows: pa.RecordBatch, views: pa.Table) -> HourlyTotals:
        """A row for each figure and a column for each hour. `views` are the rows with a page."""
        hour = rows["hour"].to_numpy()
        paged = hour[np.asarray(rows["page_id"].is_valid())]
        counted = views["views"].to_numpy()
        everyone = views["all_views"].to_numpy()
        is_user = np.asarray(
            is_one_of(rows["agent_type"], ["user"]).filter(rows["page_id"].is_valid())
        )
        timed = stray = untimed = hour[:0]
        if "ts" in rows.schema.names:
            start = int(datetime.combine(self.day, time(), UTC).timestamp())
            second = rows["ts"].fill_null(start).to_numpy() - start
            timed = hour[np.asarray(rows["ts"].is_valid())]
            untimed = hour[np.asarray(rows["ts"].is_null())]
            stray = hour[(second < -self.skew_seconds) | (second >= 86_400 + self.skew_seconds)]
        hours = (hour, paged, paged[counted > 0], paged[counted < 0], timed, stray, untimed)
        others = np.bincount(paged[~is_user], everyone[~is_user], 24).astype(np.int64)
        return np.array([*(np.bincount(each, minlength=24) for each in hours), others])


def by_hour(tallies: list[HourlyTotals]) -> pd.DataFrame:
    return pd.DataFrame(sum(tallies, np.zeros((len(_FIGURES), 24), np.int64)).T, columns=_FIGURES)

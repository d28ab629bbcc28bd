"""Views without their visitors and times, and the keys that the tables of totals give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dp_pageviews.policy.totals import DEPTHS, DEVICES
from dp_pageviews.privacy.visitors import MOST_PAGE_NUMBER, UNLISTED, Numbering, Views
from dp_pageviews.sources.site.columns import COUNTRIES

NUMBERED = np.dtype(
    [
        ("page", "i4"),
        ("country", "i2"),
        ("number", "i1"),
        ("flag", "?"),
        ("is_first", "?"),  # Only such a view has the rest.
        ("referrer", "i2"),
        ("device", "i1"),
        ("depth", "i1"),
    ]
)


def without_visitors(views: Views, found: Numbering, flags: NDArray[np.bool_]) -> Views:
    """Of the views of unlisted pages, only a visitor's first one is kept."""
    rows = np.zeros(len(views), NUMBERED)
    rows["page"] = views["page"]
    rows["country"] = views["country"]
    rows["number"] = np.minimum(found.numbers, MOST_PAGE_NUMBER)
    rows["flag"] = flags
    rows["is_first"] = found.is_first
    rows["referrer"] = views["referrer"] * found.is_first
    rows["device"] = views["device"] * found.is_first
    rows["depth"] = np.minimum(found.pages, len(DEPTHS))
    return rows.compress(found.is_first | (views["page"] != UNLISTED))


@dataclass(frozen=True)
class Keys:
    """What turns a view's numbers back into public keys."""

    page_ids: NDArray[np.int64]
    referrers: Sequence[str]

    def table_of(self, rows: Views) -> pa.Table:
        """A key that a view does not have is null."""
        is_unlisted = rows["page"] == UNLISTED
        is_later = ~rows["is_first"]
        page_ids = self.page_ids[np.where(is_unlisted, 0, rows["page"])]
        return pa.table(
            {
                "page_id": pa.array(page_ids, mask=is_unlisted),
                "country": _texts(COUNTRIES, rows["country"]),
                "number": np.ascontiguousarray(rows["number"]),
                "flag": np.ascontiguousarray(rows["flag"]),
                "is_first": ~is_later,
                "referrer": _texts(self.referrers, rows["referrer"], is_later),
                "device": _texts(DEVICES, rows["device"], is_later),
                "depth": _texts(DEPTHS, rows["depth"] - 1, rows["depth"] == 0),
            }
        )


def _texts(
    values: Sequence[str], positions: NDArray[Any], is_null: NDArray[np.bool_] | None = None
) -> pa.Array:
    return pa.DictionaryArray.from_arrays(
        pa.array(positions.astype(np.int32), mask=is_null), list(values)
    )

from datetime import UTC, datetime

import pyarrow as pa
import pytest

from dp_pageviews.inputs.rows.columns import Field
from dp_pageviews.inputs.rows.flattening import conform

TEN = 1717236000


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (datetime(2024, 6, 1, 10, tzinfo=UTC), TEN),
        ("2024-06-01T10:00:00Z", TEN),
        ("2024-06-01 10:00:00.123456", TEN),
        ("2024-06-01T10:00:00+00:00", TEN),
        ("2024-06-01 12:00:00+02", TEN),
        ("2024-06-01 03:00:00 -0700", TEN),
        ("2024-06-01 10:00:00 UTC", TEN),
        (TEN, TEN),
        (TEN * 10**6 + 5, TEN),
        (TEN + 0.5, TEN),
        (20240601, None),
        ("-", None),
    ],
)
def test_a_time_in_any_usual_form(value, seconds):
    assert conform("file", Field("ts", "time"), pa.array([value, None])).to_pylist() == [
        seconds,
        None,
    ]

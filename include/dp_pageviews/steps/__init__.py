"""The steps of a release, each a function of (settings, day) that is safe to repeat.

Spark, Tumult and Great Expectations are imported only by the step that needs them, so Airflow's
own processes can import this package.
"""

from dp_pageviews.steps.days import (
    aggregate,
    is_drawn,
    propose_redraw,
    publish,
    redraw,
    run,
    run_range,
    validate,
)
from dp_pageviews.steps.rollups import due_periods, rollup, rollup_all_due
from dp_pageviews.steps.upkeep import expire, reindex, retry_lookups

__all__ = [
    "aggregate",
    "due_periods",
    "expire",
    "is_drawn",
    "propose_redraw",
    "publish",
    "redraw",
    "reindex",
    "retry_lookups",
    "rollup",
    "rollup_all_due",
    "run",
    "run_range",
    "validate",
]

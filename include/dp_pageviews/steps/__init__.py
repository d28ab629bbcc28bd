"""The steps of a release, each a function of (settings, day) that is safe to repeat.

Spark, Tumult and Great Expectations are imported only by the step that needs them, so Airflow's
own processes can import this package.
"""

from dp_pageviews.steps.days import (
    aggregate,
    is_drawn,
    keep,
    propose_redraw,
    publish,
    redraw,
    run,
    run_range,
    validate,
)
from dp_pageviews.steps.rollups import due_periods, rollup, rollup_all_due
from dp_pageviews.steps.upkeep import expire, mend, reindex

__all__ = [
    "aggregate",
    "due_periods",
    "expire",
    "is_drawn",
    "keep",
    "mend",
    "propose_redraw",
    "publish",
    "redraw",
    "reindex",
    "rollup",
    "rollup_all_due",
    "run",
    "run_range",
    "validate",
]

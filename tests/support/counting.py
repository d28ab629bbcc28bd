"""The job's own view of a day, up to its counts."""

from dp_pageviews.aggregate.census import take_census
from dp_pageviews.aggregate.job import aggregate_day, on_input
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.buckets import plain
from tests.support.homes import DAY
from tests.support.inputs import small_cells


def aggregate(settings, day=DAY, engine="fast"):
    return on_input(
        settings,
        plan_for(settings, day),
        lambda plan, found: aggregate_day(settings, plan, found, engine),
    )


def counted(settings, day=DAY):
    """Flagged and all views of each cell in the key space."""

    def count(plan, source):
        with take_census(settings, plan, source.files, source.keys) as census:
            rows = [
                row for table in census.cells.tables.collect() for row in plain(table).to_pylist()
            ]
        return {
            tuple(row[key] for key in CELL): (row["views"], row["all_views"])
            for row in rows
            if row["public_views"]
        }

    return on_input(settings, plan_for(settings, day), count)


def as_written(views=240):
    return {tuple(cell): (views, views) for cell in small_cells()[CELL].to_numpy()}

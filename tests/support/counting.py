"""The job's own view of a day, up to its counts."""

from dp_pageviews.aggregate.day_input import with_day_input
from dp_pageviews.aggregate.job import aggregate_day
from dp_pageviews.aggregate.true_counts import count_day
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.buckets import without_dictionaries
from dp_pageviews.storage.locations import Url
from tests.support.homes import DAY
from tests.support.inputs import small_cells


def aggregate(settings, day=DAY, engine="fast"):
    return with_day_input(
        settings,
        plan_for(settings, day),
        lambda plan, found: aggregate_day(settings, plan, found, engine),
    )


def counted(settings, day=DAY):
    """Flagged and all views of each cell in the key space."""

    def count(plan, source):
        with count_day(settings, plan, source.opened.views, source.keys) as true_counts:
            rows = [
                row
                for table in true_counts.cells.tables.collect()
                for row in without_dictionaries(table).to_pylist()
            ]
            measured = [
                row for table in true_counts.counts.tables.collect() for row in table.to_pylist()
            ]
        cells = {
            tuple(row[key] for key in CELL): (row["views"], row["all_views"])
            for row in rows
            if row["public_views"]
        }
        # The measurement gets the same counts as the metrics, and nothing else.
        assert {tuple(row.values()) for row in measured} == {
            (*c, n) for c, (n, _) in cells.items() if n
        }
        return cells

    return with_day_input(settings, plan_for(settings, day), count)


def as_written(views=240):
    return {tuple(cell): (views, views) for cell in small_cells()[CELL].to_numpy()}


def through_hadoop(settings):
    url = Url(f"file://{settings.paths.pageview_actor}", is_hadoop=True)
    return settings.model_copy(
        update={"paths": settings.paths.model_copy(update={"pageview_actor": url})}
    )

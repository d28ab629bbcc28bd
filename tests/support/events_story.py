"""What an operator may do with a table of events, while an observer watches."""

from contextlib import contextmanager

from dp_pageviews import steps
from dp_pageviews.sources.events import day as events_day
from dp_pageviews.sources.events.views import bounded_parts
from dp_pageviews.tuning.preview import preview_day
from tests.support.events import event, events_home, write_events
from tests.support.homes import DAY
from tests.support.observer import Observer
from tests.support.story import PAGES, Operator, Story
from tests.support.tasks_here import LocalRDD

VISITORS = 250


class EventsOperator(Operator):
    def __init__(self, folder, observer):
        self.folder = folder
        self.observer = observer
        self.area = observer.area
        self.change_settings()
        rows = [
            event(f"visitor-{visitor}", path, second)
            for visitor in range(VISITORS)
            for second, path in enumerate(PAGES)
        ]
        write_events(folder, rows, late=rows)

    def change_settings(self, k=3):
        toml = f"""paths.public = "{self.area}"
            totals.enabled = true
            eras.current.client_max_pages = {k}
        """
        self.home = events_home(self.folder, toml, pages=PAGES)

    def preview(self, day):
        preview_day(self.home, day)

    def release(self, day):
        steps.run(self.home, day)


@contextmanager
def bounded_on_spark_and_counted_here(*arguments):
    """The observer sees the sampler only in this process."""
    with bounded_parts(*arguments) as parts:
        yield LocalRDD(parts.glom().collect())


class EventsStory(Story):
    def __init__(self, folder, patch):
        patch.setattr(events_day, "bounded_parts", bounded_on_spark_and_counted_here)
        self.observer = Observer(folder / "area", {DAY: VISITORS}, patch)
        self.first = EventsOperator(folder / "a", self.observer)

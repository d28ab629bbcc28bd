"""What operators may do to a day in Wikimedia's layout, while an observer watches."""

import shutil

import pandas as pd

from dp_pageviews import steps
from dp_pageviews.dataset.origin import Credit
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.steps import imports
from tests.support.homes import DAY, home_with, public_file
from tests.support.imports import import_files
from tests.support.inputs import write_day
from tests.support.lookup import static_server
from tests.support.observer import Observer
from tests.support.story import FILTERS_K, Operator, Story

DEVICES = 4800
CREDIT = Credit(publisher="Example", licence="ODbL")
_CELLS = pd.DataFrame(
    {
        "project": "en.wikipedia",
        "page_id": range(1, FILTERS_K + 1),
        "country": "US",
        "views": DEVICES,
    }
)


class TableOperator(Operator):
    def __init__(self, folder, observer, area):
        self.folder = folder
        self.observer = observer
        self.area = area
        self.change_settings()

    def change_settings(self, rho=0.015, protected_views=30):
        toml = f"""paths.public = "{self.area}"
            eras.current.rho = {rho}
            eras.historical.protected_views = {protected_views}
            eras.historical.release_threshold = {15 * protected_views}
        """
        self.home = home_with(self.folder, toml)

    def load(self, day, table="pageview_actor"):
        write_day(self.home, day, _CELLS, table=table)

    def release(self, day):
        self.load(day)
        steps.run(self.home, day)

    def release_from_hourly(self, day):
        self.load(day, "pageview_hourly")
        steps.run(self.home, day, from_hourly=True)

    def redraw_from_hourly(self, day):
        proposal = steps.propose_redraw(self.home, day, from_hourly=True)
        steps.redraw(self.home, proposal, "a test", "an operator")

    def import_without_json(self, day, publisher):
        self.observer.mark_next_json(Ledger(publisher.home).latest(day).metadata().software_version)
        copy = shutil.copy(public_file(publisher.home, day), self.folder)
        import_files(self.home, self.folder / copy, credit=CREDIT)

    def download(self, day, publisher):
        self.observer.mark_next_json(Ledger(publisher.home).latest(day).metadata().software_version)
        with static_server(publisher.area) as url:
            ((_, outcome),) = imports.import_range(self.home, [day], url, CREDIT)
        assert isinstance(outcome, str), outcome


class TableStory(Story):
    def __init__(self, folder, patch):
        self.observer = Observer(folder / "area", {DAY: DEVICES}, patch)
        self.first = TableOperator(folder / "a", self.observer, self.observer.area)
        self.publisher = TableOperator(folder / "b", self.observer, folder / "area-b")

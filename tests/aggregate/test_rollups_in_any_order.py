"""Random orders of publishing, late days, redraws, roll-ups, crashes and expiry.

The days end an era, so that a whole week and a whole month overlap within seven days. After each
action the public roll-ups, and the noisy counts on disk, are compared with a simple reference.
"""

import json
import random
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import count

import pandas as pd
import pytest

from dp_pageviews import steps
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.periods import period_of
from tests.support.crashes import crashing_after
from tests.support.draws import Drawer, store, with_verdict
from tests.support.homes import home_with

LAST = date(2023, 2, 5)
WEEK, MONTH = period_of(LAST, "week"), period_of(LAST, "month")
TOML = "rollups.periods = ['week', 'month']\npaths.countries = 'countries.csv'\n"


@dataclass
class Reference:
    noisy: dict = field(default_factory=dict)
    """By day and draw."""
    published: dict = field(default_factory=dict)
    kept: set = field(default_factory=set)
    """The days whose published draw has its noisy counts."""
    summed: dict = field(default_factory=lambda: {WEEK: {}, MONTH: {}})
    rows: dict = field(default_factory=dict)
    candidates: dict = field(default_factory=dict)
    """The cells that a period's last complete version released, until they expire."""

    def roll_up(self, period, allow_gaps):
        before = self.summed[period]
        days = [day for day in period.days if day in self.published]
        unchanged = [day for day in before if before[day] == self.published[day]]
        fresh = [day for day in days if day in self.kept]
        deleted = set(unchanged) - set(fresh)
        draws = {day: self.published[day] for day in days if day in fresh or day in deleted}
        if draws == before or not draws or (deleted and period not in self.candidates):
            return
        if set(before or period.days) - set(draws) and not allow_gaps:
            return
        sums = (
            pd.concat(self.noisy[each] for each in draws.items()).groupby(CELL).agg(["sum", "size"])
        )
        if not deleted:
            self.candidates[period] = sums.index[sums["sum"] > 5000]
        self.summed[period] = draws
        self.rows[period] = sums[sums.index.isin(self.candidates[period]) & (sums["sum"] > 5000)]

    def delete_unneeded(self):
        def is_complete(period):
            return period in self.rows and all(
                day in self.published
                and (
                    self.summed[period].get(day) == self.published[day]
                    or (day not in self.summed[period] and day not in self.kept)
                )
                for day in period.days
            )

        if is_complete(WEEK) and is_complete(MONTH):
            self.kept -= set(MONTH.days)


class Story:
    def __init__(self, folder, seed=0):
        (folder / "countries.csv").write_text(
            "name,iso_code,is_protected\nGermany,DE,no\nUSA,US,no"
        )
        self.home, self.model = home_with(folder, TOML), Reference()
        self.rng, self.pages = random.Random(seed), count(2)

    def publish(self, day):
        """A first draw or a redraw. Each has a large page of its own."""
        number, plan = self.model.published.get(day, 0) + 1, plan_for(self.home, day)
        cells = pd.DataFrame(
            {"project": "p", "page_id": [1, next(self.pages)], "country": "US", "views": 100_000}
        )
        drawer = Drawer(plan, cells)
        with_verdict(store(self.home, plan, drawer.draw(keeps_noisy_counts=True), number=number))
        self.maybe_crashing(lambda: steps.publish(self.home, day))
        self.model.noisy[day, number], self.model.published[day] = drawer.noisy, number
        self.model.kept.add(day)

    def roll_up(self, period, allow_gaps=False):
        def work():
            with suppress(InputError):  # It waits for its days.
                steps.rollup(self.home, period, allow_gaps=allow_gaps)

        self.maybe_crashing(work)
        self.model.roll_up(period, allow_gaps)

    def roll_up_all_due(self):
        steps.rollup_all_due(self.home)
        for period in (MONTH, WEEK):
            self.model.roll_up(period, allow_gaps=False)

    def expire_everything(self):
        expire_true_counts(self.home, datetime.now(UTC) + timedelta(days=8))
        self.model.kept.clear()
        self.model.candidates.clear()

    def maybe_crashing(self, work):
        """The store fails from a random write on. `expire` then runs before the work is retried."""
        if self.rng.random() < 0.5:
            with crashing_after(self.rng.randrange(16)):
                work()
            steps.expire(self.home)
        work()

    def check(self):
        steps.expire(self.home)
        self.model.delete_unneeded()
        draws = [draw for day in WEEK.days for draw in Ledger(self.home).draws(day)]
        on_disk = {(draw.record.day, draw.record.number) for draw in draws if draw.kept.exists()}
        assert on_disk == {(day, self.model.published[day]) for day in self.model.kept}
        for period, summed in self.model.summed.items():
            file = self.home.home / f"public/{period.key}.tsv"
            assert file.exists() == bool(summed)
            if summed:
                days = json.loads(file.with_suffix(".json").read_text())["days"]
                assert {date.fromisoformat(day["day"]): day["draw"] for day in days} == summed
                rows = [line.split("\t") for line in file.read_text().splitlines()]
                found = {
                    (r[2], int(r[3]), r[1]): [int(r[6]), int(r[7])]
                    for r in rows
                    if int(r[6]) > 5000
                }
                assert found == self.model.rows[period].T.to_dict("list")


def test_a_late_days_new_page_reaches_the_week_although_the_month_runs_first(tasks_here, tmp_path):
    story = Story(tmp_path)
    for day in WEEK.days[:-1]:
        story.publish(day)
    story.roll_up(WEEK, allow_gaps=True)
    story.publish(LAST)
    story.roll_up_all_due()
    story.check()
    assert (len(story.model.rows[WEEK]), len(story.model.rows[MONTH])) == (8, 6)
    assert story.model.kept == set(WEEK.days[:2])  # January is still waiting.


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.extended) for n in range(2, 8))]
)
def test_any_order_gives_the_references_rollups(tasks_here, tmp_path, seed):
    story = Story(tmp_path, seed)
    rng = story.rng
    actions = [(story.publish, day) for day in WEEK.days]
    actions += [(story.roll_up, rng.choice([WEEK, MONTH]), True) for _ in range(2)]
    rng.shuffle(actions)
    later = [(story.publish, day) for day in rng.choices(WEEK.days, k=3)]
    later += [(story.roll_up, period, rng.random() < 0.5) for period in (WEEK, MONTH) * 2]
    later += [(story.roll_up_all_due,), *[(story.expire_everything,)] * (seed % 2)]
    rng.shuffle(later)
    for action, *arguments in [*actions, *later, (story.roll_up_all_due,)]:
        action(*arguments)
        story.check()
    assert story.model.rows

"""Draws made without Spark, honest or with a seeded fault, for testing what comes after it."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from dp_pageviews.aggregate.commit import Aggregate, commit
from dp_pageviews.aggregate.day_input import DayInput
from dp_pageviews.aggregate.grids import Grid
from dp_pageviews.aggregate.noisy_counts import encode_kept
from dp_pageviews.inputs.discovery.day_listing import Fingerprint
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.records import Verdict
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.thresholds import cell_thresholds, threshold_range
from dp_pageviews.quality.truth import DayTotals, Truth
from dp_pageviews.simulation.browsing import browse, first_distinct_pages, news_of
from dp_pageviews.simulation.geography import COUNTRIES, PROJECTS
from dp_pageviews.simulation.world import World
from dp_pageviews.sources.source import OpenDay, PublicPages
from tests.support.homes import DAY
from tests.support.inputs import small_cells
from tests.support.noise import sample


@cache
def simulated_cells(scale=0.005, seed=3, day=0):
    """The key space's non-empty cells, by default of a day the size of the demo's."""
    world, rng = World(scale, seed), np.random.default_rng([seed, day])
    views = browse(world, news_of(world, rng), rng, world.daily_views)
    large = np.bincount(views.page)[views.page] >= 150
    keys, cell = np.unique((views.page << 8 | views.country)[large], return_inverse=True)
    flagged = first_distinct_pages(views.device, views.page, 10)[large]
    return pd.DataFrame(
        {
            "project": np.array(PROJECTS, object)[world.project[keys >> 8]],
            "page_id": world.page_id[keys >> 8].astype("int64"),
            "country": np.array(COUNTRIES, object)[keys & 255],
            "views": np.bincount(cell, flagged).astype("int64"),
            "all_views": np.bincount(cell),
        }
    )


class Drawer:
    """Holds a dense key space, so that drawing from it again is quick."""

    def __init__(self, plan, cells):
        if "all_views" not in cells or not plan.mechanism.is_gaussian:
            cells = cells.assign(all_views=cells.get("all_views", cells["views"]))
            cells = cells.assign(views=cells["all_views"])
        self.plan = plan
        pages = cells.groupby(PAGE, as_index=False).agg(public_views=("all_views", "sum"))
        pages = pages.assign(title="Page_" + pages["page_id"].astype(str), item_id="Q1")
        countries = pd.DataFrame({"country": plan.mechanism.countries})
        dense = pages.merge(countries, "cross").merge(cells, "left", CELL).fillna(0)
        self.dense = dense.astype({"views": "int64", "all_views": "int64"})
        self._tiers = [
            (t, self.dense["country"].isin(t.countries).to_numpy()) for t in plan.mechanism.tiers
        ]
        self._tally = DayTotals(
            cells_with_views=int((dense["views"] > 0).sum()),
            cells_with_all_views=int((dense["all_views"] > 0).sum()),
            empty_cells=(dense["all_views"] == 0).groupby(dense["country"]).sum().to_dict(),
            drop_rate_above=plan.parameters.drop_rate_above,
            pages=len(pages),
        )
        self._pages = pa.Table.from_pandas(pages, preserve_index=False).replace_schema_metadata()

    def draw(self, *, noise_factor=1, threshold=None, rule=None, keeps_noisy_counts=False):
        mechanism, count = self.plan.mechanism, self.dense["views"].to_numpy().copy()
        kept, test_noise = np.zeros(len(count), bool), {}
        for tier, in_tier in self._tiers:
            noise = (noise_factor * sample(noise_of(mechanism, tier), in_tier.sum() + 4000)).astype(
                int
            )
            count[in_tier] += noise[4000:]
            test_noise[tier.name] = Counter(noise[:4000].tolist())
            kept |= in_tier & (count >= (threshold or threshold_range(tier, rule)[0]))
        released = self.dense[kept].assign(count=count[kept])
        if rule:
            released = released[released["count"] >= cell_thresholds(released, mechanism, rule)]
        all_views = self.dense["all_views"].to_numpy()
        cells = self.dense[(all_views >= 50) | (kept & (all_views > 0))]
        truth = Truth(
            cells[[*CELL, "views", "all_views", "public_views"]],
            released[[*PAGE, "public_views"]].drop_duplicates(),
            self._tally.model_copy(update={"test_noise": test_noise}),
        )
        files = self._kept_files(count) if keeps_noisy_counts else {}
        self.noisy = self.dense.assign(count=count).set_index(CELL)["count"]
        return Aggregate(released.drop(columns=["views", "all_views"]), truth, rule, files, ())

    def _kept_files(self, count):
        noisy, viewed = (
            Grid(self._pages, self.plan.mechanism.countries, values.reshape(len(self._pages), -1))
            for values in (count.astype("int32"), self.dense["all_views"].to_numpy() > 0)
        )
        return encode_kept(self._pages, noisy.encoded(), viewed.encoded())


def store(settings, plan, aggregate, released=None, number=1):
    """Commit a draw, optionally with other rows than were drawn."""
    if released is not None:
        aggregate = replace(aggregate, released=released)
    no_input = DayInput(
        OpenDay(None, None, Fingerprint("", ""), "", is_synthetic=False), PublicPages(None), None
    )
    commit(settings, plan, aggregate, no_input, "fast", number)
    return Ledger(settings).latest(plan.day)


def drawn(settings, day=DAY, *, titles=(), number=1, from_hourly=False):
    plan = plan_for(settings, day, from_hourly=from_hourly)
    drawer = Drawer(plan, small_cells(views=3 * plan.parameters.release_threshold))
    aggregate = drawer.draw(keeps_noisy_counts=bool(settings.rollups.periods))
    released = aggregate.released
    named = released["page_id"].map(dict(enumerate(titles, start=1))).fillna(released["title"])
    # The last title leads every country's list.
    count = released["count"] + 1000 * (released["page_id"] == len(titles))
    return store(settings, plan, aggregate, released.assign(title=named, count=count), number)


def with_verdict(draw, **checks):
    """Stands in for the gate in tests of what follows it."""
    verdict = Verdict(
        sha256=draw.record.sha256,
        checked_at=datetime.now(UTC),
        checks={"not_empty": "passed", **checks},
    )
    verdict.save(draw.verdict_file)
    return draw

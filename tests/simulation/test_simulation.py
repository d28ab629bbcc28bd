import bz2
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from dp_pageviews.client import annotate
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import complete_listing
from dp_pageviews.policy.eras import era_of
from dp_pageviews.simulation import geography
from dp_pageviews.simulation.browsing import browse, first_distinct_pages, news_of
from dp_pageviews.simulation.day import simulate_day
from dp_pageviews.simulation.world import World
from tests.support.draws import simulated_cells
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, wikimedia_file
from tests.support.inputs import input_of, write_day
from tests.support.site import site_home


def test_the_vectorised_filter_agrees_with_annotate():
    world, rng = World(0.0001, 1), np.random.default_rng(1)
    views = browse(world, news_of(world, rng), rng, 5000)
    cookies, expected, now = {}, [], datetime(2024, 6, 1, tzinfo=UTC)
    for device, page in zip(views.device.tolist(), views.page.tolist(), strict=True):
        result = annotate(
            cookies.get(device), "p", page, now=now, secret=b"no collision", keeps_cookies=True
        )
        cookies[device] = result.cookie
        expected.append(result.include)
    assert np.bincount(views.device).max() > 50
    assert first_distinct_pages(views.device, views.page, 10).tolist() == expected


def public_totals(settings, day):
    totals = Counter()
    for line in bz2.decompress(layout.dump_path(settings, day).read_bytes()).decode().splitlines():
        project, _, page_id, _, views, _ = line.split(" ")
        if page_id != "null":
            totals[project, int(page_id)] += int(views)
    return totals


@pytest.mark.parametrize("day", [DAY, HISTORICAL_DAY], ids=str)
def test_the_dump_matches_the_private_table_which_also_holds_what_must_not_count(settings, day):
    simulate_day(settings, day, 0.0001)
    files = [file.location for _, file in complete_listing(settings, era_of(day).table, day).data]
    rows = pd.concat(pq.ParquetFile(file).read().to_pandas() for file in files)
    assert (
        set(rows["agent_type"]) == {"user", "spider", "automated"} and rows["page_id"].isna().any()
    )
    if day == DAY:
        assert rows["x_analytics_map"].isna().any() and not rows["is_pageview"].all()
        widths = rows[["pageview_info", "geocoded_data", "x_analytics_map"]].dropna().applymap(len)
        assert widths.drop_duplicates().to_numpy().tolist() == [[3, 9, 5]]
        projects = [dict(info)["project"] for info in rows["pageview_info"]]
        rows = rows.assign(project=projects, view_count=1)[rows["is_pageview"]]
    readers = rows[rows["agent_type"] == "user"].groupby(["project", "page_id"])["view_count"].sum()
    assert readers.to_dict() == dict(public_totals(settings, day))


def test_a_seed_repeats_a_day_and_keeps_its_pages_from_day_to_day(tmp_path):
    def totals(day, seed):
        settings = home_with(tmp_path)
        simulate_day(settings, day, 0.0001, seed)
        return public_totals(settings, day)

    def top(counts):
        return {page for page, _ in counts.most_common(30)}

    first = totals(DAY, 1)
    assert first == totals(DAY, 1) != (second := totals(DAY + timedelta(days=1), 1))
    assert len(top(first) & top(second)) >= 25 > len(top(first) & top(totals(DAY, 2)))


def test_a_day_scales_to_the_size_of_a_real_one():
    cells, scale = simulated_cells(), 0.005
    assert 0.83 < cells["views"].sum() / cells["all_views"].sum() < 0.87
    pages = (
        cells.groupby(["project", "page_id"])[["views", "all_views"]].sum().query("all_views > 999")
    )
    low, high = (pages["views"] / pages["all_views"]).quantile([0.05, 0.95])
    assert low < 0.78 and high > 0.9
    assert 100e6 < cells["views"][cells["views"] >= 90].sum() / scale < 150e6
    assert 520_000 < len(cells.groupby(["project", "page_id"])) / scale < 640_000
    assert 250_000 < (cells["views"] >= 90).sum() / scale < 500_000


def test_country_shares_follow_wikimedias_figures():
    real = pd.read_csv(wikimedia_file("data/aqs_project_country_monthly.csv"), na_filter=False)
    real = real.pivot_table("pageviews_ceil", "project", "iso2", "sum", fill_value=0)
    ours = pd.DataFrame(geography.country_shares(), geography.PROJECTS, geography.COUNTRIES)
    distance = (real.div(real.sum(axis=1), axis=0) - ours).dropna(how="all").abs().sum(axis=1) / 2
    assert len(distance) == 22 and distance["en.wikipedia"] < 0.05 and distance.max() < 0.2


def test_real_input_is_never_overwritten(cli, settings):
    write_day(settings, DAY)
    before = input_of(settings)
    assert cli(settings, "simulate", "--day", DAY).code == 2
    assert input_of(settings) == before


def test_a_sites_home_gets_no_synthetic_views(cli, tmp_path):
    home = site_home(tmp_path)
    result = cli(home, "simulate", "--day", DAY)
    assert (result.code, home.paths.pageview_actor.exists()) == (2, False), result.output

"""One draw a day, with nothing shared but a bucket."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from threading import Barrier

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder, published_tsv
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.plan import plan_for
from dp_pageviews.storage import files
from tests.support.draws import Drawer, drawn, store
from tests.support.homes import DAY, HISTORICAL_DAY
from tests.support.inputs import small_cells, write_day
from tests.support.released import stored_home


def is_commit(request):
    return "If-None-Match" in request.headers and request.path.endswith("/commit")


@pytest.mark.parametrize("races", [4, pytest.param(20, marks=pytest.mark.extended)])
def test_each_race_ends_in_one_draw_and_no_losers_noise_is_stored(bucket, races):
    settings, start = bucket.home(), Barrier(3)
    drawer = Drawer(plan_for(settings, DAY), small_cells())

    def race(plan):
        aggregate = drawer.draw()
        start.wait()
        try:
            return store(settings, plan, aggregate)
        except AlreadyDrawnError:
            return None

    for day in (DAY + timedelta(days=n) for n in range(races)):
        with ThreadPoolExecutor(3) as pool:
            (winner,) = filter(None, pool.map(race, [plan_for(settings, day)] * 3))
        assert Ledger(settings).draws(day) == [winner] and winner.is_intact
        held = {entry.name: entry.size for entry in files.walk(winner.path.parent)}
        assert len(held) == 8 and held["draw-1/commit"] == 0


def test_a_writer_whose_reply_was_lost_knows_its_own_draw_even_once_it_is_unpacked(bucket):
    settings, attempts = bucket.home(), []

    def fault(request):
        if is_commit(request):
            attempts.append(request)
            if len(attempts) == 3:
                Ledger(settings).draws(DAY)  # Another process comes by.
            return {1: 409, 2: "drop the reply"}.get(len(attempts))
        return None

    bucket.proxy.fault = fault
    assert drawn(settings).is_intact and len(attempts) == 3


def test_a_commit_that_nobody_unpacked_is_a_draw_and_its_true_counts_still_expire(bucket):
    settings = bucket.home()
    bucket.proxy.fault = lambda request: 403 if "/truth/" in request.path else None
    with pytest.raises(OSError, match="denied"):
        drawn(settings)
    bucket.proxy.fault = lambda request: None
    for days in (0, 8):
        expire_true_counts(settings, datetime.now(UTC) + timedelta(days=days))
    (draw,) = Ledger(settings).draws(DAY)
    assert draw.is_intact and files.read(draw.path / "commit") == b"" and not files.walk(draw.truth)


@pytest.mark.parametrize("store_does", ["ignore the header", "refuse the header"])
def test_a_store_without_conditional_writes_gets_no_draw(bucket, cli, store_does):
    def fault(request):
        was_conditional = "If-None-Match" in request.headers
        del request.headers["If-None-Match"]
        return 501 if was_conditional and "refuse" in store_does else None

    settings, bucket.proxy.fault = bucket.home(), fault
    result = cli(settings, "aggregate", "--day", DAY)
    assert result.code == 2 and "If-None-Match" in result.output
    assert not files.walk(settings.paths.private / "probes")


def test_a_complete_release_through_dropped_replies_conflicts_and_outages(
    spark, bucket, cli, settings
):
    write_day(settings, DAY)
    bucket.sync(settings.home)
    home, rng, faults = bucket.home(), random.Random(0), []

    def fault(request):
        choices = (
            [409, 503, "drop the reply"] if request.command == "PUT" else [503, "drop the reply"]
        )
        is_due = rng.random() < (0.6 if "If-None-Match" in request.headers else 0.04)
        return faults.append(rng.choice(choices)) or faults[-1] if is_due else None

    bucket.proxy.fault = fault
    result = cli(home, "run", "--day", DAY)
    assert result.code == 0 and "committed draw 1" in result.output, result.output
    (draw,) = Ledger(home).draws(DAY)
    assert files.read(published_tsv(home, DAY)) == draw.counts() and len(faults) > 5


def test_an_area_that_cannot_be_read_stops_a_draw(bucket, cli, tmp_path):
    settings = bucket.home(toml="paths.public = 's3://no-such-bucket/public'")
    result = cli(settings, "aggregate", "--day", DAY)
    assert result.code == 1 and "no-such-bucket" in result.output


def test_a_home_synced_from_a_folder_opens_in_full(spark, bucket, cli, tmp_path):
    folder = stored_home(tmp_path / "old")
    bucket.sync(folder.home)
    home = bucket.home(toml=(folder.home / "dp-pageviews.toml").read_text())
    before, after = (
        json.loads(cli(h, "status", "--json").output.replace(str(h.home), "H"))
        for h in (folder, home)
    )
    assert before == after
    assert run_checks(home, datetime(2024, 6, 5, 14, tzinfo=UTC)).unsent() == []
    with pytest.raises(AlreadyDrawnError):
        drawn(home)
    result = cli(home, "ingest", "--kind", "views", f"{home.home}/views.csv")
    assert "already held" in result.output
    for day in (date(2024, 6, 2), date(2024, 6, 3), HISTORICAL_DAY):
        steps.run(home, day)
        assert files.read(published_tsv(home, day)) == Ledger(home).latest(day).counts()
    assert [len(Ledger(home).draws(day)) for day in Ledger(home).days()] == [2, 1, 1, 1]


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["fast", "tumult"])
def test_simulating_releasing_and_tuning_in_a_bucket(spark, bucket, cli, engine):
    home = bucket.home()
    assert cli(home, "simulate", "--day", DAY, "--scale", 0.0001).code == 0
    assert cli(home, "run", "--day", DAY, "--engine", engine).code == 0
    assert (
        DatasetFolder.of(home, DAY).metadata(DAY).synthetic
        and "Spurious" in cli(home, "report", "--day", DAY).output
    )
    assert f"Report: {home.paths.private}/tuning" in cli(home, "tune", "--day", DAY).output


def test_what_a_killed_run_had_left_in_a_synced_folder_expires(bucket):
    home = bucket.home()
    files.replace(left := home.paths.private / f"scratch/{16 * '1f'}/staged/counts.tsv", b"noise")
    assert steps.expire(home) == 1 and not files.exists(left)

"""What 0.1 offered and the pipeline no longer calls, called as a program of that time would."""

import json
import shutil
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from dp_pageviews.inputs.ingest import records, repeats
from dp_pageviews.quality.tuning import histogram
from dp_pageviews.release import (
    area,
    catalogue,
    ledger,
    private,
    publishing,
    site,
    spending,
    tsv,
    watchdog,
)
from tmlt.core.measures import InsufficientBudgetError

from dp_pageviews import aggregation, drawing, steps
from dp_pageviews.errors import InputError
from dp_pageviews.inputs import (
    census,
    counting,
    countries,
    dump_file,
    layout,
    pageviews,
    partitions,
    public_counts,
)
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.privacy import algorithm, blocks, fast, keyspace, sampler, terms
from dp_pageviews.quality import gate, gathering
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.inputs import hour_file, write_day

pytestmark = pytest.mark.slow
TABLE = "pageview_actor"


def test_a_complete_release_in_0_1s_own_steps(spark, settings):
    write_day(settings, DAY)
    plan = plan_for(settings, DAY)
    with aggregation.open_input(settings, plan) as source:
        assert source.keys.pages.count() == 24 and sum(map(len, source.files.values())) == 24
        with census.take_census(settings, plan, source.files, source.keys) as taken:
            assert (taken.pages, taken.cells.count()) == (24, 72)
            released = algorithm.release(taken.cells, source.keys, plan.mechanism, None, "fast")
            assert set(gathering.gather_truth(taken, plan, released).cells["views"]) == {240}
            sizes = histogram.histogram_of(taken, source.keys, ["US"], [150]).sizes
            assert sizes[["views", "cells"]].to_numpy().tolist() == [[240, 24]]
        aggregate = aggregation.aggregate_day(settings, plan, source, "fast")
    drawing.commit(settings, plan, aggregate, source, "fast")
    draw = ledger.Ledger(settings).latest(DAY)
    counts = tsv.encode(aggregate.released, plan.era, plan.country_names)
    assert (
        drawing.describe(settings, plan, aggregate, counts, 1, plan.mechanism.budget)
        == draw.metadata()
    )
    assert gate.judge(settings, draw).passed and publishing.publish_draw(settings, draw)
    assert public_file(settings).read_bytes() == counts
    assert layout.fingerprint(settings, TABLE, DAY) == draw.record.input_fingerprint
    assert isinstance(watchdog.look(settings, datetime.now(UTC)), watchdog.Watch)


def test_reading_and_counting_with_dataframes(spark, settings):
    write_day(settings, DAY)
    dump = layout.dump_path(settings, DAY)
    dump_file.check_dump_file(dump, 1000)
    with pytest.raises(InputError, match="max_line_length"):
        dump_file.check_dump_file(dump, 10)
    pages = public_counts.read_public_counts(spark, settings, dump, 150).pages.select(
        "project", "page_id", "public_views"
    )
    files = partitions.private_files(settings, TABLE, DAY)
    rows = pageviews.read_parquet(spark, files, layout.day_folder(settings, TABLE, DAY))
    hours = spark.sparkContext.accumulator(counting.Hours(), counting.Hours())
    views = pa.table(pageviews.views_of(rows, TABLE, settings).toPandas()).to_batches(5000)
    pieces = pa.Table.from_batches(
        [
            *counting.count_into_pieces(3, hours, views),
            *counting.pages_into_pieces(3, pa.table(pages.toPandas()).to_batches()),
        ]
    )
    merged = counting.merge_pieces(90, ["US"], pieces.sort_by("bucket").to_batches())
    cells = pa.Table.from_batches(merged).select(["views", "public_views"]).to_pylist()
    assert cells == [{"views": 240, "public_views": 720}] * 72 and len(hours.value.counted) == 24
    assert partitions.item_files(settings) == {} and not layout.is_synthetic(settings, TABLE, DAY)
    hour_file(settings, DAY, 3, "_SUCCESS").unlink()
    assert layout.missing_hours(settings, TABLE, DAY) == [3]


@pytest.mark.parametrize("engine", ["fast", "tumult", "the measurement", "blocks"])
def test_the_engines(spark, settings, engine):
    mechanism = plan_for(settings, DAY).mechanism
    pages = spark.createDataFrame(
        [("p", 1, 150), ("p", 2, 149)], "project string, page_id long, public_views long"
    )
    counts = spark.createDataFrame(
        [("p", 1, "US", 1000)], "project string, page_id long, country string, views long"
    )
    keys = keyspace.key_space(pages, mechanism)
    tiers = [
        blocks.NoisyColumns(("DE", "US"), sampler.noise_of(mechanism, mechanism.tiers[0]), 200)
    ]
    if engine == "blocks":
        batch = pa.record_batch(
            {"project": ["p"], "page_id": [1], "cells": [[{"country": "US", "views": 1000}]]}
        )
        rows = pa.Table.from_batches(blocks.release_blocks(tiers, lambda r: r, [batch])).to_pandas()
    elif engine == "the measurement":
        budget = terms.privacy_budget(mechanism, 0.0151)
        accountant = fast.open_accountant(counts, terms.protected_change(mechanism), budget)
        measurement = fast.NoisyCounts(accountant.input_domain, keys.pages, tiers, lambda r: r)
        rows = accountant.measure(measurement)
        with pytest.raises(InsufficientBudgetError):
            accountant.measure(measurement)
    else:
        measure = algorithm.ENGINES[engine](counts, mechanism)
        rows = measure.noisy_counts(keys, [200], lambda r: r)
        assert measure.budget_is_spent
    assert list(rows["country"]) == ["US"] and abs(rows["count"][0] - 1000) < 200


def test_the_download_area(settings):
    draw = with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    public, folder = area.Area(settings), public_file(settings).parent
    metadata = public.metadata(DAY)
    assert public.url(area.counts_name(DAY)) == str(public_file(settings))
    assert public.read(area.metadata_name(DAY)) == metadata.to_bytes()
    assert (
        public.has_file(DAY)
        and public.has_trace(DAY)
        and list(public.stamps(CURRENT.dataset)) == [DAY]
    )
    assert (
        area.checksum_list(public.checksums(CURRENT.dataset).items())
        == (folder / area.CHECKSUMS).read_bytes()
    )
    entries = catalogue.entries_of(public, CURRENT, metadata)
    assert isinstance(entries[0], catalogue.Entry) and entries[0].day == DAY
    assert catalogue.datapackage(CURRENT, entries) == (folder / catalogue.DATAPACKAGE).read_bytes()
    assert json.loads(catalogue.table_schema(CURRENT)) == json.loads(
        (folder / catalogue.SCHEMA).read_text()
    )
    (folder / "index.html").unlink()
    site.update_site(public, CURRENT, metadata)
    assert f"{DAY}.tsv" in (folder / "index.html").read_text()

    public.remember(DAY, "0" * 64)
    assert public.ever_published(DAY) == {"0" * 64, draw.record.sha256}
    assert spending.uncounted_draws(public, DAY, [draw.record]) == 1
    number, total = spending.spent_on(public, DAY, [draw.record], draw.record.budget)
    assert (number, total.rho) == (2, 0.03)


def test_the_smaller_helpers(settings, tmp_path):
    private.write_atomically(
        table := tmp_path / "list", b"name,iso_code,is_protected\nHong Kong,HK,no\n"
    )
    assert countries.laxer_than_built_in(
        home_with(tmp_path, f"paths.countries = '{table}'"), DAY
    ) == ["HK"]
    rows = [records.Record(datetime(2024, 6, 1, tzinfo=UTC), "p", n) for n in range(9)]
    for name, some in (("a", rows), ("b", rows[::-1]), ("c", rows[1:])):
        repeats.append_hashes(tmp_path / name, some)
    assert repeats.digest(tmp_path / "a") == repeats.digest(tmp_path / "b")
    with pytest.raises(InputError, match="repeats most"):
        repeats.refuse_overlap([(tmp_path / "c",) * 2], [(tmp_path / "a",) * 2])
    draw = drawn(home_with(tmp_path / "other"))
    with ledger.Ledger(settings).committing(DAY, 1) as folder:
        shutil.copytree(draw.path, folder.path, dirs_exist_ok=True)
    assert ledger.Ledger(settings).latest(DAY).counts() == draw.counts()

"""From raw rows to counts, whatever the files and the partitions, by both readers."""

import random
from collections import Counter
from datetime import UTC, datetime
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews.aggregate.day_input import with_day_input
from dp_pageviews.client import annotate
from dp_pageviews.errors import InputError
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.counting import pageviews_in
from dp_pageviews.privacy.spark_frames import row_per_view, to_frame
from dp_pageviews.storage import files
from tests.support.counting import counted, through_hadoop
from tests.support.homes import DAY, home_with
from tests.support.inputs import ACTOR, hour_file, replace_column, rewrite, view, write_dump

PROJECTS, IDS = ["en.wikipedia", "de.wikipedia", "wikidata"], [0, 1, 2, 3, 2**31, 10**17]
TIMES = [None, "null", "string", pa.timestamp("ns", "UTC"), pa.timestamp("ms"), pa.timestamp("us")]
LENIENT = """[input]
allow_empty_hours = true
min_public_share = 0
max_repeated_rows = 1000
"""


def random_row(rng):
    def entries(key, values):
        pairs = [(key, rng.choice(values)) for _ in range(rng.choice([0, 1, 1, 1, 1, 2]))]
        pairs += [(f"other {n}", rng.choice(values)) for n in range(rng.randint(0, 3))]
        return rng.sample(pairs, len(pairs)) if rng.random() < 0.95 else None

    return {
        "is_pageview": rng.choice([True] * 6 + [False, None]),
        "agent_type": rng.choice(["user"] * 6 + ["spider", "User", None]),
        "page_id": rng.choice([*IDS, None]),
        "pageview_info": entries("project", [*PROJECTS, None]),
        "geocoded_data": entries("country_code", ["US", "NA", "CN", "", None]),
        "x_analytics_map": entries("include_pv", ["1", "1", "1", "0", "11", None]),
    }


def one_device(rng):
    cookie, rows = None, []
    for _ in range(60):
        page = rng.choice(PROJECTS), rng.choice(IDS)
        now = datetime(2024, 6, 1, tzinfo=UTC)
        judged = annotate(cookie, *page, now=now, secret=b"s", keeps_cookies=True)
        cookie = judged.cookie
        rows.append(view(*page, rng.choice(["US", "NA"]), str(int(judged.include))))
    return rows


def reference(rows):
    def first(entries, key):
        pairs = entries.items() if isinstance(entries, dict) else entries or ()
        return next((value for name, value in pairs if name == key), None)

    flagged, everyone = Counter(), Counter()
    for row in rows:
        page = first(row["pageview_info"], "project"), row["page_id"]
        country = first(row["geocoded_data"], "country_code")
        if row["is_pageview"] and row["agent_type"] == "user" and None not in page:
            cell = (*page, country or "--")
            everyone[cell] += 1
            flagged[cell] += first(row["x_analytics_map"], "include_pv") == "1"
    return {cell: (flagged[cell], n) for cell, n in everyone.items()}


def scatter(folder, rows, rng):
    """In random files, row groups and encodings, to be read in a random number of partitions."""
    settings = home_with(
        folder, LENIENT, f'conf."spark.sql.shuffle.partitions" = {rng.randint(1, 5)}'
    )
    rows, hours = rng.sample(rows, len(rows)), rng.sample(range(24), 3)
    edges = [0, *sorted(rng.sample(range(len(rows)), rng.randint(0, 6))), len(rows)]
    for hour in range(24):
        files.replace(hour_file(settings, DAY, hour, "_SUCCESS"), b"")
    for number in range(len(edges) - 1):
        table = pa.Table.from_pylist(rows[edges[number] : edges[number + 1]], ACTOR)
        if rng.random() < 0.3:
            table = replace_column(table, "page_id", table["page_id"].cast("string"))
        if kind := rng.choice(TIMES):
            noon = pa.repeat(datetime(2024, 6, 1, 12, tzinfo=UTC), len(table))
            table = table.append_column(
                "ts", pa.nulls(len(table)) if kind == "null" else noon.cast(kind)
            )
        if rng.random() < 0.3:
            table = table.rename_columns([name.title() for name in table.column_names])
        name = f"{rng.choice(['', 'below/'])}part-{number}"
        with files.writing(hour_file(settings, DAY, rng.choice(hours), name)) as file:
            pq.write_table(
                table, file, rng.choice([13, 200, 9999]), use_dictionary=rng.random() < 0.7
            )
    write_dump(settings, DAY, [f"{p} T {n} desktop 9999 A1" for p in PROJECTS for n in IDS])
    return settings


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.extended) for n in (2, 3))]
)
def test_counts_equal_a_plain_count_and_one_device_moves_them_by_at_most_root_k(
    spark, tmp_path, seed
):
    rng = random.Random(seed)
    rows, device = [random_row(rng) for _ in range(1500)], one_device(rng)
    without = counted(scatter(tmp_path / "without", rows, rng))
    settings = scatter(tmp_path / "with", rows + device, rng)
    with_it = counted(settings)
    assert without == reference(rows) and with_it == reference(rows + device)
    moves = [with_it[cell][0] - without.get(cell, [0])[0] for cell in with_it]
    assert sum(move**2 for move in moves) == 10
    assert counted(through_hadoop(settings)) == with_it


def test_sparks_own_group_by_agrees(spark, tmp_path):
    rng = random.Random(9)
    rows = [random_row(rng) for _ in range(1500)]
    settings = scatter(tmp_path, rows, rng)

    def count(plan, source):
        views = row_per_view(partial(source.opened.views.scan, spark, 2), source.keys, ["user"], 3)
        return to_frame(views).groupBy(*CELL).sum("views").collect()

    found = with_day_input(settings, plan_for(settings, DAY), count)
    assert {tuple(row[:3]): row[3] for row in found} == {
        c: n for c, (n, _) in reference(rows).items()
    }


def overwritten(file):
    file.write_bytes(file.read_bytes()[:4] + b"\xff" * 24 + file.read_bytes()[28:])


FAULTS = {
    "damaged": overwritten,
    "no column": lambda file: rewrite(file, lambda t: t.remove_column(1)),
    "whole numbers": lambda file: rewrite(
        file, lambda t: t.set_column(2, "page_id", pa.repeat("x", len(t)))
    ),
    "ts is not": lambda file: rewrite(
        file,
        lambda t: t.select(range(len(ACTOR))).append_column(
            "ts", pa.repeat(datetime(2024, 6, 2, 1, tzinfo=UTC), len(t))
        ),
    ),
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.extended) for n in (1, 2))]
)
@pytest.mark.parametrize("fault", FAULTS)
def test_both_readers_refuse_the_same(spark, tmp_path, fault, seed):
    rng = random.Random(f"{fault} {seed}")
    settings = scatter(tmp_path, [random_row(rng) for _ in range(300)], rng)
    file = max(settings.paths.pageview_actor.rglob("part-*"), key=lambda file: file.stat().st_size)
    FAULTS[fault](file)
    for reader in (settings, through_hadoop(settings)):
        with pytest.raises(InputError, match=fault) as refusal:
            counted(reader)
        assert fault != "damaged" or str(file) in str(refusal.value)


def test_a_row_with_neither_title_nor_id_belongs_to_no_page():
    keys = pa.table({"project": ["p", "p"], "page_id": [None, 7], "key": [100, 200]})
    texts = {"project": "p", "agent_type": "user", "title": "-"}
    rows = pa.record_batch(
        {
            **{n: pa.array([t] * 2).dictionary_encode() for n, t in texts.items()},
            "page_id": [None, 7],
        }
    )
    assert pageviews_in(rows, ["user"], keys)["page_id"].to_pylist() == [None, 200]

"""The roll-up job: sum, threshold, name the pages, commit."""

import io
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews import __version__
from dp_pageviews.aggregate.grids import SHARDS
from dp_pageviews.aggregate.noisy_counts import read_grids, read_kept_pages
from dp_pageviews.aggregate.rollups.plan import RollupPlan
from dp_pageviews.aggregate.rollups.sums import CELLS, DayShard, sum_shard
from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import rollup_columns
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.noise_distribution import figure_by_row
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger
from dp_pageviews.ledger.tables import MAIN_TABLE, NewTable
from dp_pageviews.ledger.versions import DAILY_COUNTS, Rollup
from dp_pageviews.policy.keys import CELL, PAGE, key_of
from dp_pageviews.privacy.buckets import bucket_of, positions_in
from dp_pageviews.settings import Settings
from dp_pageviews.spark.session import spark_application
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_BYTES_AT_ONCE = 256 << 20  # Only the driver reads private/, so it hands the shards out in rounds.


def roll_up(settings: Settings, plan: RollupPlan) -> None:
    described = {day: draw.metadata() for day, draw in plan.draws.items()}
    by_title = any(metadata.keyed_on == "page_title" for metadata in described.values())
    by_title |= plan.earlier is not None and plan.earlier.metadata().keyed_on == "page_title"
    title_keys = {
        day: _title_keys(read_kept_pages(plan.draws[day]))
        for day in plan.fresh
        if by_title and described[day].keyed_on == "page_id"
    }
    if plan.earlier:
        rows = _revised(settings, plan, plan.earlier, title_keys)
    else:
        rows = _named(
            _daily_counts(settings, plan, title_keys, None), plan, title_keys, by_title=by_title
        )

    daily = [rows[str(day)] for day in plan.draws]
    days = sum(np.asarray(counts.is_valid(), np.int64) for counts in daily)
    count = sum(counts.fill_null(0).to_numpy().astype(np.int64) for counts in daily)
    released = (
        rows.drop_columns(["viewed", *map(str, plan.draws)])
        .to_pandas()
        .assign(count=count, days=days)
    )
    passes = (released["count"] >= figure_by_row(plan.tiers, "thresholds", released)).to_numpy()
    released = released[passes].sort_values(CELL)

    names = described[max(described)].countries
    counts = tsv.encode(released, plan.period.era, names)
    kept = io.BytesIO()
    pq.write_table(rows, kept, compression="zstd")
    metadata = _describe(plan, described, counts, len(released), by_title=by_title)
    contents = {DAILY_COUNTS: kept.getvalue(), **NewTable(MAIN_TABLE, counts, metadata).contents()}
    with suppress(AlreadyDrawnError):  # Another process was first, and its sums are the same.
        Ledger(settings).commit(plan.period, plan.version, contents)


def _daily_counts(
    settings: Settings,
    plan: RollupPlan,
    title_keys: Mapping[date, pa.Table],
    cells: pa.Table | None,
) -> pa.Table:
    """A column for each day whose noisy counts are there."""

    def day_shard(day: date, shard: int) -> DayShard:
        wanted = range(SHARDS) if day in title_keys else [shard]
        noisy, viewed = (
            [grid for each in wanted for grid in read_grids(plan.draws[day], kind, each)]
            for kind in ("noisy", "viewed")
        )
        return DayShard(str(day), shard, noisy, viewed, title_keys.get(day))

    work = partial(sum_shard, plan.tiers)
    tables = []
    tasks = []
    size = 0
    with spark_application(settings) as spark:
        context = spark.sparkContext
        for shard in range(SHARDS):
            wanted = None if cells is None else cells.filter(bucket_of(cells, SHARDS) == shard)
            days = [day_shard(day, shard) for day in plan.fresh]
            tasks.append((days, wanted))
            size += sum(len(grid) for day in days for grid in day.noisy)
            if shard == SHARDS - 1 or (size > _BYTES_AT_ONCE and len(tasks) % 2 == 0):
                slices = min(len(tasks), context.defaultParallelism)
                tables += context.parallelize(tasks, slices).map(lambda task: work(*task)).collect()
                tasks = []
                size = 0
    return pa.concat_tables(tables)


def _revised(
    settings: Settings, plan: RollupPlan, earlier: Rollup, title_keys: Mapping[date, pa.Table]
) -> pa.Table:
    """The earlier version's rows, with new counts for the days that have changed."""
    if (content := files.read(earlier.path / DAILY_COUNTS)) is None:
        raise InputError(f"{earlier.path / DAILY_COUNTS} is gone.")
    before = pq.ParquetFile(io.BytesIO(content)).read()
    before = before.take(np.argsort(bucket_of(before, SHARDS), kind="stable"))  # As they come back.
    new = _daily_counts(settings, plan, title_keys, before.select(CELL).cast(CELLS))
    stale = [name for name in before.column_names if name[0].isdigit()]
    columns = {name: before[name] for name in before.column_names if name not in stale}
    columns |= {str(day): (new if day in plan.fresh else before)[str(day)] for day in plan.draws}
    return pa.table(columns | {"viewed": pc.or_(before["viewed"], new["viewed"])})


def _named(
    cells: pa.Table, plan: RollupPlan, title_keys: Mapping[date, pa.Table], *, by_title: bool
) -> pa.Table:
    """Returns the rows, each with the title and item id of its page's most viewed day."""
    wanted = cells.group_by(PAGE).aggregate([])
    found: list[pa.Table] = []
    names = ["title", "item_id", "listed_id"] if by_title else ["title", "item_id"]
    for day in plan.fresh:
        pages = read_kept_pages(plan.draws[day])
        if day in title_keys:
            keyed = title_keys[day]
            pages = keyed.append_column("listed_id", keyed["page_id"]).drop_columns("page_id")
            pages = pages.append_column("page_id", keyed["key"]).drop_columns("key")
        is_wanted = positions_in(wanted, pages) >= 0
        listed = pages.select([*PAGE, "public_views", *names]).filter(is_wanted)
        found = [_most_viewed(pa.concat_tables([*found, listed]), PAGE)]
    named = found[0].take(positions_in(found[0], cells))
    for name in names:
        cells = cells.append_column(name, named[name])
    return cells


def _title_keys(pages: pa.Table) -> pa.Table:
    """Of two pages with one title, only the more viewed can be keyed on it."""
    keys = pa.array(map(key_of, pages["title"].to_pylist()), pa.int64())
    return _most_viewed(
        pages.append_column("key", keys).filter(keys.is_valid()), ["project", "key"]
    )


def _most_viewed(pages: pa.Table, keys: list[str]) -> pa.Table:
    ranked = pages.sort_by([("public_views", "descending"), ("title", "ascending")])
    numbered = ranked.select(keys).append_column("row", pa.array(np.arange(len(ranked))))
    return ranked.take(numbered.group_by(keys).aggregate([("row", "min")])["row_min"])


def _describe(
    plan: RollupPlan,
    described: Mapping[date, Metadata],
    counts: bytes,
    rows: int,
    *,
    by_title: bool,
) -> RollupMetadata:
    period = plan.period
    names = described[max(described)].countries
    earlier = plan.earlier.metadata() if plan.earlier else None
    return RollupMetadata(
        period=period.name,
        kind=period.kind,
        dataset=period.dataset,
        first_day=period.first_day,
        last_day=period.last_day,
        version=plan.version,
        days=tuple(draw.as_summed() for draw in plan.draws.values()),
        missing_days=tuple(day for day in period.days if day not in described),
        rows_of_version=(earlier.rows_of_version or earlier.version) if earlier else None,
        synthetic=any(metadata.synthetic for metadata in described.values()),
        keyed_on="page_title" if by_title else "page_id",
        columns=tuple(column.name for column in rollup_columns(period.era)),
        rows=rows,
        bytes=len(counts),
        sha256=sha256(counts),
        software_version=__version__,
        tiers=plan.tiers,
        site=described[max(described)].site,
        countries={code: names[code] for tier in plan.tiers for code in tier.countries},
    )

"""What a draw keeps for its roll-ups, under kept/ in its folder.

pages.parquet      the key space, with its titles and item ids
noisy-NN.zip       a shard's noisy counts, as grids
viewed-NN.zip      whether each of its cells had any view, for the gate alone
"""

import io
import zipfile
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.aggregate.census import Census
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import KEPT, Draw
from dp_pageviews.ledger.rollups import PAGES
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.buckets import cut, unpack
from dp_pageviews.privacy.grids import SHARDS, Shards, grid_of
from dp_pageviews.privacy.keyspace import KeySpace, distinct_pages
from dp_pageviews.storage import files


def kept_files(census: Census, keys: KeySpace, noisy: Shards) -> dict[str, bytes]:
    pages, countries = distinct_pages(keys.pages), keys.countries
    by_bucket = cut(pages.select(PAGE), census.cells.buckets)
    viewed = census.cells.tables.mapPartitionsWithIndex(
        lambda n, own: _viewed(unpack(by_bucket[n]), countries, *own)
    ).collect()
    return encode_kept(pages, noisy, viewed)


def encode_kept(pages: pa.Table, noisy: Shards, viewed: Shards) -> dict[str, bytes]:
    listed = io.BytesIO()
    pq.write_table(pages, listed, compression="zstd")
    return {
        f"{KEPT}/{PAGES}": listed.getvalue(),
        **{
            f"{KEPT}/{kind}-{shard:02}.zip": _zipped([grid for n, grid in grids if n == shard])
            for kind, grids in (("noisy", noisy), ("viewed", viewed))
            for shard in range(SHARDS)
        },
    }


def read_pages(draw: Draw) -> pa.Table:
    return pq.ParquetFile(io.BytesIO(_read(draw, PAGES))).read()


def read_grids(draw: Draw, kind: str, shard: int) -> list[bytes]:
    name = f"{kind}-{shard:02}.zip"
    try:
        with zipfile.ZipFile(io.BytesIO(_read(draw, name))) as archive:
            return [archive.read(member) for member in archive.namelist()]
    except zipfile.BadZipFile:
        raise InputError(f"{draw.kept / name} is damaged.") from None


def _viewed(pages: pa.Table, countries: Sequence[str], cells: pa.Table) -> Shards:
    return grid_of(pages, countries, cells, cells["all_views"].to_numpy() > 0).encoded()


def _zipped(grids: Sequence[bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, grid in enumerate(grids):
            archive.writestr(f"{number}.parquet", grid)
    return buffer.getvalue()


def _read(draw: Draw, name: str) -> bytes:
    if (content := files.read(draw.kept / name)) is None:
        raise InputError(f"{draw.kept / name} is gone.")
    return content

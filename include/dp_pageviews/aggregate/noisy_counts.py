"""What a draw keeps for its roll-ups, under kept/ in its folder.

pages.parquet      the key space, with its titles and item ids
noisy-NN.zip       a shard's noisy counts, as grids
viewed-NN.zip      whether each of its cells had any view, for the gate alone
"""

import io
import zipfile
from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.aggregate.grids import SHARDS, Grid, Shards
from dp_pageviews.aggregate.true_counts import TrueCounts
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.ledger.versions import KEPT, KEPT_PAGES
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.privacy.spark_frames import dense_array
from dp_pageviews.storage import files


def kept_files(true_counts: TrueCounts, keys: KeySpace, noisy: Shards) -> dict[str, bytes]:
    viewed = true_counts.cells.with_rows(keys.pages.select(PAGE), partial(_viewed, keys.countries))
    return encode_kept(keys.pages, noisy, [shard for shards in viewed for shard in shards])


def encode_kept(pages: pa.Table, noisy: Shards, viewed: Shards) -> dict[str, bytes]:
    listed = io.BytesIO()
    pq.write_table(pages, listed, compression="zstd")
    return {
        KEPT_PAGES: listed.getvalue(),
        **{
            f"{KEPT}/{kind}-{shard:02}.zip": _zipped([grid for n, grid in grids if n == shard])
            for kind, grids in (("noisy", noisy), ("viewed", viewed))
            for shard in range(SHARDS)
        },
    }


def read_kept_pages(draw: Draw) -> pa.Table:
    return pq.ParquetFile(io.BytesIO(_read(draw, "pages.parquet"))).read()


def read_grids(draw: Draw, kind: str, shard: int) -> list[bytes]:
    name = f"{kind}-{shard:02}.zip"
    try:
        with zipfile.ZipFile(io.BytesIO(_read(draw, name))) as archive:
            return [archive.read(member) for member in archive.namelist()]
    except zipfile.BadZipFile:
        raise InputError(f"{draw.kept / name} is damaged.") from None


def _viewed(countries: Sequence[str], pages: pa.Table, cells: pa.Table) -> Shards:
    viewed = dense_array(pages, countries, cells, cells["all_views"].to_numpy() > 0)
    return Grid(pages, countries, viewed).encoded()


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

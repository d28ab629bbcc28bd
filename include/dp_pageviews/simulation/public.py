"""The public side of a synthetic day: the dump and the item ids."""

import bz2

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.inputs.writers import dump_lines
from dp_pageviews.simulation.world import Array, World

_ACCESS = pa.array(["desktop", "mobile-web", "mobile-app", "desktop"])
_ACCESS_SHARES = (0.37, 0.59, 0.03, 0.01)  # The last is under the title of a redirect.
_LINES_PER_NULL_ID = 20


def dump_part(world: World, pages: Array, totals: Array, rng: np.random.Generator) -> bytes:
    """A bzip2 stream with the lines of these pages. Streams joined end to end are one file."""
    split = rng.multinomial(totals, _ACCESS_SHARES)
    row, access = np.nonzero(split)
    page = pages[row]
    titles = pc.if_else(access == 3, world.titles(page, "A_redirect_"), world.titles(page))
    ids = pa.array(world.page_id[page])
    lines = dump_lines(
        world.projects(page), titles, ids, _ACCESS.take(access), pa.array(split[row, access])
    )
    special = page[::_LINES_PER_NULL_ID]
    without_id = dump_lines(
        world.projects(special),
        world.titles(special, "Special:Search/"),
        pa.nulls(len(special), pa.int32()),
        "desktop",
        pa.array(rng.geometric(0.3, len(special))),
    )
    return bz2.compress(lines + without_id)


def item_table(world: World) -> pa.Table:
    """Nine in ten of the pages that come near the key space have an item."""
    pages = np.arange(3 * world.head)
    pages = pages[pages % 10 != 9]
    return pa.table(
        {
            "project": world.projects(pages),
            "page_id": world.page_id[pages].astype(np.int64),
            "item_id": pc.binary_join_element_wise("Q", pa.array(pages + 1).cast(pa.string()), ""),
        }
    )

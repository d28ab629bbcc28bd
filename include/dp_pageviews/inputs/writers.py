"""Writing Wikimedia's input formats, for `ingest` and the simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def actor_table(rows: pa.Table) -> pa.Table:
    """Fold flat columns into pageview_actor's maps. A null include_pv becomes a null map."""
    flags = rows["include_pv"]
    return actor_of_maps(
        rows,
        string_map({key: rows[key] for key in ("project", "page_title")}),
        string_map({key: rows[key] for key in ("country_code", "country")}),
        string_map({"include_pv": flags}, flags.is_valid().to_numpy()),
    )


def actor_of_maps(rows: pa.Table, info: pa.Array, geo: pa.Array, analytics: pa.Array) -> pa.Table:
    return pa.table(
        {
            **{name: rows[name] for name in ("is_pageview", "agent_type", "page_id", "ts")},
            "namespace_id": np.zeros(rows.num_rows, np.int32),
            "pageview_info": info,
            "geocoded_data": geo,
            "x_analytics_map": analytics,
        }
    )


def string_map(columns: Mapping[str, Any], present: Any = None) -> pa.MapArray:
    """A key for each column, in the rows that are `present`. Dictionary columns stay encoded."""
    arrays = [c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in columns.values()]
    width = len(arrays)
    rows = len(arrays[0])
    present = np.ones(rows, bool) if present is None else present
    keys = pa.DictionaryArray.from_arrays(
        np.tile(np.arange(width, dtype=np.int8), present.sum()), list(columns)
    )
    if all(pa.types.is_dictionary(array.type) for array in arrays):
        arrays = pa.chunked_array(arrays).unify_dictionaries().chunks
        indices = np.column_stack([array.indices.to_numpy() for array in arrays])[present]
        values = pa.DictionaryArray.from_arrays(indices.ravel(), arrays[0].dictionary)
    else:
        order = (np.flatnonzero(present)[:, None] + np.arange(width) * rows).ravel()
        values = pa.concat_arrays([array.cast(pa.string()) for array in arrays]).take(order)
        keys = keys.cast(pa.string())
    ends = np.append(0, present.cumsum() * width)
    return pa.MapArray.from_arrays(
        pa.array(ends, pa.int32(), mask=np.append(~present, False)), keys, values
    )


def hourly_table(rows: pa.Table) -> pa.Table:
    text = ["project", "page_title", "country_code", "country", "agent_type"]
    table = rows.select([*text, "view_count"])
    try:
        return table.append_column("page_id", rows["page_id"].cast(pa.int32()))
    except pa.ArrowInvalid:  # Wikimedia's ids fit 32 bits; another site's need not.
        return table.append_column("page_id", rows["page_id"])


def dump_lines(
    project: pa.Array, title: pa.Array, page_id: pa.Array, access: pa.Array | str, total: pa.Array
) -> bytes:
    """Lines of the public dump. Nothing here reads the last column, so totals are spread evenly."""
    escaped = pc.binary_join_element_wise(
        '"', pc.replace_substring_regex(title, r'["\\]', r"\\\0"), '"', ""
    )
    totals = total.dictionary_encode()
    hours = pa.array([_hours(n) + "\n" for n in totals.dictionary.to_pylist()], pa.string())
    lines = pc.binary_join_element_wise(
        project,
        pc.if_else(pc.match_substring(title, '"'), escaped, title),
        page_id.cast(pa.string()).fill_null("null"),
        access,
        total.cast(pa.string()),
        hours.take(totals.indices),
        " ",
    )
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")
    return bytes(joined[0].as_buffer())


def _hours(total: int) -> str:
    each, extra = divmod(total, 24)
    counts = (each + (hour < extra) for hour in range(24))
    return "".join(f"{chr(ord('A') + hour)}{n}" for hour, n in enumerate(counts) if n)

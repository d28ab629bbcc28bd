"""Writing Wikimedia's input formats, for `ingest` and the simulator."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def actor_table(rows: pa.Table) -> pa.Table:
    """Fold flat columns into pageview_actor's maps. A null include_pv becomes a null map."""
    flags = rows["include_pv"].combine_chunks()
    return pa.table(
        {
            **{name: rows[name] for name in ("is_pageview", "agent_type", "page_id", "ts")},
            "namespace_id": np.zeros(rows.num_rows, np.int32),
            "pageview_info": _string_map({k: rows[k] for k in ("project", "page_title")}),
            "geocoded_data": _string_map({k: rows[k] for k in ("country_code", "country")}),
            "x_analytics_map": _flag_map(flags),
        }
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
    escaped = pc.binary_join_element_wise('"', pc.replace_substring(title, '"', '\\"'), '"', "")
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


def _string_map(columns: Mapping[str, pa.ChunkedArray]) -> pa.MapArray:
    width, rows = len(columns), len(next(iter(columns.values())))
    row, column = np.divmod(np.arange(rows * width, dtype=np.int32), width)
    values = pa.concat_arrays([chunk for array in columns.values() for chunk in array.chunks])
    return pa.MapArray.from_arrays(
        np.arange(rows + 1, dtype=np.int32) * width,
        pa.array(list(columns)).take(column),
        values.take(column * rows + row),
    )


def _flag_map(flags: pa.Array) -> pa.MapArray:
    present = flags.is_valid().to_numpy(zero_copy_only=False)
    offsets = pa.array(np.append(0, present.cumsum()), pa.int32(), mask=np.append(~present, False))
    values = flags.drop_null()
    return pa.MapArray.from_arrays(offsets, pa.repeat("include_pv", len(values)), values)

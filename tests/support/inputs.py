"""Small days of input with known counts, written without the package's own writers."""

import bz2
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.inputs import layout
from dp_pageviews.policy.eras import era_of

TEXT_MAP = pa.map_(pa.string(), pa.string())
ACTOR = pa.schema(
    {
        "is_pageview": pa.bool_(),
        "agent_type": pa.string(),
        "page_id": pa.int64(),
        "pageview_info": TEXT_MAP,
        "geocoded_data": TEXT_MAP,
        "x_analytics_map": TEXT_MAP,
    }
)
HOURLY = pa.schema(
    {
        "project": pa.string(),
        "page_id": pa.int32(),
        "country_code": pa.string(),
        "agent_type": pa.string(),
        "view_count": pa.int64(),
    }
)


def small_cells(views=240, pages=12):
    return pd.DataFrame(
        [
            (project, page_id, country, views)
            for project in ("en.wikipedia", "wikidata")
            for page_id in range(1, pages + 1)
            for country in ("DE", "NA", "US")
        ],
        columns=["project", "page_id", "country", "views"],
    )


def view(project="en.wikipedia", page_id=1, country="US", flag="1", **changes):
    return {
        "is_pageview": True,
        "agent_type": "user",
        "page_id": page_id,
        "pageview_info": {"project": project, "page_title": "Logged_title"},
        "geocoded_data": {"country_code": country, "country": "Logged name"},
        "x_analytics_map": {"include_pv": flag},
        **changes,
    }


def write_day(settings, day, cells=None, *, table=None, flag="1"):
    cells = small_cells() if cells is None else cells
    table = table or era_of(day).table
    if table == "pageview_actor":
        one_each = pa.Table.from_pylist([view(*cell[:3], flag) for cell in cells.to_numpy()], ACTOR)
    for hour in layout.HOURS:
        views = ((cells["views"] + hour) // 24).to_numpy()
        if table == "pageview_actor":
            rows = one_each.take(np.repeat(np.arange(len(cells)), views))
            rows = pa.concat_tables([rows, reloads(len(rows) // 50 + 1)])
        else:
            frame = cells.assign(country_code=cells["country"], agent_type="user", view_count=views)
            rows = pa.Table.from_pandas(frame, HOURLY, preserve_index=False)
        folder = layout.hour_folder(settings, table, day, hour)
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(rows, folder / "part-0.parquet")
        (folder / "_SUCCESS").touch()
    write_dump(settings, day, dump_lines(cells))
    return cells


def reloads(number):
    """Views that a working filter has not flagged, of a page that is too small to be counted."""
    return pa.Table.from_pylist([view(page_id=999_999, country="--", flag="0")] * number, ACTOR)


def dump_lines(cells):
    totals = cells.groupby(["project", "page_id"])["views"].sum()
    return [
        f"{project} Page_{page} {page} desktop {n} A{n}" for (project, page), n in totals.items()
    ]


def write_dump(settings, day, lines):
    path = layout.dump_path(settings, day)
    path.parent.mkdir(parents=True, exist_ok=True)
    text = "".join(f"{line}\n" for line in lines)
    path.write_bytes(bz2.compress(text.encode(errors="surrogateescape")))
    return path


def hour_file(settings, day, hour, name="part-0.parquet"):
    return layout.hour_folder(settings, era_of(day).table, day, hour) / name


def input_of(settings):
    return {
        file: file.read_bytes() for file in (settings.home / "input").rglob("*") if file.is_file()
    }


def hour_files(settings, day):
    return [hour_file(settings, day, hour) for hour in layout.HOURS]


def rewrite(path, change, **options):
    pq.write_table(change(pq.ParquetFile(path).read()), path, **options)


def replace_column(table, name, values):
    return table.set_column(table.schema.get_field_index(name), name, values)


def add_times(settings, day, shift=timedelta()):
    """Each hour's views from its first second to its last."""
    for hour, file in enumerate(hour_files(settings, day)):
        start = np.datetime64(datetime.combine(day, time(hour)) + shift, "ms")
        rewrite(
            file,
            lambda rows, start=start: rows.append_column(
                "ts", [start + np.linspace(0, 3_599_000, len(rows)).astype("timedelta64[ms]")]
            ),
        )

"""The published format: UTF-8, LF, tabs, no header and no quoting."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dp_pageviews.dataset.columns import columns_of, rollup_columns
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.policy.eras import Era
from dp_pageviews.policy.keys import key_of, unescaped_title

_NUMBER = r"(?:0|[1-9][0-9]{0,17})"


def encode(released: pd.DataFrame, era: Era, country_names: Mapping[str, str]) -> bytes:
    """A roll-up's rows have `days` too."""
    columns = (rollup_columns if "days" in released else columns_of)(era)
    table = released.assign(
        country=released["country"].map(country_names),
        country_code=released["country"],
        page_title=released["title"],
    )
    if "listed_id" in table:  # The pages are keyed on titles.
        known = table["listed_id"].astype("Int64").astype("string").fillna("")
        table = table.assign(page_id=known).sort_values(["project", "title", "country_code"])
    rows = table[[column.name for column in columns]].itertuples(index=False, name=None)
    return "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()


def split(content: bytes, columns: Sequence[str]) -> pd.DataFrame:
    """Any bytes as text columns, with each line's number of `fields`. The gate checks them."""
    text = content.decode(errors="surrogateescape")
    lines = [line.split("\t") for line in text.removesuffix("\n").split("\n")] if text else []
    padding = [""] * len(columns)
    table = pd.DataFrame(
        [(fields + padding)[: len(columns)] for fields in lines], columns=columns, dtype=object
    )
    return table.assign(fields=pd.Series([len(fields) for fields in lines], dtype="int64"))


def typed(table: pd.DataFrame, *, by_title: bool = False) -> pd.DataFrame:
    """Cells as the rest of the package names them. What is not a number becomes -1."""

    def numbers(column: pd.Series) -> pd.Series:
        return column.where(column.str.fullmatch(_NUMBER).astype(bool), "-1").astype("int64")

    page_id = numbers(table["page_id"])
    if by_title:
        page_id = pd.Series([key_of(title) or -1 for title in table["page_title"]], dtype="int64")
    return pd.DataFrame(
        {
            "project": table["project"],
            "page_id": page_id,
            "country": table["country_code"],
            "title": table["page_title"],
            "count": numbers(table["count"]),
            **({"days": numbers(table["days"])} if "days" in table else {}),
        }
    )


def decode(content: bytes, era: Era) -> pd.DataFrame:
    table = split(content, [column.name for column in columns_of(era)])
    return typed(table, by_title=bool((table["page_id"] == "").any()))


def as_table(content: bytes, columns: Sequence[str]) -> pa.Table:
    """Parses a file that has passed the gate. All columns but `count` are text."""
    schema = pa.schema({name: pa.int64() if name == "count" else pa.string() for name in columns})
    if not content:
        return schema.empty_table()
    return pyarrow.csv.read_csv(
        io.BytesIO(content),
        pyarrow.csv.ReadOptions(column_names=list(columns)),
        pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
        pyarrow.csv.ConvertOptions(column_types=schema),
    )


def rows_of(content: bytes, metadata: FileMetadata) -> pa.Table:
    """Returns the rows as shown.

    An imported file gets true titles, and any column that it lacks.
    """
    rows = as_table(content, metadata.columns)
    if metadata.credit is None:
        return rows
    if metadata.has_other_layout and "item_id" not in metadata.columns:
        rows = rows.add_column(rows.num_columns - 1, "item_id", pa.repeat("", len(rows)))
    titles = rows["page_title"].combine_chunks()
    is_quoted = pc.starts_with(titles, '"')
    unescaped = [unescaped_title(title) for title in titles.filter(is_quoted).to_pylist()]
    titles = pc.replace_with_mask(titles, is_quoted, pa.array(unescaped, pa.string()))
    return rows.set_column(rows.column_names.index("page_title"), "page_title", titles)


def top_rows(rows: pa.Table, number: int) -> pa.Table:
    """Each country's largest counts, the largest first."""
    country = rows["country_code"].combine_chunks().dictionary_encode().indices.to_numpy()
    order = np.lexsort([-rows["count"].to_numpy(), country])
    rank = np.arange(len(rows)) - np.searchsorted(country[order], country[order])
    return rows.take(order[rank < number])

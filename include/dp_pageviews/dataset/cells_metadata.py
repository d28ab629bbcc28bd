"""What the JSON of counts by page and country offers, for a day and for a period."""

import builtins
import re
from abc import abstractmethod
from collections.abc import Sequence, Set
from datetime import date
from typing import TYPE_CHECKING, Literal

from dp_pageviews.dataset.file_metadata import FileMetadata, PageOfRow, fields_of, lines_of
from dp_pageviews.dataset.method import Method
from dp_pageviews.policy.keys import normal_title, published_title, unescaped_title

_NEEDS_CHANGE = re.compile(r'^"|[\x00-\x20\x7f]')
_MAY_CHANGE = bytes([*range(0x21), 0x7F, *b'_"\\']).translate(None, b"\t\n")
"""The characters that `page_of` may replace or drop."""


def _roughly(text: bytes) -> str:
    """Returns a form in which all spellings of a title are equal, and some different titles too."""
    decoded = text.decode(errors="replace").encode()
    return normal_title(decoded.translate(None, _MAY_CHANGE).decode())


class CellsMetadata(FileMetadata):
    if TYPE_CHECKING:
        keyed_on: Literal["page_id", "page_title"]

    @property
    def may_be_empty(self) -> bool:
        """A small site may have no count that reaches the threshold, and its week needs the day."""
        return self.site is not None

    @classmethod
    def page_of(cls, fields: Sequence[str]) -> PageOfRow | None:
        """Every layout starts with the country's name and code, and then these three."""
        if len(fields) < 5:
            return None
        project, page_id, title = fields[2:5]
        if _NEEDS_CHANGE.search(title):  # Only in an imported file.
            title = unescaped_title(published_title(title))
        return PageOfRow(project, page_id, title)

    @classmethod
    def country_of(cls, fields: Sequence[str]) -> str | None:
        return fields[1] if len(fields) > 1 else None

    @classmethod
    def rows_that_may_name(cls, counts: builtins.bytes, names: Set[str]) -> dict[int, list[str]]:
        """These files are large, so a rough comparison first rules out nearly all rows."""
        import pyarrow as pa  # Airflow's own processes import this module, and need no Arrow.
        import pyarrow.compute as pc

        wanted = pa.array([_roughly(name.encode(errors="replace")) for name in names], pa.string())
        text = pa.array([_roughly(counts)], pa.large_string())
        rows = pc.split_pattern(pc.split_pattern(text, "\n").flatten(), "\t")
        indexes = pc.list_parent_indices(rows).filter(pc.is_in(rows.flatten(), wanted))
        lines = lines_of(counts) if len(indexes) else []
        return {n: fields_of(lines[n]) for n in indexes.to_pylist() if n < len(lines)}

    def still_covered(self, codes: Sequence[str]) -> tuple[str, ...]:
        return tuple(code for code in codes if code not in self.countries_left_out)

    @abstractmethod
    def time_columns(self) -> dict[str, date | str]:
        """Returns the columns that its Parquet file adds to each row."""

    @abstractmethod
    def how_it_was_made(self) -> Method: ...

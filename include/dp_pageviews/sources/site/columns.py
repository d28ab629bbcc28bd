"""Turning columns of text into the numbers that a view holds."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.inputs.tables.country_names import code_of
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY

COUNTRIES = [UNKNOWN_COUNTRY, *country_names()]
COUNTRY_NUMBERS = {code: number for number, code in enumerate(COUNTRIES)}


@lru_cache(1 << 12)
def country_number(name: bytes) -> int:
    """It takes a code or an English name, and gives 0 for anything else."""
    return COUNTRY_NUMBERS.get(code_of(name.decode(errors="surrogateescape")) or "", 0)


def for_each_distinct(column: pa.ChunkedArray, function: Callable[[bytes], Any], dtype: str) -> Any:
    """A result for each row, from one call for each distinct value. No value may be null."""
    encoded = column.combine_chunks().dictionary_encode()
    values = encoded.dictionary.to_numpy(zero_copy_only=False)
    results = np.array([function(value) for value in values], dtype)
    return results[encoded.indices.to_numpy()]


def for_each_target(
    targets: pa.ChunkedArray, function: Callable[[bytes], int], *, with_queries: bool
) -> Any:
    """Like `for_each_distinct`. Without their queries, far fewer targets are different."""
    if with_queries:
        return for_each_distinct(targets, function, "i4")
    encoded = targets.combine_chunks().dictionary_encode()
    paths = pc.list_element(pc.split_pattern(encoded.dictionary, "?", max_splits=1), 0)
    return for_each_distinct(pa.chunked_array([paths]), function, "i4")[encoded.indices.to_numpy()]

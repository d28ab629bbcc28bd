"""Turning columns of text into the numbers that a view holds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY

COUNTRIES = [UNKNOWN_COUNTRY, *country_names()]
COUNTRY_NUMBERS = {code: number for number, code in enumerate(COUNTRIES)}


def for_each_distinct(column: pa.ChunkedArray, function: Callable[[bytes], Any], dtype: str) -> Any:
    """A result for each row, from one call for each distinct value. No value may be null."""
    encoded = column.combine_chunks().dictionary_encode()
    values = encoded.dictionary.to_numpy(zero_copy_only=False)
    results = np.array([function(value) for value in values], dtype)
    return results[encoded.indices.to_numpy()]

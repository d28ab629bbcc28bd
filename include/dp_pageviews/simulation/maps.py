"""The three maps of pageview_actor, as wide as the real ones: 3, 9 and 5 keys.

Only one key of each is counted, but a reader must decode them all, so they set the job's speed.
"""

from functools import cache

import numpy as np
import pyarrow as pa

from dp_pageviews.inputs.writers import string_map
from dp_pageviews.policy.countries import country_names
from dp_pageviews.simulation.geography import COUNTRIES
from dp_pageviews.simulation.world import Array

FLAGS = ["1", "0", "junk"]
NO_MAP = len(FLAGS)
_CITIES = 40  # In each country.
_LAST_VISITS = [f"{day:02}-May-2024" for day in range(31, 0, -1)]


def pageview_info(project: pa.Array, title: pa.Array) -> pa.MapArray:
    variant = pa.repeat("default", len(title))
    return string_map({"language_variant": variant, "page_title": title, "project": project})


def geocoded_data(country: Array, rng: np.random.Generator) -> pa.MapArray:
    city = country.astype(np.int32) * _CITIES + _skewed(rng, _CITIES, len(country))
    return string_map({key: values.take(city) for key, values in _cities().items()})


def x_analytics_map(flag: Array, rng: np.random.Generator) -> pa.MapArray:
    """`flag` indexes FLAGS, or is NO_MAP."""
    rows = len(flag)
    columns = {
        "WMF-Last-Access": _coded(_LAST_VISITS, _skewed(rng, len(_LAST_VISITS), rows)),
        "ns": _coded(["0"], np.zeros(rows)),
        "include_pv": _coded(FLAGS, flag % NO_MAP),
        "https": _coded(["1"], np.zeros(rows)),
        "client_port": _coded(
            [str(50_000 + n) for n in range(4096)], rng.integers(4096, size=rows)
        ),
    }
    return string_map(columns, flag != NO_MAP)


@cache
def _cities() -> dict[str, pa.DictionaryArray]:
    rng = np.random.default_rng(0)
    cities = [
        {
            "city": f"City {n} of {code}",
            "subdivision": f"Region {n % 8} of {code}",
            "timezone": f"Zone/{code}",
            "country_code": code,
            "country": country_names().get(code, "Unknown"),
            "latitude": f"{rng.uniform(-60, 70):.4f}",
            "continent": f"Continent {number % 6}",
            "longitude": f"{rng.uniform(-180, 180):.4f}",
            "postal_code": f"{rng.integers(100_000):05}",
        }
        for number, code in enumerate(COUNTRIES)
        for n in range(_CITIES)
    ]
    return {key: pa.array([city[key] for city in cities]).dictionary_encode() for key in cities[0]}


def _coded(texts: list[str], indices: Array) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), texts)


def _skewed(rng: np.random.Generator, choices: int, size: int) -> Array:
    return (rng.random(size, np.float32) ** 3 * choices).astype(np.int32)

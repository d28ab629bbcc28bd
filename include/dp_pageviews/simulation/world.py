"""The pages of a synthetic wiki. One seed and scale give the same pages on every day."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.simulation import geography

Array = NDArray[Any]

# A page's expected views fall with its rank r as 150 * (r / head) ** -exponent.
_HEAD_PAGES = 580_000  # Those above 150 views, on a real day.
_HEAD_EXPONENT = 1 / 1.45
_TAIL_EXPONENT = 1.25
_PAGES_PER_HEAD_PAGE = 45
_MOST_LOCAL = 0.3
_QUANTILES = 1 << 16
_AWKWARD_TITLES = (
    '"Weird_Al"_Yankovic',
    "=LOVE",
    "+44_(band)",
    "NaN",
    "Null",
    "東京",
    "AC/DC",
    "Åland",
)


class World:
    """Pages are known by their rank, which indexes the arrays here."""

    def __init__(self, scale: float, seed: int) -> None:
        rng = np.random.default_rng([seed, 0])
        self.head = max(1, round(_HEAD_PAGES * scale))
        self.size = self.head * _PAGES_PER_HEAD_PAGE
        self._countries = np.array([_quantiles(row) for row in geography.country_shares()])

        self.project = _quantiles(geography.project_shares())[self._words(rng, self.size)]
        # Each page draws part of its readers from one country: a local team, a national figure.
        self._home = self._countries[self.project, self._words(rng, self.size)]
        local_share = rng.random(self.size, np.float32) ** 3 * _MOST_LOCAL
        self._local_share = local_share.astype(np.float16)
        # Some pages, such as live results, are loaded again far more often than others.
        self.reload_share = (rng.random(self.size, np.float32) ** 3 * 0.6).astype(np.float16)
        self.page_id = np.empty(self.size, np.int32)
        for project in range(len(geography.PROJECTS)):
            in_project = self.project == project
            self.page_id[in_project] = 10 + 7 * np.arange(in_project.sum(), dtype=np.int32)

        self._top = 0.5 / self.head
        self._head_mass = (1 - self._top ** (1 - _HEAD_EXPONENT)) / (1 - _HEAD_EXPONENT)
        tail_mass = (_PAGES_PER_HEAD_PAGE ** (1 - _TAIL_EXPONENT) - 1) / (1 - _TAIL_EXPONENT)
        self._mass = self._head_mass + tail_mass
        self.daily_views = round(150 * self.head * self._mass)

    def draw_pages(self, rng: np.random.Generator, views: int) -> Array:
        beyond_head = rng.random(views) * self._mass - self._head_mass
        power = 1 - np.where(beyond_head < 0, _HEAD_EXPONENT, _TAIL_EXPONENT)
        position = (1 + beyond_head * power) ** (1 / power)
        ranks: Array = ((position - self._top) * self.head).astype(np.int64).clip(0, self.size - 1)
        return ranks

    def draw_countries(self, rng: np.random.Generator, pages: Array) -> Array:
        usual = self._countries[self.project[pages], self._words(rng, len(pages))]
        is_local = rng.random(len(pages), np.float32) < self._local_share[pages]
        return np.where(is_local, self._home[pages], usual)

    def projects(self, pages: Array) -> pa.Array:
        return pa.array(geography.PROJECTS).take(self.project[pages])

    def titles(self, pages: Array, stem: str = "Synthetic_page_") -> pa.Array:
        plain = pc.binary_join_element_wise(stem, pa.array(pages).cast(pa.string()), "")
        awkward = pa.array(pages // 2, mask=(pages % 2 == 0) | (pages >= 2 * len(_AWKWARD_TITLES)))
        return pc.coalesce(pa.array(_AWKWARD_TITLES).take(awkward), plain)

    @staticmethod
    def _words(rng: np.random.Generator, size: int) -> Array:
        return rng.integers(_QUANTILES, size=size, dtype=np.uint16)


def _quantiles(shares: Array) -> Array:
    """A table in which each index appears in proportion to its share."""
    midpoints = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return np.searchsorted(shares.cumsum(), midpoints).astype(np.uint8)

"""The metrics that a release would have on average, from the noise distribution alone.

A rate is the ratio of its expected numerator and denominator.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.stats import poisson

from dp_pageviews.dataset.noise_distribution import NoiseDistribution, distribution_of
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE, TOP, Bounds
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.tuning.histogram import Histogram

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Expected:
    t: int
    tau: int
    budget: float
    rows: float
    spurious_countries: float
    flagged: dict[str, float]
    """The rates against flagged views, by the names of report.Accuracy."""
    all_views: dict[str, float]

    def meets(self, bounds: Bounds) -> bool:
        """Each figure is taken against the baseline that the gate uses."""
        at_most = (
            (self.all_views["spurious_rate"], bounds.spurious_rate),
            (self.flagged["drop_rate"], bounds.drop_rate),
            (self.flagged["top_1000_drop_rate"], bounds.top_1000_drop_rate),
            (self.spurious_countries, bounds.spurious_countries),
        )
        accurate = self.flagged["within_50"] >= (bounds.within_50 or 0)
        return accurate and all(bound is None or found <= bound for found, bound in at_most)


def noise_with(mechanism: Mechanism, budget: float, bound: int) -> NoiseDistribution:
    """What the lower-risk countries would get with another budget, and another k or m."""
    tier = mechanism.tiers[0].model_copy(update={"budget": budget})
    changed = mechanism.model_copy(update={"contribution_bound": bound})
    return distribution_of(noise_of(changed, tier))


class Forecast:
    def __init__(self, histogram: Histogram, drop_rate_above: int) -> None:
        self._histogram = histogram
        self._above = drop_rate_above
        sizes = histogram.sizes
        self._cells = sizes["cells"].to_numpy(float)
        self._views = sizes["views"].to_numpy()
        self._admitted = {
            t: self._cells * (sizes["reach"] >= t).to_numpy() for t in histogram.pages
        }
        self._in_top = {name: _share_in_top(sizes, name) for name in ("views", "all_views")}
        self._country = pd.Categorical(histogram.by_country["country"], histogram.countries).codes

    def for_each_t(self, noise: NoiseDistribution, budget: float, tau: int) -> Iterator[Expected]:
        released = noise.at_least(tau - self._views)
        baselines = [self._weights(noise, tau, released, name) for name in self._in_top]
        for t, admitted in self._admitted.items():
            empty = self._histogram.pages[t] * len(self._histogram.countries) - admitted.sum()
            from_nothing = empty * float(noise.at_least(tau))
            rows = float(admitted @ released) + from_nothing
            flagged, all_views = (
                self._rates(weights, admitted, released, from_nothing) for weights in baselines
            )
            countries = self._spurious_countries(noise, t, tau)
            yield Expected(t, tau, budget, rows, countries, flagged, all_views)

    def _rates(
        self, weights: dict[str, Floats], admitted: Floats, released: Floats, from_nothing: float
    ) -> dict[str, float]:
        rows = admitted @ released + from_nothing
        rates = {"spurious_rate": _share(admitted @ weights["spurious"] + from_nothing, rows)}
        for name, weight in weights.items():
            if name.startswith("within"):
                rates[name] = _share(admitted @ weight, rows)
            elif "drop" in name:
                counted = self._cells @ weight
                rates[name] = _share(counted - admitted @ (weight * released), counted)
        return rates

    def _weights(
        self, noise: NoiseDistribution, tau: int, released: Floats, baseline: str
    ) -> dict[str, Floats]:
        """Returns each cell size's chance of a close count, and its weight in each drop rate."""
        true = self._histogram.sizes[baseline].to_numpy()
        weights = {}
        for percent in (10, 25, 50):
            radius = (percent * true - 1) // 100
            low, high = np.maximum(tau, true - radius), true + radius
            inside = noise.at_least(low - self._views) - noise.at_least(high + 1 - self._views)
            weights[f"within_{percent}"] = np.maximum(inside, 0)
        return weights | {
            "drop_rate": (true > self._above).astype(float),
            "top_1000_drop_rate": self._in_top[baseline],
            "drop_rate_overall": (true > 0).astype(float),
            "spurious": np.where(true == 0, released, 0),
        }

    def _spurious_countries(self, noise: NoiseDistribution, t: int, tau: int) -> float:
        """Takes a country's real rows at their mean, and its spurious ones as Poisson."""
        table = self._histogram.by_country
        size = len(self._histogram.countries)
        cells = np.where(table["reach"] >= t, table["cells"], 0)
        real = np.bincount(self._country, cells * noise.at_least(tau - table["views"]), size)
        empty = self._histogram.pages[t] - np.bincount(self._country, cells, size)
        tolerated = np.floor(real * COUNTRY_SPURIOUS_RATE / (1 - COUNTRY_SPURIOUS_RATE))
        return float(poisson.sf(tolerated, empty * noise.at_least(tau)).sum())


def _share_in_top(sizes: pd.DataFrame, baseline: str) -> Floats:
    """The share of each row's cells that is among the top ones. Ties share the last places."""
    cells = sizes.groupby(baseline)["cells"].sum().sort_index(ascending=False)
    share = ((TOP - cells.cumsum() + cells) / cells).clip(0, 1)
    return np.where(sizes[baseline] > 0, sizes[baseline].map(share), 0.0)


def _share(part: ArrayLike, whole: ArrayLike) -> float:
    return max(0.0, float(np.divide(part, whole))) if whole else 0.0

"""The statistical checks of the gate: accuracy, presence of noise, and coverage."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import binom

from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE, Bounds
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.thresholds import threshold_range
from dp_pageviews.quality.explained import (
    CHANCE,
    WARNING_CHANCE,
    Errors,
    spurious_by_country,
    with_chances,
)
from dp_pageviews.quality.report import Check, Metrics, Ratio
from dp_pageviews.quality.truth import DayTotals, Truth
from dp_pageviews.settings import InputSettings

_BOUND_CHANCE = 1e-6
_MOST_GROUPS = 10_000  # Countries or projects.
RECENT_DAYS = 7
_FEWEST_RECENT_DAYS = 3
_ODD_COUNTRY_SHARE = 0.001
_FEW_ITEMS = 0.05
_FALL = 0.5
_STEADY_TOTAL = 20  # Times τ. Smaller totals halve by chance.


def accuracy_checks(
    metrics: Metrics, bounds: Bounds, *, is_hard: bool, explained: Mapping[str, Errors]
) -> Iterator[Check]:
    """`explained` has the errors that are no fault, whatever the bound of that name."""
    suffix = "" if is_hard else "_target"
    flagged = metrics.flagged
    spurious = metrics.all_views

    for name, text, ratio in (
        ("spurious_rate", "Rows with no view", spurious.spurious_rate),
        ("drop_rate", "Large cells dropped", flagged.drop_rate),
        ("top_1000_drop_rate", "Top cells dropped", flagged.top_1000_drop_rate),
    ):
        if (bound := getattr(bounds, name)) is not None:
            yield rate_check(name, text, ratio, bound, explained.get(name), is_hard=is_hard)
    if bounds.within_50 is not None:
        near = flagged.within_50
        low = bounds.within_50 if near.total else 0  # `not_empty` reports a file without rows.
        if is_hard and near.total:
            low = float(binom.ppf(_BOUND_CHANCE, near.total, low)) / near.total
        if near.total and "within_50" in explained:
            low = min(low, (near.total - _most(explained["within_50"], is_hard)) / near.total)
        yield Check(
            name="within_50" + suffix,
            description="Counts within 50% of the truth",
            observed=near.share,
            low=low,
            is_hard=is_hard,
        )
    if bounds.spurious_countries is not None:
        by_country = spurious.spurious_by_country.items()
        yield _count_of(
            "spurious_countries" + suffix,
            f"Countries with over {COUNTRY_SPURIOUS_RATE:.0%} spurious rows",
            [code for code, r in by_country if r.share > _limit(r, COUNTRY_SPURIOUS_RATE, is_hard)],
            most=max(
                bounds.spurious_countries, _most(explained.get("spurious_countries"), is_hard)
            ),
            is_hard=is_hard,
        )


def rate_check(
    name: str, text: str, ratio: Ratio, bound: float, explained: Errors | None, *, is_hard: bool
) -> Check:
    by_noise = _most(explained, is_hard) / max(1, ratio.total)
    return Check(
        name=name if is_hard else f"{name}_target",
        description=text,
        observed=ratio.share,
        high=max(_limit(ratio, bound, is_hard), by_noise),
        is_hard=is_hard,
    )


def _most(explained: Errors | None, is_hard: bool) -> int:
    if explained is None:
        return 0
    return explained.most(CHANCE if is_hard else WARNING_CHANCE)


def _limit(ratio: Ratio, bound: float, is_hard: bool) -> float:
    """A warning compares with the bound itself. A failure leaves room for sampling chance."""
    if is_hard and ratio.total:
        return float(binom.isf(_BOUND_CHANCE, ratio.total, bound)) / ratio.total
    return bound


def expected_spurious_check(
    countries: pd.Series, pages: int, mechanism: Mechanism, rule: AdaptiveRule | None, bound: float
) -> Check:
    """Refuses a threshold that is too low for the key space. `countries` has one for each row.

    It reads only public and released figures, so it costs no privacy.
    """
    expected = 0.0
    for tier in mechanism.tiers:
        distribution = distribution_of(noise_of(mechanism, tier))
        unreleased = pages * len(tier.countries) - countries.isin(tier.countries).sum()
        expected += unreleased * float(distribution.at_least(threshold_range(tier, rule)[1]))
    ratio = Ratio(count=int(expected), total=len(countries))
    text = "Rows that noise alone is expected to make, at these thresholds"
    return rate_check("spurious_rate_expected", text, ratio, bound, None, is_hard=True)


def noise_checks(
    cells: pd.DataFrame,
    mechanism: Mechanism,
    rule: AdaptiveRule | None,
    test_cells: Mapping[str, Mapping[int, int]],
) -> Iterator[Check]:
    """Count the cells whose noise is within a radius, at three radii.

    That is done for the test cells, and for the day's cells that are at least the radius above
    every threshold. One of those is released whenever it is within the radius, so both counts are
    exactly binomial. A check reports the test cells, unless only the day's cells fail it.
    """
    for tier in mechanism.tiers if mechanism.countries else ():
        distribution = distribution_of(noise_of(mechanism, tier))
        greatest = threshold_range(tier, rule)[1]
        in_tier = cells[cells["country"].isin(tier.countries) & cells["public_views"].notna()]
        noise = (in_tier["count"] - in_tier["views"]).abs()
        histogram = test_cells.get(tier.name, {})
        test_noise = np.abs(np.repeat(list(histogram), list(histogram.values()) or 0))
        suffix = "" if tier is mechanism.tiers[0] else f"_{tier.name}_risk"
        for name, radius in (
            ("present", 0),
            ("scale", distribution.radius(0.5)),
            ("tails", distribution.radius(0.95)),
        ):
            large = noise[in_tier["views"] >= greatest + radius].to_numpy()
            of_tests, of_day = (
                _within(f"noise_{name}{suffix}", kind, sizes, radius, distribution.within(radius))
                for kind, sizes in (("test", test_noise), ("large", large))
            )
            yield of_tests if histogram and of_day.is_met else of_day
            if radius == 0 and not suffix:
                yield Check(
                    name="noise_measurable",
                    description="Cells of known noise; with too few, missing noise would pass",
                    observed=len(test_noise) or len(large),
                    low=((of_tests if histogram else of_day).high or 0) + 1,
                    is_hard=False,
                )


def _within(name: str, kind: str, sizes: NDArray[Any], radius: int, chance: float) -> Check:
    total = len(sizes)
    return Check(
        name=name,
        description=f"Of {total:,} {kind} cells, those within ±{radius} of the truth",
        observed=(sizes <= radius).sum(),
        low=total - Errors(total, total * (1 - chance)).most(),
        high=Errors(total, total * chance).most(),
    )


def coverage_checks(
    cells: pd.DataFrame, truth: Truth, mechanism: Mechanism, rule: AdaptiveRule | None
) -> Iterator[Check]:
    cells = with_chances(cells, mechanism, rule)
    spurious = spurious_by_country(truth.tally, mechanism, rule)
    released = cells[cells["count"].notna()]
    # Which small cells the truth holds depends on the noise, but only in groups that have a row.
    for column, name in (("country", "countries"), ("project", "projects")):
        chance = cells.groupby(column)["chance_dropped"].prod()
        absent = set(chance.index[chance < CHANCE / _MOST_GROUPS]) - set(released[column])
        yield _count_of(f"{name}_present", f"Absent {name} that have large counts", sorted(absent))
    found = released["country"][released["all_views"] == 0].value_counts()
    yield _count_of(
        "spurious_rows_by_country",
        "Countries with more spurious rows than noise explains",
        [
            code
            for code, rows in found.items()
            if code in spurious and rows > spurious[code].most(CHANCE / len(spurious))
        ],
    )


def trend_check(
    totals: Mapping[str, int], recent: Sequence[Mapping[str, int]], mechanism: Mechanism
) -> Check:
    fallen = [
        code
        for tier in mechanism.tiers
        for code in tier.countries
        if fell_sharply(totals.get(code, 0), [day.get(code, 0) for day in recent], tier.threshold)
    ]
    text = "Countries whose published total is under half of their recent median"
    return _count_of("country_totals_steady", text, fallen, is_hard=False)


def input_checks(tally: DayTotals, limits: InputSettings) -> Iterator[Check]:
    """Warnings alone: the draw is made, and what is bad enough to refuse was refused before it."""

    def warning(name: str, observed: float | None, text: str, **limit: Any) -> Iterator[Check]:
        if observed is not None:
            yield Check(name=name, description=text, observed=observed, is_hard=False, **limit)

    yield from warning(
        "totals_match_dump",
        tally.public_gap,
        "Share by which the views of the key space's pages differ from the dump's",
        high=limits.max_public_gap,
    )
    yield from warning(
        "no_surplus_over_dump",
        tally.public_surplus,
        "Share by which the views of the key space's pages exceed the dump's",
        high=limits.max_public_surplus,
    )
    yield from warning(
        "include_pv_varies",
        tally.flagged_share,
        "Share of views with include_pv=1, in the day or in its worst busy hour",
        high=limits.max_flagged_share,
    )
    yield from warning(
        "country_codes_known",
        tally.odd_country_share,
        "Share of views whose country code is no country's",
        high=_ODD_COUNTRY_SHARE,
    )
    yield from warning(
        "times_readable", tally.unread_time_share, "Share of views whose ts is no time", high=0.5
    )
    yield from warning(
        "item_ids_found", tally.item_share, "Share of pages that the item table has", low=_FEW_ITEMS
    )


def fell_sharply(total: int, recent: Sequence[int], threshold: int) -> bool:
    if len(recent) < _FEWEST_RECENT_DAYS:
        return False
    usual = median(recent)
    return usual >= _STEADY_TOTAL * threshold and total < _FALL * usual


def _count_of(
    name: str, text: str, offenders: Sequence[str], *, most: int = 0, is_hard: bool = True
) -> Check:
    description = f"{text}: {', '.join(offenders)}" if offenders else text
    return Check(
        name=name, description=description, observed=len(offenders), high=most, is_hard=is_hard
    )

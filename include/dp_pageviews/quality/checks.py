"""The statistical checks of the gate: accuracy, presence of noise, and coverage.

Each hard check refuses an honest day with probability at most CHANCE on each side.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from statistics import median

import pandas as pd
from scipy.stats import binom

from dp_pageviews.inputs.countries import published_against_built_in
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE, Bounds
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.thresholds import threshold_range
from dp_pageviews.quality.report import LAX_COUNTRIES, Check, Metrics, Ratio
from dp_pageviews.quality.theory import theory_of
from dp_pageviews.quality.truth import Tally, Truth
from dp_pageviews.settings import InputSettings

CHANCE = 1e-6
RECENT_DAYS = 7
_FEWEST_RECENT_DAYS = 3
_ODD_COUNTRY_SHARE = 0.001
_FEW_ITEMS = 0.05
_FALL = 0.5
_STEADY_TOTAL = 20  # Times τ. Smaller totals halve by chance.


def accuracy_checks(metrics: Metrics, bounds: Bounds, *, is_hard: bool) -> Iterator[Check]:
    """A warning compares with the bound itself. A failure leaves room for sampling chance."""
    suffix = "" if is_hard else "_target"
    flagged, spurious = metrics.flagged, metrics.all_views

    for name, text, ratio, bound in (
        ("spurious_rate", "Rows with no view", spurious.spurious_rate, bounds.spurious_rate),
        ("drop_rate", "Large cells dropped", flagged.drop_rate, bounds.drop_rate),
        (
            "top_1000_drop_rate",
            "Top cells dropped",
            flagged.top_1000_drop_rate,
            bounds.top_1000_drop_rate,
        ),
    ):
        if bound is not None:
            yield rate_check(name, text, ratio, bound, is_hard=is_hard)
    if bounds.within_50 is not None:
        near = flagged.within_50
        low = bounds.within_50
        if is_hard and near.total:
            low = float(binom.ppf(CHANCE, near.total, low)) / near.total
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
            most=bounds.spurious_countries,
            is_hard=is_hard,
        )


def rate_check(name: str, text: str, ratio: Ratio, bound: float, *, is_hard: bool) -> Check:
    return Check(
        name=name if is_hard else f"{name}_target",
        description=text,
        observed=ratio.share,
        high=_limit(ratio, bound, is_hard),
        is_hard=is_hard,
    )


def _limit(ratio: Ratio, bound: float, is_hard: bool) -> float:
    if is_hard and ratio.total:
        return float(binom.isf(CHANCE, ratio.total, bound)) / ratio.total
    return bound


def noise_checks(
    cells: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None
) -> Iterator[Check]:
    """Count the cells whose residual is within a radius, at three radii.

    Only cells at least that radius above every threshold take part. One of those is released
    whenever it is within the radius, so the count is exactly binomial.
    """
    for tier in mechanism.tiers:
        theory = theory_of(noise_of(mechanism, tier))
        greatest = threshold_range(tier, rule)[1]
        own = cells[cells["country"].isin(tier.countries) & cells["public_views"].notna()]
        residual = (own["count"] - own["views"]).abs()
        suffix = "" if tier is mechanism.tiers[0] else f"_{tier.name}_risk"
        for name, radius in (
            ("present", 0),
            ("scale", theory.radius(0.5)),
            ("tails", theory.radius(0.95)),
        ):
            near = residual[own["views"] >= greatest + radius] <= radius
            low, high = (
                binom.interval(1 - 2 * CHANCE, len(near), theory.within(radius))
                if len(near)
                else (0, 0)
            )
            yield Check(
                name=f"noise_{name}{suffix}",
                description=f"Of {len(near):,} large cells, those within ±{radius} of the truth",
                observed=near.sum(),
                low=low,
                high=high,
            )
            if radius == 0 and not suffix:
                yield Check(
                    name="noise_measurable",
                    description="Large cells; with too few, missing noise would not be noticed",
                    observed=len(near),
                    low=high + 1,
                    is_hard=False,
                )


def coverage_checks(
    cells: pd.DataFrame, truth: Truth, mechanism: Mechanism, rule: AdaptiveRule | None
) -> Iterator[Check]:
    released = cells[cells["count"].notna()]
    spurious = released["country"][released["all_views"] == 0].value_counts()
    certain_from: dict[str, int] = {}
    too_spurious = []
    for tier in mechanism.tiers:
        theory = theory_of(noise_of(mechanism, tier))
        least, greatest = threshold_range(tier, rule)
        # Leaves CHANCE for ten thousand countries and projects.
        certain_from |= dict.fromkeys(tier.countries, greatest + theory.radius(1 - 2e-4 * CHANCE))
        empty = [truth.tally.empty_cells[code] for code in tier.countries]
        limits = binom.isf(CHANCE / len(mechanism.countries), empty, theory.at_least(least))
        too_spurious += [
            code
            for code, most in zip(tier.countries, limits, strict=True)
            if spurious.get(code, 0) > most
        ]
    certain = cells[cells["views"] >= cells["country"].map(certain_from)]
    for column, name in (("country", "countries"), ("project", "projects")):
        absent = set(certain[column]) - set(released[column])
        yield _count_of(f"{name}_present", f"Absent {name} that have large counts", sorted(absent))
    yield _count_of(
        "spurious_rows_by_country",
        "Countries with more spurious rows than noise explains",
        too_spurious,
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


def input_checks(tally: Tally, limits: InputSettings) -> Iterator[Check]:
    """Warnings alone: the draw is made, and what is bad enough to refuse was refused before it."""
    for name, text, observed, low, high in (
        (
            "totals_match_dump",
            "Share by which the views of the key space's pages differ from the dump's",
            tally.public_gap,
            None,
            limits.max_public_gap,
        ),
        (
            "country_codes_known",
            "Share of views whose country code is no country's",
            tally.odd_country_share,
            None,
            _ODD_COUNTRY_SHARE,
        ),
        (
            "times_readable",
            "Share of views whose ts is no time",
            tally.unread_time_share,
            None,
            0.5,
        ),
        (
            "item_ids_found",
            "Share of pages that the item table has",
            tally.item_share,
            _FEW_ITEMS,
            None,
        ),
    ):
        if observed is not None:
            yield Check(
                name=name, description=text, observed=observed, low=low, high=high, is_hard=False
            )


def countries_check(day: date, mechanism: Mechanism) -> Check:
    text = "Countries that paths.countries publishes against the built-in lists"
    return _count_of(LAX_COUNTRIES, text, published_against_built_in(day, mechanism), is_hard=False)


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

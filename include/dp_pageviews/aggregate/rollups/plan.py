"""What a period's next version will be, from the ledger and public policy alone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from dp_pageviews.aggregate.rollups.thresholds import Term, sum_tier
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.errors import InputError, WaitingError
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.ledger.rollups import TERMS, Rollup, has_noisy_counts, published_draws
from dp_pageviews.policy.eras import name_days, today
from dp_pageviews.policy.periods import Period
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


@dataclass(frozen=True)
class RollupPlan:
    period: Period
    version: int
    draws: Mapping[date, Draw]
    fresh: list[date]
    """The days whose noisy counts are there. The others' terms come from `earlier`."""
    earlier: Rollup | None
    tiers: tuple[SumTier, ...]


def plan_rollup(
    settings: Settings, period: Period, last: Rollup | None, *, allow_gaps: bool
) -> RollupPlan | None:
    """None if `last` is up to date."""
    published = published_draws(settings, period.days)
    fresh = [day for day, draw in published.items() if has_noisy_counts(draw)]
    summed = last.draws if last else {}
    unchanged = [day for day, draw in published.items() if summed.get(day) == draw.record.sha256]
    if last and set(fresh) <= set(unchanged) and not _has_protected(settings, last, published):
        return None
    deleted = set(unchanged) - set(fresh)
    earlier = last if last and deleted and files.exists(last.path / TERMS) else None
    draws = {day: published[day] for day in sorted({*fresh, *(deleted if earlier else ())})}
    agreed = last.metadata.missing_days if last else ()
    gaps = [day for day in period.days if day not in draws and day not in agreed]
    if not draws or (gaps and not allow_gaps):
        reasons = {
            "not published": [day for day in gaps if day not in published],
            "without noisy counts, as they were drawn with roll-ups off or have expired": [
                day for day in gaps if day in published
            ],
        }
        told = "; ".join(f"{name_days(days)} {why}" for why, days in reasons.items() if days)
        advice = " To release it without them, pass --allow-gaps." if draws else ""
        raise WaitingError(f"{period} waits for its days: {told}.{advice}")
    number = last.metadata.version + 1 if last else 1
    return RollupPlan(period, number, draws, fresh, earlier, _tiers(settings, draws))


def allowed_countries(settings: Settings, draws: Mapping[date, Draw]) -> set[str]:
    """Those that every day covers, and that neither those days' lists nor today's protect."""
    allowed = []
    for day, draw in draws.items():
        mechanism = draw.record.mechanism
        if not settings.rollups.risk_tiers:
            mechanism = mechanism.model_copy(update={"tiers": mechanism.tiers[:1]})
        allowed += [still_allowed(settings, when, mechanism) for when in (day, today())]
    return set.intersection(*allowed) if allowed else set()


def _has_protected(settings: Settings, last: Rollup, published: Mapping[date, Draw]) -> bool:
    """A version that is not yet out is made again if a country has been protected since."""
    draws = {day: published[day] for day in last.draws if day in published}
    return not last.is_published and not last.metadata.countries.keys() <= allowed_countries(
        settings, draws
    )


def _tiers(settings: Settings, draws: Mapping[date, Draw]) -> tuple[SumTier, ...]:
    terms: dict[str, list[Term]] = defaultdict(list)
    for draw in draws.values():
        mechanism = draw.record.mechanism
        for tier in mechanism.tiers:
            term = (noise_of(mechanism, tier), tier.threshold)
            for code in tier.countries:
                terms[code].append(term)
    alike: dict[tuple[Term, ...], list[str]] = defaultdict(list)
    for code in sorted(allowed_countries(settings, draws)):
        alike[tuple(terms[code])].append(code)
    if not alike:
        raise InputError("No country may be published on all of those days.")
    tiers = (sum_tier(countries, own) for own, countries in alike.items())
    return tuple(sorted(tiers, key=lambda tier: tier.thresholds))

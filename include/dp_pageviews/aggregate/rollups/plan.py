"""What a period's next version will be, from the ledger and public policy alone."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.aggregate.rollups.thresholds import Term, sum_tier
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.errors import InputError, WaitingError
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.coverage import Coverage
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.ledger.rollups import TERMS, Rollup, has_noisy_counts, last_published
from dp_pageviews.policy.eras import name_days, today
from dp_pageviews.policy.periods import Period
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.publishing.area import Area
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
    settings: Settings,
    period: Period,
    published: Mapping[date, Draw],
    versions: Sequence[Rollup],
    *,
    allow_gaps: bool,
) -> RollupPlan | None:
    """None if the last of `versions` is up to date."""
    last = versions[-1] if versions else None
    fresh = [day for day, draw in published.items() if has_noisy_counts(draw)]
    coverage = Coverage(
        period,
        published={day: draw.record.sha256 for day, draw in published.items()},
        kept=fresh,
        summed=last.draws if last else {},
        has_terms=last is not None and _has_terms_for(last, [published[day] for day in fresh]),
    )
    if last and not coverage.changed and not _has_protected(settings, last, published):
        return None
    if coverage.lost and last_published(versions):
        raise WaitingError(
            f"{period} stays as it was made: the noisy counts of {name_days(coverage.lost)} "
            "have expired."
        )
    if not coverage.summable or (coverage.gaps and not allow_gaps):
        raise _waiting(coverage)
    draws = {day: published[day] for day in coverage.summable}
    number = last.metadata.version + 1 if last else 1
    earlier = last if coverage.from_terms else None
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


def _waiting(coverage: Coverage) -> WaitingError:
    reasons = {
        "not published": [day for day in coverage.gaps if day not in coverage.published],
        "without noisy counts, as they were drawn with roll-ups off or have expired": [
            day for day in coverage.gaps if day in coverage.published
        ],
    }
    told = "; ".join(f"{name_days(days)} {why}" for why, days in reasons.items() if days)
    advice = " To release it without them, pass --allow-gaps." if coverage.summable else ""
    return WaitingError(f"{coverage.period} waits for its days: {told}.{advice}")


def _has_terms_for(last: Rollup, fresh: Sequence[Draw]) -> bool:
    """Terms that go by page id are no use to a sum that must go by title."""
    keyed_on = last.metadata.keyed_on
    return files.exists(last.path / TERMS) and all(
        keyed_on in ("page_title", draw.metadata().keyed_on) for draw in fresh
    )


def _has_protected(settings: Settings, last: Rollup, published: Mapping[date, Draw]) -> bool:
    """A version that is not out, or was withdrawn, is made again without such a country."""
    if last.is_published and Area(settings).has(f"{last.period.key}.tsv"):
        return False
    return not last.metadata.countries.keys() <= allowed_countries(settings, last.among(published))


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

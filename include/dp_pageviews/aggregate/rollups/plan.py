"""What a period's next version will be, from the ledger and public policy alone."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.aggregate.rollups.thresholds import DayNoise, sum_tier
from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.errors import InputError, WaitingError
from dp_pageviews.guarantee.admission import refuse_unclaimed
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.rollup_state import RollupState, read_rollup_states
from dp_pageviews.ledger.versions import Rollup, countries_allowed_in_sum
from dp_pageviews.policy.eras import name_days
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
    """The days whose noisy counts are there. The others' counts come from `earlier`."""
    earlier: Rollup | None
    tiers: tuple[SumTier, ...]


def plan_rollup(settings: Settings, period: Period, *, allow_gaps: bool) -> RollupPlan | None:
    """Returns None if the period's last version is up to date, or if it stays down."""
    ledger = Ledger(settings)
    last = next(reversed(ledger.versions(period)), None)
    (state,) = read_rollup_states(settings, [period])
    for day in {*period.days} - {*state.published}:
        ledger.draws(day)  # A damaged day is an error, and not a gap.
    if state.stays_down:
        return None
    if last and not state.changed and not _has_protected_country(settings, last):
        return None
    if state.is_final:
        raise WaitingError(
            f"{period} stays as it was made: the noisy counts of {name_days(state.lost)} "
            "have expired."
        )
    if not state.summable or (state.gaps and not allow_gaps):
        raise _waiting(state)
    draws = {
        day: draw
        for day in state.summable
        for draw in ledger.draws(day)
        if draw.number == state.published[day].number
    }
    refuse_unclaimed(settings, period, [draw.as_summed() for draw in draws.values()])
    return RollupPlan(
        period=period,
        version=last.number + 1 if last else 1,
        draws=draws,
        fresh=state.kept,
        earlier=last if state.reused else None,
        tiers=_tiers(settings, list(draws.values())),
    )


def _waiting(state: RollupState) -> WaitingError:
    reasons = {
        "not published from this ledger": [day for day in state.gaps if day not in state.published],
        "without noisy counts, as they were drawn with roll-ups off or have expired": [
            day for day in state.gaps if day in state.published
        ],
    }
    explained = "; ".join(f"{name_days(days)} {why}" for why, days in reasons.items() if days)
    advice = " To release it without them, pass --allow-gaps." if state.summable else ""
    return WaitingError(f"{state.period} waits for its days: {explained}.{advice}")


def _has_protected_country(settings: Settings, last: Rollup) -> bool:
    """A version that is not public, or was deleted, is made again without such a country."""
    if last.is_published and files.exists(published_tsv(settings, last.key)):
        return False
    allowed = last.allowed_countries(settings, Ledger(settings).draws)
    return not last.metadata().countries.keys() <= allowed


def _tiers(settings: Settings, draws: Sequence[Draw]) -> tuple[SumTier, ...]:
    noises: dict[str, list[DayNoise]] = defaultdict(list)
    for draw in draws:
        mechanism = draw.record.mechanism
        for tier in mechanism.tiers:
            noise = (noise_of(mechanism, tier), tier.threshold)
            for code in tier.countries:
                noises[code].append(noise)
    alike: dict[tuple[DayNoise, ...], list[str]] = defaultdict(list)
    for code in sorted(countries_allowed_in_sum(settings, draws)):
        alike[tuple(noises[code])].append(code)
    if not alike:
        raise InputError("No country may be published on all of those days.")
    tiers = (sum_tier(countries, days) for days, countries in alike.items())
    return tuple(sorted(tiers, key=lambda tier: tier.thresholds))

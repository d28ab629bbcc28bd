"""The countries that a release may show, as the protection lists stand now."""

from collections.abc import Sequence

from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.policy.eras import today
from dp_pageviews.policy.periods import Period, ReleaseKey
from dp_pageviews.settings import Settings


def allowed_countries(settings: Settings, key: ReleaseKey, draws: Sequence[Draw]) -> set[str]:
    """A roll-up needs a country to be allowed on each of its days, and today."""
    is_rollup, allowed = isinstance(key, Period), []
    for draw in draws:
        mechanism = draw.record.mechanism
        if is_rollup and not settings.rollups.risk_tiers:
            mechanism = mechanism.model_copy(update={"tiers": mechanism.tiers[:1]})
        days = (draw.key, today()) if is_rollup else (draw.key,)
        allowed += [still_allowed(settings, day, mechanism) for day in days]
    return set.intersection(*allowed) if allowed else set()

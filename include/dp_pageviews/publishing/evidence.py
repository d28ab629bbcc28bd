"""What a day has cost, by the ledger and the download area together."""

from datetime import date

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.spending import all_costs, costs_behind
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.publishing.area import Area
from dp_pageviews.settings import Settings


def costs_so_far(settings: Settings, day: date) -> tuple[list[Cost], set[str]]:
    """The costs, and the checksums of the published draws among them."""
    area, draws = Area(settings), Ledger(settings).draws(day)
    history, public = area.history(day), area.metadata(day)
    stated = {public.sha256: costs_behind(public)} if public else {}
    stated |= {claim.sha256: list(claim.costs) for claim in history.claims.values() if claim.costs}
    return all_costs(plan_for(settings, day), draws, history.published, stated), history.published

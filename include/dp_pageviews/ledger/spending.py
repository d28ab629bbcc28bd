"""What the ledger says that a day has cost, also where an earlier version stored less."""

from collections.abc import Sequence

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, Era, era_of
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.settings import CurrentEraSettings, paper_eras


def costs_in_ledger(draws: Sequence[Draw]) -> list[Cost]:
    """Of the last of a day's draws and of all before it, whether or not their records are here."""
    known = {draw.number: draw.cost for draw in draws}
    if not draws or len(known) == draws[-1].number:
        return list(known.values())
    stated = costs_behind(draws[-1].metadata(), list(known.values()))
    return [known.get(cost.draw, cost) for cost in stated]


def costs_behind(metadata: Metadata, known: Sequence[Cost] = ()) -> list[Cost]:
    """Of the file's draw and of all before it."""
    if metadata.costs:
        return list(metadata.costs)
    # Format 1 gives only a sum of the earlier draws, in units that it does not name.
    costs = {cost.draw: cost for cost in known}
    costs.setdefault(metadata.draw, Cost.of(metadata.mechanism, metadata.draw))
    lost = [number for number in range(1, metadata.draw) if number not in costs]
    remainders = _unexplained_by(list(costs.values()), metadata)
    if not remainders:
        for number in lost:
            costs[number] = paper_cost(era_of(metadata.day)).model_copy(update={"draw": number})
    for position, remainder in enumerate(remainders):
        sharing = lost[position :: len(remainders)]  # The kinds of noise take turns.
        for number in sharing:
            share = remainder.budget / len(sharing)
            costs[number] = remainder.model_copy(update={"draw": number, "budget": share})
    return [costs[number] for number in sorted(costs)]


def _unexplained_by(known: Sequence[Cost], metadata: Metadata) -> list[Cost]:
    """For each kind of noise, the part of the stated total that the known draws did not spend."""
    era = era_of(metadata.day)
    hourly_era = HISTORICAL if era is CURRENT else era
    total = metadata.total_budget
    remainders = []
    for paper, stated in (
        (paper_cost(CURRENT), total.rho),
        (paper_cost(hourly_era), total.epsilon),
    ):
        same_kind = [cost for cost in known if cost.noise == paper.noise]
        rest = round(stated - sum(cost.budget for cost in same_kind), 9)
        if rest > 0:
            bound = min(cost.contribution_bound for cost in (paper, *same_kind))
            remainders.append(
                paper.model_copy(update={"budget": rest, "contribution_bound": bound})
            )
    return remainders


def paper_cost(era: Era) -> Cost:
    """What is assumed of a draw whose record is lost."""
    paper = paper_eras()[era.name]
    if isinstance(paper, CurrentEraSettings):
        return Cost(
            draw=0,
            noise="discrete_gaussian",
            contribution_bound=paper.client_max_pages,
            budget=paper.rho,
            assumed=True,
        )
    return Cost(
        draw=0,
        noise="two_sided_geometric",
        contribution_bound=paper.protected_views,
        budget=paper.epsilon,
        assumed=True,
    )

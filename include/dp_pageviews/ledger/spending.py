"""What a day has cost, and what a redraw would add.

The download area counts too, since a ledger can be lost or restored from an old backup.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import UsageError
from dp_pageviews.ledger.client_bound import with_k_of_at_least
from dp_pageviews.ledger.draws import COUNTED, Counted, Draw, Record, Redraw
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, Era, era_of
from dp_pageviews.policy.guarantee import Cost, total_of, units_of
from dp_pageviews.policy.mechanism import Budget, Mechanism
from dp_pageviews.settings import CurrentEraSettings, paper_eras


@dataclass(frozen=True)
class RedrawProposal:
    plan: Plan
    number: int
    spent: Budget
    """Restated in the unit of `plan`."""

    @property
    def total(self) -> Budget:
        return self.spent + self.plan.mechanism.budget

    def confirmed(self, reason: str, by: str) -> Redraw:
        if not reason.strip():
            raise UsageError("A redraw needs a reason.")
        return Redraw(reason=reason, confirmed_by=by, confirmed_total=self.total)


def propose(plan: Plan, earlier: Sequence[Cost]) -> RedrawProposal:
    if not earlier:
        raise UsageError(f"{plan.day} has never been drawn. Use `dp-pageviews run`.")
    if any(cost.unit != plan.mechanism.unit and not cost.assumed for cost in earlier):
        raise UsageError(
            f"{plan.day} was drawn to protect another unit, a device or a visitor. The costs of "
            "the two cannot be added up, so it cannot be redrawn in this way."
        )
    plan = with_k_of_at_least(plan, units_of(earlier).get("discrete_gaussian", 0))
    unit = {plan.mechanism.noise: plan.mechanism.contribution_bound}
    return RedrawProposal(plan, len(earlier) + 1, total_of(earlier, unit))


def uncounted(draws: Sequence[Draw], published: set[str]) -> int:
    """How many of the draws with these checksums the last of `draws` does not account for."""
    unknown = published - {draw.record.sha256 for draw in draws}
    if unknown and draws and (counted := Counted.load(draws[-1].path / COUNTED)):
        return len(unknown - set(counted.checksums))
    return uncounted_by_number([draw.record for draw in draws], published)


def uncounted_by_number(records: Sequence[Record], published: set[str]) -> int:
    """Version 0.1 left only gaps in its numbering, to show the draws that it knew of."""
    unknown = published - {record.sha256 for record in records}
    return max(0, len(unknown) + len(records) - (records[-1].number if records else 0))


def costs_in_ledger(draws: Sequence[Draw]) -> list[Cost]:
    """Of the last of a day's draws and of all before it, whether or not their records are here."""
    if not draws:
        return []
    known = [Cost.of(draw.record.mechanism, draw.record.number) for draw in draws]
    return known if len(known) == known[-1].draw else costs_behind(draws[-1].metadata(), known)


def costs_behind(metadata: Metadata, known: Sequence[Cost] = ()) -> list[Cost]:
    """Version 1 gives only a sum of the earlier draws, in units that it does not name."""
    if metadata.costs:
        return list(metadata.costs)
    costs = {cost.draw: cost for cost in (*known, Cost.of(metadata.mechanism, metadata.draw))}
    lost = [number for number in range(1, metadata.draw) if number not in costs]
    era, total = era_of(metadata.day), metadata.total_budget
    kinds = []
    for paper, stated in (
        (_paper_cost(CURRENT), total.rho),
        (_paper_cost(era, hourly=True), total.epsilon),
    ):
        same = [cost for cost in costs.values() if cost.noise == paper.noise]
        if (rest := round(stated - sum(cost.budget for cost in same), 9)) > 0:
            bound = min(cost.contribution_bound for cost in (paper, *same))
            kinds.append(paper.model_copy(update={"budget": rest, "contribution_bound": bound}))
    assumed = list(zip(lost, cycle(kinds or [_paper_cost(era)]), strict=False))
    for number, kind in assumed:
        share = kind.budget / sum(other is kind for _, other in assumed) if kinds else kind.budget
        costs[number] = kind.model_copy(update={"draw": number, "budget": share})
    return [costs[number] for number in sorted(costs)]


def all_costs(
    plan: Plan, draws: Sequence[Draw], published: set[str], stated: Mapping[str, Sequence[Cost]]
) -> list[Cost]:
    """The ledger's draws, and those that only the area remembers. `plan` is the day's usual one.

    `stated` has the day's costs up to each published draw that still says so, by its checksum.
    """
    costs, in_ledger = costs_in_ledger(draws), {draw.record.sha256 for draw in draws}
    if lost := uncounted(draws, published):
        # The two histories may overlap. Adding them can overstate the cost, never understate it.
        theirs = max(
            (found for sha, found in stated.items() if sha not in in_ledger), key=len, default=()
        )
        costs, lost = [*costs, *theirs], lost - len(theirs)
    costs += [_most_costly(plan.era, plan.mechanism)] * lost
    return [cost.model_copy(update={"draw": n}) for n, cost in enumerate(costs, start=1)]


def _most_costly(era: Era, usual: Mechanism) -> Cost:
    """For a draw known only by its checksum: today's settings or the paper's."""
    todays = Cost.of(usual, 0).model_copy(update={"assumed": True})
    return max(todays, _paper_cost(era), key=lambda cost: cost.restated(1))


def _paper_cost(era: Era, *, hourly: bool = False) -> Cost:
    paper = paper_eras()[(HISTORICAL if hourly and era is CURRENT else era).name]
    if isinstance(paper, CurrentEraSettings):
        values = ("discrete_gaussian", paper.client_max_pages, paper.rho)
    else:
        values = ("two_sided_geometric", paper.protected_views, paper.epsilon)
    fields = dict(zip(("noise", "contribution_bound", "budget"), values, strict=True))
    return Cost.model_validate({"draw": 0, "assumed": True, **fields})

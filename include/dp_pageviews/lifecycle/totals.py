"""What a day has cost and guarantees.

The download area counts as well as the ledger, since a ledger can be lost or restored from an old
backup, and another home may publish in the same area.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import TypeVar

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import metadata_of_import
from dp_pageviews.ledger.spending import costs_behind, costs_in_ledger, paper_cost
from dp_pageviews.lifecycle.claims import History, is_checksum
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import Cost, units_of
from dp_pageviews.settings import Settings

M = TypeVar("M", bound=FileMetadata)


def costs_so_far(settings: Settings, day: date) -> tuple[list[Cost], set[str]]:
    """The cost of every draw of the day, and the names of the published ones."""
    history = History(settings, day)
    draws = Ledger(settings).draws(day)
    costs = costs_in_ledger(draws)
    unknown = history.uncounted_by(draws)

    # Costs without an id may be in both lists. That can overstate the total, never understate it.
    known_ids = {cost.draw_id for cost in costs} - {None}
    others = [cost for cost in _stated_costs(history, unknown) if cost.draw_id not in known_ids]
    costs += others
    for name in _without_stated_cost(unknown, others):
        costs.append(_assumed_cost(settings, day, name))
    copy = metadata_of_import(settings, day)
    if copy and copy.draw_id not in {cost.draw_id for cost in costs}:  # The area has lost it.
        costs += copy.costs
    numbered = [cost.model_copy(update={"draw": n}) for n, cost in enumerate(costs, start=1)]
    return numbered, history.published


def _stated_costs(history: History, names: set[str]) -> Sequence[Cost]:
    """The longest list that the area has for any of these draws. It includes the shorter ones."""
    lists = [claim.costs for claim in history.claims.values() if claim.name in names]
    lists += [tuple(m.stated_costs) for m in history.all_metadata if m.own_draw_id in names]
    public = history.public_metadata
    if isinstance(public, Metadata):
        has_lost_checksum = public.draw_id is None and public.is_edited
        if names & {public.draw_id, public.sha256} or (names and has_lost_checksum):
            lists.append(tuple(costs_behind(public)))
    return max(lists, key=len, default=())


def _without_stated_cost(names: set[str], stated: Sequence[Cost]) -> list[str]:
    ids = {name for name in names if not is_checksum(name)}
    # A checksum cannot be matched with a cost, so those are only counted.
    unmatched_costs = [cost for cost in stated if cost.draw_id not in ids]
    checksums = sorted(names - ids)[len(unmatched_costs) :]
    return [*sorted(ids - {cost.draw_id for cost in stated}), *checksums]


def _assumed_cost(settings: Settings, day: date, name: str) -> Cost:
    """For a draw of which only the name is left: today's settings or the paper's, if costlier."""
    plan = plan_for(settings, day)
    candidates = (Cost.of(plan.mechanism, 0), paper_cost(plan.era))
    costlier = max(candidates, key=lambda cost: cost.restated(1))
    draw_id = None if is_checksum(name) else name
    return costlier.model_copy(update={"assumed": True, "draw_id": draw_id})


def restated(metadata: M, ledger: Ledger) -> M:
    """Versions 0.1 and 0.2 could state a day's total in a wrong unit. This corrects it."""
    if not isinstance(metadata, Metadata):  # No other kind of file was theirs to misstate.
        return metadata
    stated_units = {each.noise: each.contribution_bound for each in metadata.guarantees}
    if stated_units and stated_units == units_of(metadata.costs):
        return metadata
    known = []
    with suppress(InputError):  # Another day's damage is not this day's.
        draws = ledger.draws(metadata.day) if metadata.draw > 1 else []
        draws = [draw for draw in draws if draw.number <= metadata.draw]
        if draws and draws[-1].sha256 == metadata.sha256:
            known = [draw.cost for draw in draws]
    return metadata.with_costs(costs_behind(metadata, known))

"""The totals of earlier releases: 0.1 gave no costs, and 0.1 and 0.2 could use a wrong unit."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.guarantee.entries import stored_entries
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, Era, era_of
from dp_pageviews.policy.guarantee import Cost, units_of
from dp_pageviews.settings import CurrentEraSettings, Settings, paper_eras

M = TypeVar("M", bound=FileMetadata)


def lacks_earlier_costs(metadata: FileMetadata) -> bool:
    """Whether it is a redraw's JSON that gives only a sum of the day's draws."""
    return isinstance(metadata, Metadata) and metadata.draw > 1 and not metadata.costs


def is_total_unknown(settings: Settings, metadata: FileMetadata) -> bool:
    """Whether the JSON needs the day's journal for its total, and that is damaged."""
    if not lacks_earlier_costs(metadata):
        return False
    try:
        stored_entries(settings, metadata.key)
    except InputError:
        return True
    return False


def as_journal_shows(settings: Settings, metadata: M) -> M:
    """Returns the JSON with its own costs added up rightly, by the download area alone."""
    known: list[Cost] = []
    if lacks_earlier_costs(metadata):
        with suppress(InputError):  # A damaged journal must not block the index of other days.
            for entry in stored_entries(settings, metadata.key).values():
                known = [cost for cost in entry.costs if cost.draw <= metadata.number] or known
    return with_true_total(metadata, known)


def with_true_total(metadata: M, known: Sequence[Cost]) -> M:
    """`known` are the costs of the day's draws, as far as they are recorded elsewhere."""
    if not isinstance(metadata, Metadata):  # No other kind of file was misstated.
        return metadata
    stated_units = {each.noise: each.contribution_bound for each in metadata.guarantees}
    if stated_units and stated_units == units_of(metadata.costs):
        return metadata
    return metadata.with_costs(costs_stated_by(metadata, known))


def costs_stated_by(metadata: FileMetadata, known: Sequence[Cost] = ()) -> list[Cost]:
    """Returns the costs of the file's draw and of all before it."""
    if metadata.stated_costs or not isinstance(metadata, Metadata):
        return list(metadata.stated_costs)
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
    """Returns the part of the stated total that the known draws did not spend, by kind of noise."""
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
            changes = {"budget": rest, "contribution_bound": bound}
            remainders.append(paper.model_copy(update=changes))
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

"""The two cases in which another file may take an import's place.

A copy with the same counts shows nothing new, so its item ids are welcome. An empty file may have
been a failed download. If its JSON showed it to be a draw, its cost stays, and the new cost adds.
"""

from collections.abc import Sequence
from datetime import date

from dp_pageviews.dataset.file_metadata import fields_of, lines_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.guarantee.entries import Entry, costs_of
from dp_pageviews.guarantee.imports import known_import
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.imports import Import
from dp_pageviews.policy.guarantee import Cost, new_draw_id, next_number
from dp_pageviews.settings import Settings

_ITEM = 5  # Its position, in a row that has seven columns.


def import_to_replace(
    settings: Settings, day: date, journal: Journal, content: bytes
) -> Import | None:
    known = known_import(settings, day, journal)
    if known is None or len(content) <= len(known.counts):
        return None
    if known.counts:
        adds_items = _number_of_items(content) > _number_of_items(known.counts)
        return known if adds_items and has_same_counts(content, known.counts) else None
    public = journal.public_metadata
    is_empty_here = not isinstance(public, Metadata) or public.is_empty_import
    is_first = journal.replacement_id is None
    return known if known.metadata.is_empty_import and is_empty_here and is_first else None


def has_same_counts(one: bytes, other: bytes) -> bool:
    """They may differ in their item ids, their line ends and the order of their rows."""
    return one.count(b"\n") == other.count(b"\n") and _cells(one) == _cells(other)


def in_place_of(journal: Journal, old: Metadata, new: Metadata) -> Metadata:
    """Returns the new file's JSON, which states all that the old one cost too."""
    assert old.imported
    if not old.is_empty_import:
        return with_highest_costs(old, new)
    spent = costs_of([Entry(costs=old.costs), Entry(costs=tuple(journal.costs))])
    if old.imported.is_surely_a_draw or journal.has_empty_draw:
        new = new.with_costs(_after(spent, new.costs)).with_origin(empty_draws=len(spent))
    else:
        new = new.with_costs(costs_of([Entry(costs=tuple(spent)), Entry(costs=new.costs)]))
    return new.with_origin(replacement_id=new_draw_id())


def own_costs(metadata: Metadata) -> tuple[Cost, ...]:
    """Returns the costs of an imported file, without those of an empty draw before it."""
    assert metadata.imported
    return metadata.costs[metadata.imported.empty_draws or 0 :]


def with_highest_costs(old: Metadata, new: Metadata) -> Metadata:
    """Both describe the same counts. Returns `new`, with all that either has stated."""
    assert old.imported
    empty_draws = old.imported.empty_draws
    own = costs_of([Entry(costs=own_costs(old)), Entry(costs=new.costs)])
    new = new.with_costs(_after(old.costs[: empty_draws or 0], own))
    return new.with_origin(replacement_id=old.replacement_id, empty_draws=empty_draws)


def _after(earlier: Sequence[Cost], later: Sequence[Cost]) -> list[Cost]:
    shift = max(0, next_number(earlier) - later[0].draw)
    return [*earlier, *(cost.model_copy(update={"draw": cost.draw + shift}) for cost in later)]


def _cells(content: bytes) -> list[list[str]]:
    """The country's name is left out, since a byte order mark may stand before it."""
    rows = (fields_of(line) for line in lines_of(content))
    return sorted([*fields[1:_ITEM], fields[-1].strip()] for fields in rows)


def _number_of_items(content: bytes) -> int:
    rows = (fields_of(line) for line in lines_of(content))
    return sum(len(fields) > _ITEM + 1 and fields[_ITEM] != "" for fields in rows)

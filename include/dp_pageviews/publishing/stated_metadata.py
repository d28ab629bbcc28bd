"""A table's JSON as it is published: as it was committed, with what has become known since."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.guarantee.recovery.lost_entries import committed_json, in_true_unit
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.tables import StoredTable
from dp_pageviews.ledger.versions import Version
from dp_pageviews.policy.guarantee import Cost, is_at_least
from dp_pageviews.settings import Settings

M = TypeVar("M", bound=FileMetadata)


def metadata_to_publish(
    ledger: Ledger,
    table: StoredTable[FileMetadata],
    versions: Sequence[Version],
    public: FileMetadata | None,
    *,
    is_public: bool,
) -> bytes:
    """`versions` are the key's, up to the table's own. `public` is the key's JSON as it stands."""
    content = committed_json(table, ledger, is_public=is_public)
    # A bound that held back an earlier version has had its effect, even if it is gone now.
    checks = set(public.checks_outside_delta if public else ())
    for version in versions:
        with suppress(InputError):  # An earlier version's damage must not block this one.
            if verdict := version.verdict:
                checks.update(verdict.checks_outside_delta)
    if not checks:
        return content
    stated = table.metadata_type.from_bytes(content, table.metadata_file)
    return stated.updated(checks_outside_delta=tuple(sorted(checks))).to_bytes()


def stating(settings: Settings, metadata: M, costs: Sequence[Cost]) -> M:
    """The JSON as it is, unless it states less than these costs."""
    if is_at_least(in_true_unit(metadata, Ledger(settings)).stated_costs, costs):
        return metadata
    return metadata.with_costs(costs)

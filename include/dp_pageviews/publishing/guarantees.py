"""What a day has cost and guarantees, also where an earlier version stated that wrongly."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.spending import all_costs, costs_behind
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import Cost, protected_by, total_of, units_of
from dp_pageviews.privacy.accounting import guarantees_of
from dp_pageviews.publishing.claims import History
from dp_pageviews.publishing.dataset_folder import DatasetFolder
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


def costs_so_far(settings: Settings, day: date) -> tuple[list[Cost], set[str]]:
    """By the ledger and the download area together, with the checksums of the published draws."""
    history, public = History(settings, day), DatasetFolder.of(settings, day).metadata(day)
    stated = {public.sha256: costs_behind(public)} if public else {}
    stated |= {claim.sha256: list(claim.costs) for claim in history.claims.values() if claim.costs}
    draws = Ledger(settings).draws(day)
    return all_costs(plan_for(settings, day), draws, history.published, stated), history.published


def guarantee_fields(costs: Sequence[Cost]) -> dict[str, Any]:
    return {
        "protects": protected_by(costs),
        "total_budget": total_of(costs),
        "costs": tuple(costs),
        "guarantees": guarantees_of(costs),
    }


def restated(metadata: Metadata, ledger: Ledger) -> Metadata:
    """In the latest version, and true."""
    stated_units = {each.noise: each.contribution_bound for each in metadata.guarantees}
    if stated_units and stated_units == units_of(metadata.costs):
        return metadata
    known = []
    with suppress(InputError):  # Another day's damage is not this day's.
        draws = ledger.draws(metadata.day) if metadata.draw > 1 else []
        records = [draw.record for draw in draws if draw.record.number <= metadata.draw]
        if records and records[-1].sha256 == metadata.sha256:
            known = [Cost.of(record.mechanism, record.number) for record in records]
    fields = guarantee_fields(costs_behind(metadata, known))
    return metadata.model_copy(update={"format_version": 2, **fields})


def metadata_to_publish(draw: Draw, ledger: Ledger, *, is_public: bool) -> bytes:
    """As it was drawn, unless that is false and nobody has seen it yet."""
    content = draw.metadata_bytes()
    stated = Metadata.from_bytes(content, draw.metadata_file)
    true = restated(stated, ledger)
    if (true.protects, true.total_budget) == (stated.protects, stated.total_budget):
        return content
    corrected = draw.path / "metadata-restated.json"
    if not is_public:
        true.save(corrected)
    return files.read(corrected) or content

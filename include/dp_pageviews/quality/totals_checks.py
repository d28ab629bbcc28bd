"""What the gate checks of a day's totals. It reads no true count, so a refusal reveals nothing."""

from collections.abc import Iterator

import pandas as pd

from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.policy.mechanism import EVERYWHERE, Mechanism
from dp_pageviews.quality.checks import noise_checks
from dp_pageviews.quality.findings import Findings, Rows
from dp_pageviews.quality.report import Check
from dp_pageviews.quality.truth import DayTotals
from dp_pageviews.settings import Settings

_NO_CELLS = pd.DataFrame({"country": [], "public_views": [], "count": [], "views": []})


def totals_findings(
    settings: Settings, draw: Draw, metadata: TotalsMetadata, text: pd.DataFrame
) -> Findings | None:
    tally = DayTotals.load(draw.truth / "tally.json")
    if tally is None:
        return None
    mechanism, table, key = draw.record.mechanism, text["table"], text["key"]
    has_fitting_key = (
        (table.eq("visitors") & key.eq(""))
        | (table.eq("country") & key.isin(mechanism.tiers[0].countries))
        | (table.eq("page") & key.str.startswith("/").astype(bool))
    )
    rows = Rows(
        text.assign(
            key=table + " " + key,
            country_code=key.where(table == "country", EVERYWHERE),
            in_key_space=has_fitting_key & table.isin([part.table for part in mechanism.totals]),
        ),
        metadata.described_columns(by_title=False),
        may_be_empty=False,
        allowed_countries={EVERYWHERE, *draw.record.mechanism.countries},
        has_thresholds=False,
    )
    return Findings(rows, list(_checks(mechanism, tally, table)))


def _checks(mechanism: Mechanism, tally: DayTotals, tables: pd.Series) -> Iterator[Check]:
    for part in mechanism.totals:
        of_table = mechanism.of_total(part)
        keys = tally.pages if part.table == "page" else len(of_table.countries)
        yield Check(
            name=f"{part.table}_has_every_key",
            description="Rows, of which there must be one for each public key",
            observed=(tables == part.table).sum(),
            low=keys,
            high=keys,
        )
        for check in noise_checks(_NO_CELLS, of_table, None, tally.test_noise):
            yield check.model_copy(update={"name": f"{part.table}_{check.name}", "is_hard": True})

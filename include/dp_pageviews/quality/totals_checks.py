"""What the gate checks of a day's totals. It reads no true count, so a refusal reveals nothing."""

from collections.abc import Iterator

import pandas as pd

from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.ledger.draws import Draw
from dp_pageviews.policy.mechanism import EVERYWHERE, Mechanism
from dp_pageviews.policy.page_paths import KEY_IN_TOTALS
from dp_pageviews.policy.totals import TABLES, TotalsTable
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
    mechanism = draw.record.mechanism
    in_key_space = pd.Series(False, text.index)
    country_code = pd.Series(EVERYWHERE, text.index)
    for part in mechanism.totals:
        table = TABLES[part.table]
        is_own = text["table"].eq(table.name)
        in_key_space |= is_own & _are_keys_of(table, mechanism, text["key"])
        if table.is_by_country:
            country_code = country_code.mask(is_own, text["key"])
    rows = Rows(
        text.assign(
            key=text["table"] + " " + text["key"],
            country_code=country_code,
            in_key_space=in_key_space,
        ),
        metadata.described_columns(by_title=False),
        may_be_empty=False,
        allowed_countries={EVERYWHERE, *mechanism.countries},
        has_thresholds=False,
    )
    return Findings(rows, list(_checks(mechanism, tally, text["table"])))


def _are_keys_of(table: TotalsTable, mechanism: Mechanism, keys: pd.Series) -> pd.Series:
    if isinstance(table.keys, tuple):
        return keys.isin(mechanism.fixed_keys(table))
    if table.is_by_country:
        return keys.isin(mechanism.tiers[0].countries)
    return keys.str.fullmatch(KEY_IN_TOTALS).astype(bool)


def _number_of_keys(table: TotalsTable, mechanism: Mechanism, tally: DayTotals) -> int | None:
    if isinstance(table.keys, tuple):
        return len(mechanism.fixed_keys(table))
    if table.is_by_country:
        return len(mechanism.tiers[0].countries)
    return tally.pages


def _checks(mechanism: Mechanism, tally: DayTotals, tables: pd.Series) -> Iterator[Check]:
    for part in mechanism.totals:
        of_table = mechanism.of_total(part)
        keys = _number_of_keys(TABLES[part.table], mechanism, tally)
        yield Check(
            name=f"{part.table}_has_every_key",
            description="Rows, of which there must be one for each public key",
            observed=(tables == part.table).sum(),
            low=keys,
            high=keys,
        )
        for check in noise_checks(_NO_CELLS, of_table, None, tally.test_noise):
            yield check.model_copy(update={"name": f"{part.table}_{check.name}", "is_hard": True})

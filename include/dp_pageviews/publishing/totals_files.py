"""The TSV and JSON of a day's totals, made from their noisy rows and from the day's own JSON."""

import pandas as pd

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.dataset.totals_metadata import TOTALS, TotalsMetadata
from dp_pageviews.ledger.tables import NewTable
from dp_pageviews.policy.totals import TABLES
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.storage.stored import sha256


def totals_files(rows: pd.DataFrame, day: Metadata) -> NewTable:
    lines = rows[["table", "key", "count"]].itertuples(index=False, name=None)
    counts = "".join(f"{table}\t{key}\t{count}\n" for table, key, count in lines).encode()
    noises = {}
    for part in day.mechanism.totals:
        mechanism = day.mechanism.of_total(part)
        noises[part.table] = distribution_of(noise_of(mechanism, mechanism.tiers[0]))
    codes = rows["key"][rows["table"].isin([t.name for t in TABLES.values() if t.is_by_country])]
    metadata = TotalsMetadata(
        day=day.day,
        site=day.site,
        synthetic=day.synthetic,
        draw=day.draw,
        draw_id=day.draw_id,
        protects=day.protects,
        budget=day.budget,
        total_budget=day.total_budget,
        costs=day.costs,
        guarantees=day.guarantees,
        max_pages=day.mechanism.contribution_bound,
        standard_deviations={name: round(n.standard_deviation, 2) for name, n in noises.items()},
        intervals_95={name: noise.radius(0.95) for name, noise in noises.items()},
        countries={code: day.countries[code] for code in codes},
        rows=len(rows),
        bytes=len(counts),
        sha256=sha256(counts),
        software_version=day.software_version,
    )
    return NewTable(TOTALS, counts, metadata)

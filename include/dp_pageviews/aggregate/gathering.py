"""Picking the truth out of the census, without bringing its small cells to the driver."""

import pandas as pd
from pyspark.sql import functions as F

from dp_pageviews.aggregate.census import Census
from dp_pageviews.plan import Plan
from dp_pageviews.policy.bounds import TOP
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.quality.truth import Tally, Truth


def gather_truth(census: Census, plan: Plan, released: pd.DataFrame) -> Truth:
    countries = plan.mechanism.countries
    cells = census.cells.where(F.col("page_id").isNotNull()).drop("cells")
    publishable = F.col("country").isin(*countries)
    keys = cells.sparkSession.createDataFrame(
        released[CELL].assign(released=True),
        "project string, page_id long, country string, released boolean",
    )
    wanted = F.col("released").isNotNull() | (
        (F.col("all_views") >= census.large_from) & publishable
    )
    parts = [cells.join(F.broadcast(keys), CELL, "left").where(wanted).drop("released").toPandas()]

    totals = census.totals[census.totals["country"].isin(countries)]
    if totals["large_cells"].sum() < TOP:
        for baseline in ("views", "all_views"):
            top = cells.where(publishable).orderBy(F.desc(baseline), *CELL).limit(TOP)
            parts.append(top.toPandas())

    inside = totals[totals["in_key_space"].astype(bool)].set_index("country")[
        "cells_with_all_views"
    ]
    return Truth(
        pd.concat(parts).drop_duplicates(CELL).astype({"public_views": float}),
        released[[*PAGE, "public_views"]].drop_duplicates(),
        Tally(
            cells_with_views=int(totals["cells_with_views"].sum()),
            cells_with_all_views=int(totals["cells_with_all_views"].sum()),
            empty_cells={code: census.pages - int(inside.get(code, 0)) for code in countries},
            drop_rate_above=plan.parameters.drop_rate_above,
        ),
    )

"""Totals that are made without Spark, for testing what comes after the draw."""

from dataclasses import replace
from functools import partial

import pandas as pd

from dp_pageviews import steps
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.totals import TABLES
from dp_pageviews.publishing.totals_files import totals_files
from tests.support.draws import Drawer, store, with_verdict
from tests.support.inputs import small_cells
from tests.support.lookup import COLUMNS

ALL_SHARES = (
    "shares = { visitors = 0.04, country = 0.1, referrer = 0.08, device = 0.04, depth = 0.04, "
    "page = 0.55, page_country = 0.15 }"
)
TOTALS_ON = "[totals]\nenabled = true\n[eras.current]\nclient_max_pages = 3\n"


def publish_totals(settings, day, visitors, countries, pages, cells=(), **other_tables):
    plan = plan_for(settings, day)
    rows = [("visitors", "", visitors)]
    rows += [("country", code, countries.get(code, 0)) for code in plan.mechanism.countries]
    for name, counts in other_tables.items():
        rows += [(name, key, counts.get(key, 0)) for key in sorted(TABLES[name].keys)]
    rows += [("page", path, count) for path, count in sorted(pages.items())]
    table = partial(totals_files, pd.DataFrame(rows, columns=["table", "key", "count"]))
    aggregate = replace(Drawer(plan, small_cells()).draw(), other_tables=[table])
    with_verdict(store(settings, plan, aggregate, pd.DataFrame(cells, columns=COLUMNS)))
    steps.publish(settings, day)

"""A new table of totals needs only its declaration, and a column with its key."""

import gzip
import json

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from dp_pageviews import steps
from dp_pageviews.policy.totals import TABLES, TotalsTable
from dp_pageviews.settings.sections import shares_model
from dp_pageviews.sources.logs import source
from dp_pageviews.sources.logs.loaded_day import loaded_views
from tests.support.homes import DAY
from tests.support.lookup import loaded, static_server
from tests.support.site import covering, line, log_of, site_home
from tests.support.totals import TOTALS_ON

REGION = TotalsTable(
    name="region",
    label="Regions",
    keys=("America", "Asia"),
    key_column="region",
    counts_visitors=True,
    default_share=0.015,
)


def with_regions(settings, day):
    """Europe is not among the table's keys."""
    for views in loaded_views(settings, day):
        region = pc.if_else(pc.equal(views["country"], "US"), "America", "Europe")
        yield views.append_column("region", region.cast(pa.string()))


def test_a_trial_table_reaches_the_files_and_the_dashboard(spark, tmp_path, monkeypatch, tab):
    monkeypatch.setitem(TABLES, REGION.name, REGION)
    monkeypatch.setattr(source, "loaded_views", with_regions)
    home = site_home(tmp_path, f"logs = 'access.log'\n{TOTALS_ON}")
    totals = home.totals.model_copy(update={"shares": shares_model()()})
    home = home.model_copy(update={"totals": totals})
    addresses = [f"{first}.0.{n // 200}.{n % 200}" for first in (20, 21) for n in range(1000)]
    log_of(home, covering(line(address=address) for address in addresses))
    steps.run(home, DAY)

    stated = json.loads((home.public_root / f"totals/{DAY}.json").read_text())
    assert stated["budget"]["rho"] == 0.015
    assert stated["standard_deviations"]["region"] == pytest.approx(47.49, abs=0.01)
    (sums,) = home.public_root.glob("lookup/totals/recent-*/sums.tsv.gz")
    rows = [line.split("\t") for line in gzip.decompress(sums.read_bytes()).decode().splitlines()]
    regions = {
        key: (int(n), int(variance)) for table, key, n, variance in rows if table == "region"
    }
    assert regions == {
        "America": (pytest.approx(1000, abs=290), 2256),
        "Asia": (pytest.approx(0, abs=290), 2256),
    }
    with static_server(home.public_root) as url:
        tab.goto(url)
        card = loaded(tab).inner_text(".card:has(#region)")
    assert card.startswith("Regions")
    assert f"{regions['America'][0]:,} ± 94" in card


def test_only_the_table_of_pages_may_count_views():
    with pytest.raises(ValueError, match="different keys"):
        TotalsTable(
            "device", "Devices", ("phone",), "device", counts_visitors=False, default_share=0.1
        )

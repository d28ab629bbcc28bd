"""`report` for a range of days."""

import json
import statistics
from datetime import UTC, datetime, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.quality.report import Report, report_file
from tests.support.draws import drawn
from tests.support.homes import DAY, HISTORICAL_DAY, public_file

pytestmark = pytest.mark.slow


def test_a_range_has_the_papers_outcomes_after_its_reports_have_expired(cli, settings):
    days = [HISTORICAL_DAY, DAY, DAY + timedelta(1)]
    draws = [drawn(settings, day) for day in days]
    for day in days:
        steps.validate(settings, day)
        steps.publish(settings, day)
    within_10 = [Report.load(report_file(d)).metrics.flagged.within_10.share for d in draws[1:]]
    expire_true_counts(settings, datetime.now(UTC) + timedelta(days=100))
    assert not any(report_file(draw).exists() for draw in draws)

    span = ("--from", days[0], "--to", days[-1])
    found = json.loads(cli(settings, "report", *span, "--json").output)
    rows = [public_file(settings, day).read_text().splitlines() for day in days]
    views = [sum(int(row.split("\t")[-1]) for row in each) for each in rows]
    assert (found["total_rows"], found["total_views"]) == (sum(map(len, rows)), sum(views))
    assert (found["days"], found["median_views"]) == (3, statistics.median(views))
    historical, current = found["accuracy"]
    assert (historical["days"], current["days"]) == (1, 2)
    assert current["figures"]["within_10"]["worst"] == pytest.approx(min(within_10), abs=0.006)
    assert current["figures"]["within_50"]["paper"] == 0.95
    assert "over 95%" in cli(settings, "report", *span).output

    kept = json.loads((draws[1].path / "rates.json").read_text())
    assert kept["figures"].pop("spurious_countries") <= 3
    assert all(0 <= rate <= 1 for rate in kept["figures"].values())
    assert not list(settings.public_root.rglob("rates*"))

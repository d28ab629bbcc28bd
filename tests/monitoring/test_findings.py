"""`status`, the metrics, the page and the watchdog read one list, and the runbook covers it."""

import fnmatch
import json
import re
from datetime import UTC, datetime

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.late_lookups import note_late
from dp_pageviews.monitoring import alerts, deliveries, findings
from dp_pageviews.monitoring.alerts import Alert, record_alert
from dp_pageviews.monitoring.page import overview_page
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import CURRENT, yesterday
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, public_file
from tests.support.released import stored_home
from tools.local_airflow import CHECKOUT

RUNBOOK = (CHECKOUT / "docs/runbook.md").read_text()


def edit_the_file(home):
    file = public_file(home, yesterday())
    file.write_bytes(file.read_bytes().replace(b"US", b"UK"))


def fail_the_watchdog(home):
    kind, advice = alerts.WATCHDOG_FAILED
    record_alert(
        home, Alert.about([], kind=kind, step="look_for_trouble", problem="", advice=advice)
    )


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("Checksum mismatch", edit_the_file),
        ("Watchdog failed", fail_the_watchdog),
        ("Lookup behind", lambda home: note_late(home, CURRENT.dataset)),
    ],
)
def test_a_problem_shows_everywhere_without_the_watchdogs_help(cli, settings, kind, fault):
    with_verdict(drawn(settings, yesterday()))
    steps.publish(settings, yesterday())
    run_checks(settings, datetime.now(UTC)).keep(settings)
    assert "dp_pageviews_problems 0.0" in cli(settings, "status", "--prometheus").output
    assert "Nothing is wrong" in overview_page(settings)
    fault(settings)
    (problem,) = json.loads(cli(settings, "status", "--json").output)["problems"]
    assert problem.startswith(kind) and problem in cli(settings, "status").output
    assert f'problem{{kind="{kind}"}} 1.0' in cli(settings, "status", "--prometheus").output
    assert f"Runbook: {kind}" in overview_page(settings)


def test_every_kind_of_alert_has_its_entry():
    kinds = {kind for kind, _ in (*alerts.FAILURES.values(), alerts.OTHER_FAILURE)}
    kinds.update(findings.ABSENCES)
    constants = vars(alerts) | vars(deliveries) | vars(findings)
    for folder in ("monitoring", "orchestration"):
        for file in (CHECKOUT / "include/dp_pageviews" / folder).rglob("*.py"):
            kinds.update(re.findall(r'\bkind="([^"]+)"', file.read_text()))
            kinds.update(map(constants.get, re.findall(r"\bkind=([A-Z_]+)", file.read_text())))
    assert len(kinds) > 24
    assert {kind for kind in kinds if f"### {kind}\n" not in RUNBOOK} == set()


def patterns_in(table):
    cells = re.findall(r"(?m)^\| (`.*?) \|", table)
    return [name.replace("…", "*") for cell in cells for name in re.findall(r"`(.*?)`", cell)]


@pytest.mark.slow
def test_every_check_has_its_entry(settings, tmp_path_factory):
    old = stored_home(tmp_path_factory.mktemp("old"), "0.4_site")
    drawn(settings)
    steps.validate(settings, DAY)
    names = set()
    for home in (settings, old):
        for day in Ledger(home).days():
            verdict = Ledger(home).latest(day).verdict
            names.update(verdict.checks if verdict else ())
    names.remove("countries_as_built_in")  # Only version 0.4 had it.
    assert len(names) > 35
    warnings = (CHECKOUT / "docs/validation.md").read_text().partition("| `…_target`")[2]
    patterns = patterns_in(RUNBOOK.partition("### Validation failed")[2].partition("###")[0])
    patterns += ["*_target", *patterns_in(warnings.partition("\n\n")[0])]
    unexplained = {n for n in names if not any(fnmatch.fnmatch(n, f"*{p}") for p in patterns)}
    assert unexplained == set()

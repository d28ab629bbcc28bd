"""No setting and no new load lowers the k that a cookie flagged a day's views with."""

import json
import shutil
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import pytest

from dp_pageviews import steps
from dp_pageviews.guarantee.bound import note_cookie_k, with_k_of_day
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.sources import source_of
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.released import stored_home
from tests.support.site import covering, line, log_of, site_home
from tests.support.story import BUSY, Operator
from tools.synthetic_site import PATHS


def k_of(settings, day):
    return with_k_of_day(settings, plan_for(settings, day)).mechanism.contribution_bound


@pytest.mark.parametrize("day", [BUSY, date(2024, 6, 9)], ids=["loaded again", "another day"])
def test_a_cookies_k_outlasts_the_loaded_views(tmp_path, caplog, day):
    observer = SimpleNamespace(area=tmp_path / "area")
    operator = Operator(tmp_path / "home", observer, has_cookie=True)
    operator.change_settings(k=3)
    operator.expire()
    operator.load(BUSY)
    assert k_of(operator.home, day) == 10
    assert "--replace" not in caplog.text


@pytest.mark.parametrize("has_expired", [False, True])
def test_a_cookies_day_that_0_3_loaded_keeps_its_k(tmp_path, cli, has_expired):
    stored_home(tmp_path, "0.3")
    day, start = date(2024, 6, 11), 10 * 86_400
    toml = """flag_header = "X-Include"
        log_format = '$remote_addr - - [$time_local] "$request" $status 9 "-" "$http_user_agent" $sent_http_x_include'
        [eras.current]
        client_max_pages = 3
        client_max_pages_until = { 2024-06-10 = 10 }
    """  # noqa: E501
    home = site_home(tmp_path, toml)
    if has_expired:
        assert source_of(home).expire(datetime.now(UTC) + timedelta(days=8))
    log = log_of(home, [line(at=start + at)[:-1] + " 1\n" for at in (0, 86_400)])
    assert cli(home, "ingest", "--kind", "access-log", "--replace", log).code == 0
    assert (k_of(home, day), k_of(home, date(2024, 6, 10))) == (10, 10)


def test_the_download_area_remembers_k_when_the_ledger_is_lost(settings):
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    shutil.rmtree(settings.paths.private)
    lowered = home_with(settings.home, "eras.current.client_max_pages = 3")
    assert k_of(lowered, date(2024, 6, 2)) == 10


def test_a_threshold_that_was_raised_for_a_larger_k_never_lets_true_counts_refuse_the_day(
    tasks_here, cli, tmp_path
):
    views = [line(path, f"20.0.0.{n}") for n in range(151) for path in PATHS[:10]]
    home = site_home(tmp_path, paths=PATHS[:10])
    cli(home, "ingest", "--kind", "access-log", log_of(home, covering(views)))
    home = site_home(tmp_path, "[eras.current]\nclient_max_pages = 3\n", PATHS[:10])
    result = cli(home, "run", "--day", DAY)
    assert result.code == 0, result.output
    assert "ingest --replace" in result.output
    assert Ledger(home).latest(DAY).metadata().threshold == 165
    stated = json.loads(public_file(home).with_suffix(".json").read_text())
    assert "checks_outside_delta" not in stated


def test_a_draw_is_not_published_once_its_views_are_known_to_have_a_larger_k(cli, tmp_path):
    home = home_with(tmp_path, "eras.current.client_max_pages = 3")
    with_verdict(drawn(home))
    note_cookie_k(home, DAY, 10)
    result = cli(home, "publish", "--day", DAY)
    assert result.code == 4
    assert "flagged with k=10" in result.output

"""A site's list shrinks or grows between two days."""

import json
from datetime import timedelta

import pytest

from dp_pageviews.sources.logs.loaded_day import loaded_days
from tests.support.homes import DAY, public_file
from tests.support.site import line, log_of, site_home

pytestmark = pytest.mark.usefixtures("tasks_here")
NEXT_DAY = DAY + timedelta(days=1)


def home_with_pages(folder, pages, more=""):
    toml = (
        f"logs = 'access.log'\n{more}\n[eras.current]\nclient_max_pages = 3\nrelease_threshold = 42"
    )
    return site_home(folder, toml, ["/", *(f"/{n}/" for n in range(1, pages))])


def two_days(cli, folder, pages_then, more=""):
    lines = [line(address=f"20.0.0.{n % 250 + 1}", at=300 * n) for n in range(-5, 600)]
    home = home_with_pages(folder, 30)
    log_of(home, lines[:400])
    assert cli(home, "update", "--quiet").output == ""
    home = home_with_pages(folder, pages_then, more)
    log_of(home, lines)
    return home, cli(home, "update", "--quiet")


def test_a_list_that_has_shrunk_holds_the_day_until_the_change_is_accepted(cli, tmp_path):
    home, result = two_days(cli, tmp_path, 1)
    assert result.code == 3 and "from 30 pages" in result.output
    assert "site.accepted_pages = 1" in result.output and loaded_days(home) == {DAY}
    assert cli(home_with_pages(tmp_path, 1, "accepted_pages = 1"), "update").code == 0
    assert public_file(home, NEXT_DAY).exists()


def test_the_threshold_follows_a_list_that_has_grown(cli, tmp_path):
    home, result = two_days(cli, tmp_path, 1030)
    assert (result.code, result.output) == (0, "")
    stated = [
        json.loads(public_file(home, day).with_suffix(".json").read_text())
        for day in (DAY, NEXT_DAY)
    ]
    assert [(each["listed_pages"], each["threshold"]) for each in stated] == [(30, 42), (1030, 50)]

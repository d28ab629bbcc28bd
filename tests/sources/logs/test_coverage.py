"""No partial day is loaded, and `update` hears of every day that waits too long."""

import os
from datetime import timedelta

import pytest

from dp_pageviews.policy.eras import yesterday
from dp_pageviews.sources import source_of
from dp_pageviews.sources.logs.log_files import LogFile
from tests.support.homes import DAY
from tests.support.site import flagged, line, log_of, site_home

HOUR = 3600
LOGS = "logs = 'logs/*/access.log*'\n"


def steady(first_hour, last_hour):
    """A line every five minutes, each from another visitor."""
    seconds = range(int(first_hour * HOUR), int(last_hour * HOUR), 300)
    return [line(address=f"20.0.{at // HOUR % 200}.{1 + at // 300 % 12}", at=at) for at in seconds]


def write(home, name, lines):
    (home.home / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
    return log_of(home, lines, f"logs/{name}")


def days_of(home):
    """Each complete day's error, by its distance from DAY."""
    found = source_of(home).complete_days(lambda day: True)
    return {(day - DAY).days: error and str(error) for day, error in found.items()}


@pytest.mark.parametrize("hours_away", [200 * 24, 30, 21])
def test_a_stray_line_covers_no_day_at_either_end(tmp_path, hours_away):
    home = site_home(tmp_path, LOGS)
    strays = [line(at=(18 - hours_away) * HOUR), line(at=(54 + hours_away) * HOUR)]
    write(home, "web/access.log", [strays[0], *steady(18, 54), strays[1]])
    assert days_of(home) == {1: None}


@pytest.mark.parametrize("lost", [range(3, 21), [23], range(1, 24, 2), []], ids=str)
def test_a_gap_is_judged_by_the_files_own_period(tmp_path, lost):
    home = site_home(tmp_path, LOGS)
    for hour in set(range(-3, 27)) - set(lost):
        write(home, f"web/access.log-{1717200000 + hour * HOUR}", steady(hour, hour + 1))
    (error,) = days_of(home).values()
    assert f"may have lines of {DAY} from {lost[0] - 1:02}:55" in error if lost else error is None


def test_a_quiet_night_between_hourly_files_is_no_gap(tmp_path):
    home = site_home(tmp_path, LOGS)
    for hour in (-2, -1, 0, 7, 8, 10, 13, 14, 19, 25):
        lines = [line(at=hour * HOUR + second) for second in (60, 1500, 3000)]
        write(home, f"web/access.log-{1717200000 + hour * HOUR}", lines)
    assert days_of(home) == {0: None}


def test_a_server_that_stops_is_waited_for_until_it_is_retired(tmp_path):
    home = site_home(tmp_path, LOGS)
    write(home, "web1/access.log", steady(-1, 73))
    stopped = write(home, "web2/access.log", steady(-1, 30))
    found = days_of(home)
    assert (
        found[0] is None
        and "web2/access, which may have lines of 2024-06-02 from 05:55" in found[1]
    )
    stopped.unlink()
    assert "site.retired_logs" in days_of(home)[2]
    assert days_of(site_home(tmp_path, LOGS + "retired_logs = 'logs/web2/*'"))[2] is None


def test_a_log_that_takes_over_from_another_is_no_second_server(tmp_path):
    home = site_home(tmp_path, LOGS)
    write(home, "old/access.log", steady(-1, 12.2))
    write(home, "new/access.log", steady(12, 25))
    assert days_of(home) == {0: None}


def test_a_lost_file_is_named_with_the_lines_that_each_day_may_lack(tmp_path):
    home = site_home(tmp_path, LOGS)
    for number, day in ((3, 0), (1, 2), (0, 3)):
        write(home, f"web/access.log.{number}".removesuffix(".0"), steady(24 * day, 24 * day + 24))
    found = days_of(home)
    assert "file number 2" in found[0] and f"of {DAY} from 23:55 to 24:00 UTC" in found[0]
    assert "from 00:00 to 24:00" in found[1] and "site.complete_days" in found[1]
    assert found[2] is None
    assert days_of(site_home(tmp_path, LOGS + f"complete_days = [{DAY}]"))[0] is None


def test_logs_that_have_stopped_coming_are_reported(tmp_path, cli):
    home = site_home(tmp_path, LOGS)
    start = 24 * ((yesterday() - DAY).days - 4)
    write(home, "web/access.log", steady(start + 3, start + 20))
    result = cli(home, "update", "--quiet")
    assert (
        result.code == 3 and f"The logs end on {yesterday() - timedelta(days=4)}" in result.output
    )
    archive = write(home, "web/access.log", steady(3, 20))
    assert cli(home, "update", "--quiet").output == ""
    os.utime(archive, (1_717_300_000,) * 2)
    assert cli(home, "update", "--quiet").code == 3


def test_only_new_files_and_those_of_a_new_day_are_read(tmp_path, monkeypatch):
    def read(log, site):
        names.append(log.location.name)
        if log.location.name == "access.log":  # Another file comes meanwhile.
            write(home, "web/access.log-20240101", [])
        return original(log, site)

    home = site_home(tmp_path, LOGS)
    original = LogFile.read
    names = []
    monkeypatch.setattr(LogFile, "read", read)
    old = write(home, "web/access.log.1", steady(-1, 20))
    current = write(home, "web/access.log", steady(20, 30))
    assert days_of(home) == {0: None}
    days_of(home)
    names.clear()
    assert days_of(home) == {0: None} and names == []
    old.rename(old.with_suffix(".2"))
    current.rename(old)
    write(home, "web/access.log", steady(30, 50))
    assert days_of(home) == {0: None, 1: None} and names == ["access.log", "access.log.1"]
    assert flagged(home, DAY + timedelta(days=1)).total() == 288


def test_brackets_may_be_part_of_a_logs_path(tmp_path):
    home = site_home(tmp_path, "logs = 'logs/[prod]/access.log*'")
    write(home, "[prod]/access.log", steady(-1, 25))
    assert days_of(home) == {0: None}

"""What a range of days costs, by `guarantee` and on the public pages."""

import json
import math
import re
import shutil
from datetime import date, timedelta

import pytest
from scipy.stats import norm

from dp_pageviews import steps
from dp_pageviews.policy.eras import days_between
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.ranges import DayCost, epsilon_for, range_guarantees
from dp_pageviews.steps import withdrawals
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, public_file
from tests.support.imports import file_of, filler, import_files

DAYS = list(days_between(DAY, DAY + timedelta(4)))


def publish(home, day, **options):
    with_verdict(drawn(home, day, **options))
    steps.publish(home, day)


def guarantee(cli, home, first=DAYS[0], last=DAYS[-1]):
    return json.loads(cli(home, "guarantee", "--from", first, "--to", last, "--json").output)


@pytest.mark.parametrize("rho", [0.001, 0.015, 0.45, 5.475, 42])
def test_the_epsilon_of_a_sum_is_true_of_gaussian_noise_and_nearly_the_least(rho):
    def exact_delta(epsilon):
        mu = math.sqrt(2 * rho)
        beyond = norm.logcdf(-mu / 2 - epsilon / mu)
        return norm.cdf(mu / 2 - epsilon / mu) - math.exp(epsilon + beyond)

    epsilon = epsilon_for(rho, 5e-8)
    assert exact_delta(epsilon) <= 5e-8 < exact_delta(0.88 * epsilon)


def test_thirty_days_cost_thirty_times_the_rho_of_one():
    one = [DayCost(protects="a device", budget=Budget(rho=0.015), draws=1)]
    (month,) = range_guarantees(dict.fromkeys(days_between(DAY, date(2024, 6, 30)), one))
    assert (month.days, month.rho, month.epsilon, month.delta) == (30, 0.45, 5.47, 1e-7)


def test_every_draw_counts_whether_redrawn_imported_withdrawn_or_unpublished(cli, tmp_path):
    home = home_with(tmp_path / "home", f"[[eras.current.changes]]\nfrom = {DAYS[3]}\nrho = 0.01")
    publish(home, DAYS[0])
    publish(home, DAYS[0], number=2)
    import_files(home, file_of(tmp_path, DAYS[1], filler("US", 90)))
    publish(home, DAYS[2])
    withdrawals.carry_out(home, withdrawals.propose_day(home, DAYS[2]), "a test", "someone")
    drawn(home, DAYS[3])
    found = guarantee(cli, home)
    assert (found["days"], found["rho"]) == (4, 0.07)
    assert found["epsilon"] == epsilon_for(0.07, 5e-8)
    for name, day in zip(("redrawn", "imported", "withdrawn", "unpublished"), DAYS, strict=False):
        assert found[name] == [{"from": str(day), "to": str(day)}]
    assert guarantee(cli, home, DAYS[1], DAYS[2])["rho"] == 0.03
    words = " ".join(cli(home, "guarantee", "--from", DAYS[0], "--to", DAYS[-1]).output.split())
    assert "For one device" in words and "ρ=0.07" in words and "What is not protected" in words

    index = public_file(home).with_name("index.html").read_text()
    assert "That guarantee is for one day" in index
    assert re.search(r"days \(3\) together cost ρ=0.06,", index)  # It shows no unpublished draw.
    shutil.rmtree(home.paths.private)
    assert guarantee(cli, home)["rho"] == 0.06


def test_unlike_units_are_listed_apart(cli, settings):
    for day in (HISTORICAL_DAY, HISTORICAL_DAY + timedelta(1), DAY):
        publish(settings, day)
    found = guarantee(cli, settings, HISTORICAL_DAY, DAY)
    assert (found["days"], found["rho"], found["epsilon"]) == (3, None, None)
    views, device = found["units"]
    assert (views["protects"], views["epsilon"]) == ("any 30 views of each day", 2)
    assert "device" in device["protects"] and device["rho"] == 0.015


def test_the_index_lists_the_parameters_over_time(tmp_path):
    home = home_with(tmp_path, f"[[eras.current.changes]]\nfrom = {DAYS[2]}\nrho = 0.01")
    for day in (DAYS[2], DAYS[0], DAYS[1]):
        publish(home, day)
    index = " ".join(public_file(home).with_name("index.html").read_text().split())
    assert f"<time>{DAYS[0]}</time> to <time>{DAYS[1]}</time>: ρ=0.015" in index
    assert f"<time>{DAYS[2]}</time> to <time>{DAYS[2]}</time>: ρ=0.01," in index

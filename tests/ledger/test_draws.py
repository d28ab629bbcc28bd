"""A day is drawn once. These tests have no input, so a second draw could not even start."""

import json
import shutil
from contextlib import nullcontext
from datetime import timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.guarantee.entries import Entry
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger
from dp_pageviews.policy.eras import today
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.inputs import hour_file, write_day


@pytest.fixture
def published(settings):
    draw = with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    return draw


def test_a_second_writer_loses_and_leaves_nothing(settings):
    first = drawn(settings)
    with pytest.raises(AlreadyDrawnError):
        drawn(settings)
    assert Ledger(settings).draws(DAY) == [first] and first.is_intact
    assert list((settings.paths.private / "scratch").iterdir()) == []
    assert settings.paths.private.stat().st_mode & 0o777 == 0o700


def test_a_deleted_public_folder_is_restored_byte_for_byte(cli, settings, published):
    def contents():
        return {p: p.read_bytes() for p in (settings.home / "public").rglob("*") if p.is_file()}

    before = contents()
    shutil.rmtree(settings.home / "public")
    assert cli(settings, "run", "--day", DAY).code == 0
    assert contents() == before


def test_a_public_file_without_a_record_is_never_redrawn(cli, settings, published):
    before = public_file(settings).read_bytes()
    shutil.rmtree(settings.paths.private)
    result = cli(settings, "run", "--day", DAY)
    assert result.code == 0 and "no ledger record" in result.output
    assert public_file(settings).read_bytes() == before and Ledger(settings).days() == []

    public_file(settings).unlink()  # The checksum list still shows that it was published.
    public_file(settings).with_suffix(".json").unlink()
    result = cli(settings, "run", "--day", DAY)
    assert result.code == 3 and "was published" in result.output


@pytest.mark.parametrize("with_metadata", [True, False])
def test_a_file_from_another_ledger_is_not_replaced(
    cli, settings, published, tmp_path, with_metadata
):
    if not with_metadata:
        public_file(settings).with_suffix(".json").unlink()
    other = home_with(tmp_path / "other", f"paths.public = '{settings.paths.public}'")
    with_verdict(drawn(other))
    assert cli(other, "publish", "--day", DAY).code == 4
    assert public_file(settings).read_bytes() == published.counts()


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "is gone"), ("{", "is damaged"), ('{"format_version": 99}', "newer")],
)
def test_an_unreadable_record_is_an_error_and_not_an_undrawn_day(cli, settings, content, message):
    file = drawn(settings).record_file
    file.write_text(content) if content else file.unlink()
    result = cli(settings, "aggregate", "--day", DAY)
    assert result.code == 3 and message in result.output


def test_changed_settings_are_reported_and_the_draw_is_kept(cli, settings, published):
    assert "changed since" not in cli(settings, "run", "--day", DAY).output
    result = cli(
        home_with(settings.home, "eras.current.release_threshold = 200"), "run", "--day", DAY
    )
    assert result.code == 0 and "settings have changed" in result.output
    assert public_file(settings).read_bytes() == published.counts()


def test_only_a_validated_draw_is_published(cli, settings):
    assert cli(settings, "publish", "--day", DAY).code == 4
    draw = drawn(settings)
    assert cli(settings, "publish", "--day", DAY).code == 4
    with_verdict(draw, drop_rate="failed")
    assert cli(settings, "aggregate", "--day", DAY).code == 0
    assert cli(settings, "publish", "--day", DAY).code == 4
    assert Ledger(settings).draws(DAY) == [draw] and not (settings.home / "public").exists()


@pytest.mark.parametrize("answer", ["n\n", ""])
def test_a_redraw_shows_the_total_and_needs_a_yes(cli, settings, published, answer):
    result = cli(settings, "redraw", "--day", DAY, "--reason", "test", answer=answer)
    assert result.code == 2 and "total of ρ=0.03" in result.output
    assert Ledger(settings).draws(DAY) == [published]


def test_a_redraw_counts_draws_that_only_the_public_area_remembers(settings, published):
    shutil.rmtree(settings.paths.private)
    proposal = steps.propose_redraw(settings, DAY)
    assert (proposal.number, proposal.total.rho) == (2, 0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--day", "2015-06-30"], "before 2015-07-01"),
        (["run", "--day", today() + timedelta(days=1)], "not over"),
        (["run", "--day", "2024-02-30"], "not a date"),
        (["run"], "--day"),
        (["run", "--from", "2024-06-02", "--to", DAY], "--from"),
        (["run", "--day", DAY, "--engine", "none"], "--engine"),
        (["run", "--day", today() - timedelta(days=3), "--from-hourly"], "not expired"),
        (["redraw", "--day", DAY, "--reason", "test"], "never been drawn"),
    ],
)
def test_misuse_exits_with_2(cli, settings, arguments, message):
    result = cli(settings, *arguments)
    assert result.code == 2 and message in result.output


def test_status_gives_states_budgets_and_gaps(cli, settings, published):
    days = [DAY + timedelta(days=n) for n in range(7)]
    with_verdict(drawn(settings, days[1]), drop_rate_target="warning")
    steps.publish(settings, days[1])
    with_verdict(drawn(settings, days[2]), drop_rate="failed")
    drawn(settings, days[3])
    assert cli(settings, "aggregate", "--day", days[4]).code == 3

    document = json.loads(cli(settings, "status", "--to", days[-1], "--json").output)

    assert [(day["state"], day["budget"]["rho"]) for day in document["days"]] == [
        ("published", 0.015),
        ("published_with_warnings", 0.015),
        ("failed", 0.015),
        ("waiting", 0.015),
        ("failed", 0),
        ("missing", 0),
        ("missing", 0),
    ]
    assert document["gaps"] == [{"from": "2024-06-03", "to": "2024-06-07"}]
    table = cli(settings, "status", "--to", days[-1]).output
    assert "2024-06-06 to 2024-06-07" in table and "ρ=0.015" in table


def test_status_names_the_hourly_table_if_the_attempt_lacked_that(cli, settings):
    assert cli(settings, "aggregate", "--day", DAY, "--from-hourly").code == 3
    (day,) = json.loads(cli(settings, "status", "--json").output)["days"]
    assert "pageview_hourly" in day["detail"] and "pageview_actor" not in day["detail"]


def test_a_withdrawn_day_is_remembered_after_its_ledger_is_lost(settings, published):
    shutil.rmtree(settings.paths.private)
    for suffix in (".tsv", ".json"):
        public_file(settings).with_suffix(suffix).unlink()
    next_day = with_verdict(drawn(settings, DAY + timedelta(days=1))).record.day
    steps.publish(settings, next_day)
    assert steps.is_drawn(settings, DAY)
    assert steps.propose_redraw(settings, DAY).total.rho == 0.03


def test_a_ledger_restored_from_an_old_backup_does_not_replace_a_later_draw(
    cli, settings, published
):
    Entry(sha256="0" * 64).save(public_file(settings).parent / f"claims/{DAY}/2.json")
    public_file(settings).write_text("the second draw")
    public_file(settings).with_suffix(".json").unlink()
    assert cli(settings, "run", "--day", DAY).code == 4
    assert public_file(settings).read_text() == "the second draw"
    proposal = steps.propose_redraw(settings, DAY)
    assert (proposal.number, proposal.total.rho) == (3, 0.045)


def test_a_lost_file_is_restored_without_a_newly_protected_country(cli, settings, published):
    table = "name,iso_code,is_protected\nGermany,DE,no\nUnited States,US,no\nNamibia,NA,yes\n"
    (settings.home / "countries.csv").write_text(table)
    public_file(settings).unlink()
    result = cli(home_with(settings.home, "paths.countries = 'countries.csv'"), "run", "--day", DAY)
    assert result.code == 0, result.output
    assert {line.split("\t")[1] for line in public_file(settings).read_text().splitlines()} == {
        "DE",
        "US",
    }


def test_one_missing_marker_does_not_mean_that_the_views_are_gone(cli, settings):
    write_day(settings, DAY)
    hour_file(settings, DAY, 3, "_SUCCESS").unlink()
    result = cli(settings, "run", "--day", DAY, "--from-hourly")
    assert result.code == 2 and "still there" in result.output


def test_a_range_enters_spark_once(settings, monkeypatch):
    """Each entry watches a cluster's executors from a thread of its own, until it is left."""
    from dp_pageviews.spark import session

    entered = []
    monkeypatch.setattr(session, "spark_application", lambda _: nullcontext(entered.append(1)))
    monkeypatch.setattr(session, "is_running", lambda: bool(entered))
    results = list(steps.run_range(settings, [DAY + timedelta(days=n) for n in range(3)]))
    assert [error.exit_code for _, error in results] == [3, 3, 3] and entered == [1]

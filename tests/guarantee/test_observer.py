"""No stated guarantee is ever smaller than the true cost of what has been public.

Every feature that touches a draw or the download area adds its steps to `random_step`.
"""

import random
import shutil
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from functools import partial, reduce

import pytest
from pyspark.sql import DataFrame

from dp_pageviews.aggregate import commit
from dp_pageviews.dataset.origin import Origin
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.guarantee import bound, entries, imports, journal
from dp_pageviews.importing.downloading import Downloader
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import Budget, Mechanism, exact
from dp_pageviews.policy.page_paths import page_id_of
from dp_pageviews.privacy.visitors import number_views
from dp_pageviews.publishing import page_search, publisher, understated
from dp_pageviews.sources.events.rows import hashed_views
from dp_pageviews.website.datasets import contents, costs
from tests.support.crashes import crashing_after
from tests.support.events_story import EventsStory
from tests.support.homes import DAY
from tests.support.observer import DAILY
from tests.support.story import ALSO_QUIET, BUSY, DAYS, PAGES, QUIET, WEEK, Story
from tests.support.table_story import TableStory

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tasks_here")]
STEPS, STEPS_BEFORE_WITHDRAWALS = 85, 50


def random_step(rng, story, *, may_withdraw):
    operator, day = rng.choice([story.first, story.second]), rng.choice(DAYS)
    k, rho = rng.choice([3, 10]), rng.choice([0.01, 0.015, 0.03])
    until = rng.choice(["", "2024-05-01 = 10"])  # It is wrong, and hides the other days' k.
    periods = rng.choice([["week"], ["week"], []])
    # A visitor's cost cannot be added to a device's, so such a site cannot redraw an import.
    imported = day if operator.has_cookie else QUIET
    weights = {
        partial(operator.release, day): 4,
        partial(operator.redraw, day): 4,
        partial(operator.redraw_and_hold, day): 1,
        partial(operator.restate, day, rng.choice([10, 12])): 1,
        partial(operator.load, day, reloads=rng.choice([0, 20])): 2,
        operator.update: 1,
        partial(operator.backfill, rng.choice(["aggregate", "validate", "publish"])): 1,
        partial(operator.change_settings, later_rho=rho): 1,
        partial(operator.aggregate, day): 1,
        partial(operator.publish, day): 3,
        partial(operator.change_settings, k, rho, until, periods, rng.random() < 0.5): 3,
        partial(operator.lose_public_file, day, rng.choice(["tsv", "json"])): 1,
        partial(operator.lose_claims, day): 1,
        partial(operator.import_day, imported, rng.choice(story.publishers)): 2,
        operator.roll_up: 3,
        operator.reindex: 1,
        operator.back_up: 2,
        operator.restore: 2,
        operator.expire: 1,
    }
    if may_withdraw:
        weights[partial(operator.withdraw, day, undo=rng.random() < 0.3)] = 4
        weights[partial(operator.withdraw_page, undo=rng.random() < 0.3)] = 3
        weights[partial(operator.withdraw_page, project="www.Example.org", in_advance=True)] = 1
        weights[partial(operator.withdraw_page, title="/misspelt")] = 1
        weights[partial(operator.withdraw_country, undo=rng.random() < 0.5)] = 2
        weights[operator.mend] = 1
        weights[story.share_withdrawals] = 4
    return rng.choices(list(weights), list(weights.values()))[0]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.extended) for n in range(1, 6))]
)
def test_any_order_of_steps_leaves_every_stated_guarantee_true(tmp_path, monkeypatch, seed):
    rng, story = random.Random(seed), Story(tmp_path, monkeypatch, has_cookie=seed % 2 == 0)
    done = []
    story.then(story.first.import_day, BUSY if seed % 4 == 0 else QUIET, story.publishers[0])
    for number in range(STEPS):
        if number == STEPS_BEFORE_WITHDRAWALS:
            a_week_and_totals_are_published(story)
        step = random_step(rng, story, may_withdraw=number >= STEPS_BEFORE_WITHDRAWALS)
        done.append(step)
        crashes = rng.random() < 0.25
        with crashing_after(rng.randrange(24)) if crashes else nullcontext():
            story.then(step)
        story.observer.check()
        assert story.observer.false_statements == [], "\n".join(map(str, done))
    shown_days = [use.day for use in story.observer.shown_uses()]
    assert len(shown_days) > len(set(shown_days))  # So a day was shown from two draws.
    assert any(name.endswith(f"{WEEK}.tsv") for name, _ in story.observer.saved)
    assert list(story.observer.area.glob("withdrawals/*"))
    assert any(b"Another publisher" in content for _, content in story.observer.saved)
    assert len(story.observer.checked_sources) == 12


def a_week_and_totals_are_published(story):
    story.then(story.first.change_settings, totals=True)
    for step in (story.first.load, story.first.release, story.first.redraw):
        story.then(step, BUSY)
    story.then(story.first.roll_up)


def all_tables_of_totals_are_published(story):
    story.then(story.first.change_settings, totals=True)
    for step in (story.first.load, story.first.release):
        story.then(step, BUSY)
    assert {"referrer", "device", "depth"} <= set(story.observer.uses[-1].counts_changed)


def two_homes_publish_equal_days(story):
    for operator in (story.first, story.second):
        story.then(operator.aggregate, QUIET)
    for operator in (story.first, story.second):
        story.then(operator.publish, QUIET)
    story.then(story.first.release, BUSY)
    story.then(story.first.roll_up)
    story.then(story.second.redraw, BUSY)
    story.then(story.second.roll_up)


def an_old_backup_follows_a_redraw_of_an_empty_day(story):
    story.then(story.first.release, QUIET)
    story.then(story.first.back_up)
    story.then(story.first.redraw, QUIET)
    story.then(story.first.restore)
    story.then(story.first.publish, QUIET)


def a_backfill_crosses_a_change_of_rho(story):
    story.then(story.first.change_settings, later_rho=0.03)
    for step in ("aggregate", "validate", "publish"):
        story.then(story.first.backfill, step)
    story.then(story.first.roll_up)


def a_redrawn_day_is_withdrawn_among_others(story):
    for day in DAYS:
        story.then(story.first.release, day)
    story.then(story.first.redraw, BUSY)
    story.then(story.first.withdraw, BUSY)


def a_cookies_day_is_loaded_again_with_a_smaller_k(story):
    story.then(story.first.change_settings, k=3)
    story.then(story.first.load, ALSO_QUIET)
    story.then(story.first.release, ALSO_QUIET)


def a_new_home_has_a_smaller_k_than_its_filter(story):
    story.then(story.second.release, BUSY)
    shutil.rmtree(story.first.home.paths.private)
    story.then(story.first.expire)
    story.then(story.first.change_settings, k=3, until="2024-06-04 = 3", vouches_for_k=False)
    story.then(story.first.release, ALSO_QUIET)


def an_old_backup_follows_a_withdrawal(story):
    story.then(story.first.release, BUSY)
    story.then(story.first.back_up)
    story.then(story.first.withdraw_page)
    story.then(story.first.restore)
    story.then(story.first.publish, BUSY)


def a_page_is_withdrawn_under_another_spelling_of_its_site(story):
    story.then(story.first.change_settings, totals=True)
    story.then(story.first.withdraw_page, project="example", in_advance=True)
    assert story.observer.withdrawn_pages
    story.then(story.first.load, BUSY)
    story.then(story.first.release, BUSY)


def a_misspelt_page_is_withdrawn(story):
    story.then(story.first.release, BUSY)
    story.then(story.first.withdraw_page, title="/misspelt")


def a_week_is_retried_after_its_day_was_withdrawn(story):
    story.then(story.first.release, BUSY)
    story.then(story.first.roll_up)
    story.then(story.first.withdraw, BUSY)
    story.then(story.first.roll_up)
    story.then(story.first.redraw, BUSY)


def a_country_is_withdrawn_between_two_releases(story):
    story.then(story.first.change_settings, totals=True)
    story.then(story.first.load, BUSY)
    story.then(story.first.release, BUSY)
    story.then(story.first.roll_up)
    story.then(story.first.withdraw_country)
    story.then(story.first.redraw, BUSY)


def a_withdrawal_crashes_and_another_day_is_released(story):
    story.then(story.first.release, BUSY)
    with crashing_after(1) as crashes:
        story.first.withdraw_page()
    assert crashes
    story.then(story.first.release, QUIET)
    story.observer.withdrawn_pages.add(page_id_of(PAGES[1]))  # Its notice is public by now.
    story.observer.check()


def an_imported_day_is_redrawn(story):
    story.then(story.first.import_day, BUSY, story.publishers[0])
    story.then(story.second.redraw, BUSY)


def two_publishers_files_of_one_day_are_imported(story):
    for operator, other in zip((story.first, story.second), story.publishers, strict=True):
        story.then(operator.import_day, BUSY, other)


def an_empty_draw_is_imported_and_then_replaced(story):
    one, other = story.publishers
    story.then(story.first.import_day, QUIET, one)
    other.change_settings(rho=0.5, threshold=10)  # Its file has rows.
    story.then(other.load, QUIET)
    story.then(story.first.import_day, QUIET, other, with_json=True)
    assert (story.observer.area / DAILY / f"{QUIET}.tsv").read_bytes()


def a_filter_flags_one_readers_reloads(story):
    story.then(story.first.load, BUSY, reloads=200)
    story.then(story.first.release, BUSY)


def a_restatement_crashes_and_update_runs(story):
    shutil.rmtree(story.first.home.paths.private)
    story.then(story.first.expire)
    story.then(story.first.change_settings, k=3, until="2024-06-06 = 3")
    with story.observer.misled():
        story.then(story.first.release, BUSY)
        with crashing_after(1) as crashes:
            story.first.restate(BUSY)
        assert crashes
        story.first.update()
    story.observer.check()


def a_withdrawal_crashes_and_update_runs(story):
    story.then(story.first.release, BUSY)
    with crashing_after(1) as crashes:
        story.first.withdraw(BUSY)
    assert crashes
    story.then(story.first.update)
    story.observer.withdrawn_uses.update(story.observer.uses)
    story.observer.check()


def a_costly_day_is_downloaded(story):
    story.then(story.publisher.change_settings, rho=0.5)
    story.then(story.publisher.release, DAY)
    story.then(story.first.download, DAY, story.publisher)


def an_import_is_corrected_while_a_redraw_is_held(story):
    story.then(story.publisher.change_settings, rho=0.5)
    story.then(story.publisher.release, DAY)
    with story.observer.misled():
        story.then(story.first.import_without_json, DAY, story.publisher)
        story.then(story.first.load, DAY)
        story.then(story.first.redraw_and_hold, DAY)
        story.then(story.first.download, DAY, story.publisher)
    story.observer.check()
    story.then(story.first.publish, DAY)


def geometric_noise_is_drawn_again_for_more_views(story):
    story.then(story.first.release_from_hourly, DAY)
    story.then(story.first.change_settings, protected_views=300)
    story.then(story.first.redraw_from_hourly, DAY)


def events_that_were_delivered_twice_are_drawn_for_two_ks(story):
    story.then(story.first.preview, DAY)
    assert story.observer.uses == [] and not story.observer.area.exists()
    story.then(story.first.release, DAY)
    story.then(story.first.change_settings, k=8)
    story.then(story.first.redraw, DAY)
    story.then(story.first.withdraw_page)


def bound_each_partition_by_itself(patch):
    def hashed_apart(parts, day):
        return reduce(DataFrame.union, (hashed_views([part], day) for part in parts))

    patch.setattr("dp_pageviews.sources.events.day.hashed_views", hashed_apart)


def count_every_flag(patch):
    name = "dp_pageviews.sources.logs.flagged_day.flags_by_client_filter"
    patch.setattr(name, lambda views: views["has_flag"])


def leave_costs_unchecked(patch):
    patch.setattr(understated, "unchecked_days", lambda settings: [])


def let_update_pass_over_withdrawals(patch):
    for module in ("days", "updating", "upkeep"):
        patch.setattr(f"dp_pageviews.steps.{module}.finish_withdrawals", lambda *arguments: None)


def give_every_day_the_first_days_cost(patch):
    def costs_by_day(*arguments):
        found = costs.costs_by_day(*arguments)
        return dict.fromkeys(found, found[min(found)])

    patch.setattr(contents, "costs_by_day", costs_by_day)


def let_withdrawn_days_cost_nothing(patch):
    def costs_by_day(settings, folder, listing, listed):
        return {date.fromisoformat(str(entry.day)): entry.day_costs for entry in listed}

    patch.setattr(contents, "costs_by_day", costs_by_day)


def download_no_json(patch):
    patch.setattr(Downloader, "json_of", lambda downloader, day: None)


def keep_the_total_of_the_commit(patch):
    patch.setattr(publisher, "stating", lambda settings, metadata, costs: metadata)


def add_costs_of_unlike_units(patch):
    patch.setattr(Cost, "restated", lambda cost, bound: exact(cost.budget) * bound / 300)


def let_imports_cost_nothing(patch):
    def without_imports(found):
        costs = entries.costs_of(found)
        return [
            cost.model_copy(update={"budget": 1e-6}) if cost.imported else cost for cost in costs
        ]

    patch.setattr(journal, "costs_of", without_imports)


def take_every_empty_file_for_a_failed_download(patch):
    patch.setattr(Origin, "is_surely_a_draw", False)
    patch.setattr(journal.Journal, "has_empty_draw", False)


def take_every_view_for_a_first_one(patch):
    def number_wrongly(views):
        found = number_views(views)
        return found._replace(is_first=found.numbers > 0)

    patch.setattr("dp_pageviews.sources.logs.flagged_day.number_views", number_wrongly)


def take_any_file_for_the_imported_one(patch):
    patch.setattr(imports, "_is_known_file", lambda *arguments: True)
    patch.setattr("dp_pageviews.steps.imports.known_import", lambda *arguments: None)


def give_totals_a_budget_of_their_own(patch):
    def budget_of_cells(mechanism):
        return Budget(rho=mechanism.tiers[0].budget)

    patch.setattr(Mechanism, "budget", property(budget_of_cells))
    patch.setattr(Mechanism, "parts", ())


def trust_the_ledger_alone(patch):
    patch.setattr(Withdrawals, "refuse_if_any_unknown", lambda withdrawals: None)


def compare_projects_as_typed(patch):
    for module in ("ledger", "steps"):
        patch.setattr(f"dp_pageviews.{module}.withdrawals.normal_project", lambda project: project)


def accept_a_page_that_nothing_matches(patch):
    def find_page(*arguments):
        return replace(page_search.find_page(*arguments), is_known=True)

    patch.setattr("dp_pageviews.steps.withdrawals.find_page", find_page)


def leave_countries_in_rollups(patch):
    patch.setattr(RollupMetadata, "country_of", classmethod(lambda cls, fields: None))


def leave_withdrawals_unfinished(patch):
    patch.setattr("dp_pageviews.steps.days.finish_withdrawals", lambda *arguments: None)


def let_rollups_escape(patch):
    patch.setattr(Withdrawals, "cover_any", lambda withdrawals, draws: False)


def give_all_draws_one_id(patch):
    """As when a draw was known by its file, which on a quiet day is empty."""
    patch.setattr(commit, "new_draw_id", lambda: "0" * 32)


def trust_the_settings_about_k(patch):
    patch.setattr("dp_pageviews.sources.logs.doubts._check_filter", lambda *arguments: None)


def forget_the_cookies_k(patch):
    for module in (bound, journal):
        patch.setattr(module, "noted_ks", lambda settings: {})


SITE_FAULTS = {
    "two homes": (
        two_homes_publish_equal_days,
        give_all_draws_one_id,
        "cost 0.03. total_budget says 0.015",
    ),
    "old backup": (
        an_old_backup_follows_a_redraw_of_an_empty_day,
        give_all_draws_one_id,
        "cost 0.03. The index says 0.015",
    ),
    "lowered k": (
        a_cookies_day_is_loaded_again_with_a_smaller_k,
        forget_the_cookies_k,
        "cost 0.05. total_budget says 0.015",
    ),
    "filter's k": (
        a_new_home_has_a_smaller_k_than_its_filter,
        trust_the_settings_about_k,
        "cost 0.05. total_budget says 0.015",
    ),
    "wrong flags": (
        a_filter_flags_one_readers_reloads,
        count_every_flag,
        "total_budget says 0.015",
    ),
    "crashed restatement": (
        a_restatement_crashes_and_update_runs,
        leave_costs_unchecked,
        "cost 0.05. total_budget says 0.015",
    ),
    "withdrawn page": (
        an_old_backup_follows_a_withdrawal,
        trust_the_ledger_alone,
        "were withdrawn",
    ),
    "other spelling": (
        a_page_is_withdrawn_under_another_spelling_of_its_site,
        compare_projects_as_typed,
        "were withdrawn",
    ),
    "no match": (
        a_misspelt_page_is_withdrawn,
        accept_a_page_that_nothing_matches,
        "were withdrawn",
    ),
    "withdrawn day": (
        a_week_is_retried_after_its_day_was_withdrawn,
        let_rollups_escape,
        "were withdrawn",
    ),
    "withdrawn country": (
        a_country_is_withdrawn_between_two_releases,
        leave_countries_in_rollups,
        "were withdrawn",
    ),
    "crashed withdrawal": (
        a_withdrawal_crashes_and_another_day_is_released,
        leave_withdrawals_unfinished,
        "were withdrawn",
    ),
    "update": (
        a_withdrawal_crashes_and_update_runs,
        let_update_pass_over_withdrawals,
        "were withdrawn",
    ),
    "dated change": (
        a_backfill_crosses_a_change_of_rho,
        give_every_day_the_first_days_cost,
        "cost 0.03. The scripts' costs says 0.015",
    ),
    "range": (
        a_redrawn_day_is_withdrawn_among_others,
        let_withdrawn_days_cost_nothing,
        "All days cost 0.06. The index says 0.03",
    ),
    "totals": (
        a_week_and_totals_are_published,
        give_totals_a_budget_of_their_own,
        "totals' budget says",
    ),
    "redrawn import": (
        an_imported_day_is_redrawn,
        let_imports_cost_nothing,
        "cost 0.03. total_budget says",
    ),
    "replaced import": (
        an_empty_draw_is_imported_and_then_replaced,
        take_every_empty_file_for_a_failed_download,
        "cost 0.515. total_budget says 0.5",
    ),
    "second import": (
        two_publishers_files_of_one_day_are_imported,
        take_any_file_for_the_imported_one,
        "cost 0.03. total_budget says 0.015",
    ),
}
TABLE_FAULTS = {
    "download": (a_costly_day_is_downloaded, download_no_json, "cost 0.5. total_budget says 0.015"),
    "held redraw": (
        an_import_is_corrected_while_a_redraw_is_held,
        keep_the_total_of_the_commit,
        "cost 0.515. total_budget says 0.03",
    ),
    "geometric noise": (
        geometric_noise_is_drawn_again_for_more_views,
        add_costs_of_unlike_units,
        "cost ε=11. It says 2",
    ),
}
VISITOR_FAULTS = {
    "tables of visitors": (
        all_tables_of_totals_are_published,
        take_every_view_for_a_first_one,
        "The totals' budget says 0.015",
    ),
}
EVENT_FAULTS = {
    "late events": (
        events_that_were_delivered_twice_are_drawn_for_two_ks,
        bound_each_partition_by_itself,
        "cost 0.06. total_budget says 0.015",
    ),
}
FAULTS = SITE_FAULTS | VISITOR_FAULTS | TABLE_FAULTS | EVENT_FAULTS


@pytest.mark.parametrize("is_fixed", [True, False], ids=["as it is", "without the fix"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_observer_finds_a_known_fault_if_its_fix_is_taken_out(
    tmp_path, monkeypatch, fault, is_fixed
):
    events, take_fix_out, finding = FAULTS[fault]
    if not is_fixed:
        take_fix_out(monkeypatch)
    if fault in SITE_FAULTS | VISITOR_FAULTS:
        story = Story(tmp_path, monkeypatch, has_cookie=fault in SITE_FAULTS)
    elif fault in EVENT_FAULTS:
        story = EventsStory(tmp_path, monkeypatch)
    else:
        story = TableStory(tmp_path, monkeypatch)
    events(story)
    found = story.observer.false_statements
    assert story.observer.true_costs()
    if is_fixed:
        assert found == []
    else:
        assert any(finding in statement for statement in found), found

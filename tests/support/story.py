"""What two operators of one site may do to its days, while an observer watches."""

import shutil
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cached_property

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import InputError, UsageError, ValidationError
from dp_pageviews.ingest.access_logs.loading import ingest_logs
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.ledger.withdrawals import record_folder
from dp_pageviews.policy.page_paths import page_id_of
from dp_pageviews.policy.periods import period_of
from dp_pageviews.sources.logs.formats import COMBINED
from dp_pageviews.sources.logs.loaded_day import expire_loaded_days, loaded_file
from dp_pageviews.steps import restating, withdrawals
from dp_pageviews.steps.batches import run_step
from dp_pageviews.steps.updating import pending_days
from tests.support.homes import DAY, home_with
from tests.support.imports import file_of, import_files
from tests.support.observer import DAILY, Observer
from tests.support.site import line, log_of
from tests.support.totals import ALL_SHARES
from tools.synthetic_site import PATHS, SETTINGS, write_site

# The first two days are nearly always empty. Their sum is not.
VISITORS = {date(2024, 6, 3): 25, date(2024, 6, 4): 30, date(2024, 6, 5): 250}
QUIET, ALSO_QUIET, BUSY = DAYS = list(VISITORS)
WEEK = period_of(QUIET, "week")
PAGES = PATHS[:12]
FILTERS_K = 10
_COOKIE = f"flag_header = 'X-Include'\nlog_format = '{COMBINED} $sent_http_x_include'\n"


class Operator:
    """Each method is a step. The product may refuse any of them."""

    def __init__(self, folder, observer, has_cookie, area=None):
        self.folder, self.observer, self.has_cookie = folder, observer, has_cookie
        self.area = area or observer.area
        folder.mkdir()
        (folder / "list").write_text("name,iso_code,is_protected\nGermany,DE,no\nUSA,US,no")
        self.change_settings()
        for day in DAYS:  # The settings are right about the filter at least this once.
            self.load(day)
        self.back_up()

    def change_settings(
        self,
        k=FILTERS_K,
        rho=0.015,
        until="",
        periods=("week",),
        totals=False,
        vouches_for_k=True,
        later_rho=None,
        threshold=90,
    ):
        """An operator who vouches for k, rightly or not, turns off the check of the log's flags."""
        toml = f"""{_COOKIE if self.has_cookie else ""}
            logs = "access.log"
            {f"filter_max_pages = {k}" if vouches_for_k else ""}
            [eras.current]
            client_max_pages = {k}
            client_max_pages_until = {{ {until} }}
            rho = {rho}
            release_threshold = {threshold}
            [[eras.current.changes]]
            from = {BUSY}
            rho = {rho if later_rho is None else later_rho}
            [totals]
            enabled = {str(totals).lower()}
            {ALL_SHARES}
            [rollups]
            periods = {list(periods)}
            [paths]
            public = "{self.area}"
            countries = "list"
        """
        # Imports count as real, and no day is drawn beside them if it is marked as synthetic.
        write_site(self.folder, PAGES)
        self.home = home_with(self.folder, SETTINGS.replace("synthetic = true", "") + toml)

    def load(self, day, reloads=0):
        """`reloads` are one visitor's, and a faulty filter flags each of them."""
        start = (day - DAY).days * 86_400
        lines = [line("/robots.txt", at=start + second) for second in (-5, 86_405)]
        flags = [0, 0]
        for visitor in range(VISITORS[day]):
            for number, path in enumerate(PAGES):
                lines.append(line(path, f"20.0.0.{visitor}", start + number))
                flags.append(int(number < FILTERS_K))
        for number in range(reloads):
            lines.append(line(PAGES[0], "20.0.0.0", start + 100 + number))
            flags.append(1)
        if self.has_cookie:
            lines = [f"{text[:-1]} {flag}\n" for text, flag in zip(lines, flags, strict=True)]
        ingest_logs(self.home, [log_of(self.home, lines)], replace=True)

    def aggregate(self, day):
        steps.aggregate(self.home, day)

    def publish(self, day):
        steps.validate(self.home, day)
        steps.publish(self.home, day)

    def release(self, day):
        if not loaded_file(self.home, day).exists():
            self.load(day)
        self.aggregate(day)
        self.publish(day)

    def backfill(self, step):
        list(run_step(self.home, step, DAYS))

    def redraw(self, day):
        proposal = steps.propose_redraw(self.home, day)
        steps.redraw(self.home, proposal, "a test", "an operator", public_note="Corrected")

    def redraw_and_hold(self, day):
        """The gate holds the new draw back, until a later `publish`."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("dp_pageviews.steps.days.validate", lambda settings, day: None)
            self.redraw(day)

    def restate(self, day, k=FILTERS_K):
        proposal = restating.propose_restatement(self.home, day, k)
        restating.restate(self.home, proposal, "a test", "an operator")

    def update(self):
        pending = [day for day, error in pending_days(self.home).items() if not error]
        list(steps.run_range(self.home, pending))
        steps.mend(self.home)

    def import_day(self, day, publisher, with_json=False):
        """Into the same ledger. A site's settings would refuse it."""
        publisher.aggregate(day)
        draw = Ledger(publisher.home).latest(day)
        file = file_of(self.folder / "downloads", day, draw.counts().decode())
        # Nobody can tell two publishers' equal files apart, so the second repeats the first.
        marks = self.observer.marks_of_imports
        mark = marks.setdefault((day, draw.counts()), draw.metadata().software_version)
        self.observer.mark_next_json(mark)
        file.with_suffix(".json").unlink(missing_ok=True)
        # Only its JSON tells an empty draw from a failed download.
        if with_json or not draw.counts():
            stated = draw.metadata().updated(site=None, software_version=mark)
            stated.save(file.with_suffix(".json"))
        import_files(self.home.model_copy(update={"site": None}), file)

    def roll_up(self):
        steps.rollup(self.home, WEEK, allow_gaps=True)

    def reindex(self):
        steps.reindex(self.home)

    def withdraw(self, day, undo=False):
        proposal = withdrawals.propose_day(self.home, day, undo=undo)
        if undo:
            self.observer.withdrawn_uses -= {use for use in self.observer.uses if use.day == day}
        withdrawals.carry_out(self.home, proposal, "a test", "an operator")
        if not undo:
            self.observer.withdrawn_uses |= {use for use in self.observer.uses if use.day == day}

    def withdraw_page(self, undo=False, title=PAGES[1], project=None, in_advance=False):
        """Whatever is typed, the operator means the second page, and trusts the answer."""
        proposal = withdrawals.propose_page(
            self.home, title, project, undo=undo, in_advance=in_advance
        )
        if undo:
            self.observer.withdrawn_pages.clear()
        withdrawals.carry_out(self.home, proposal, "a test", "an operator")
        if not undo:
            self.observer.withdrawn_pages.add(page_id_of(PAGES[1]))

    def withdraw_country(self, undo=False):
        """The one that all visitors come from."""
        proposal = withdrawals.propose_country(self.home, "US", undo=undo)
        if undo:
            self.observer.withdrawn_countries.clear()
        withdrawals.carry_out(self.home, proposal, "a test", "an operator")
        if not undo:
            self.observer.withdrawn_countries.add("US")

    def mend(self):
        steps.mend(self.home)

    def copy_withdrawals_from(self, other):
        with suppress(FileNotFoundError):
            shutil.copytree(record_folder(other.home), record_folder(self.home), dirs_exist_ok=True)

    def back_up(self):
        _replace_folder(self.folder / "backup", self.home.paths.private)

    def restore(self):
        _replace_folder(self.home.paths.private, self.folder / "backup")

    def expire(self):
        later = datetime.now(UTC) + timedelta(days=8)
        expire_true_counts(self.home, later)
        expire_loaded_days(self.home, later)

    def lose_public_file(self, day, suffix):
        if suffix != "json" or day not in self.observer.days_without_claims:
            (self.area / DAILY / f"{day}.{suffix}").unlink(missing_ok=True)

    def lose_claims(self, day):
        """Never together with the JSON, since nothing would then be left to show the draws."""
        if (self.area / DAILY / f"{day}.json").exists():
            self.observer.days_without_claims.add(day)
            shutil.rmtree(self.area / DAILY / f"claims/{day}", ignore_errors=True)


class Story:
    def __init__(self, folder, patch, *, has_cookie=False):
        area = folder / "area"
        self.observer = Observer(area, VISITORS, patch)
        self.first, self.second = (
            Operator(folder / name, self.observer, has_cookie) for name in "ab"
        )

    @cached_property
    def publishers(self):
        """Two others, who draw the same days for download areas of their own."""
        folder, has_cookie = self.first.folder.parent, self.first.has_cookie
        return [
            Operator(folder / name, self.observer, has_cookie, folder / f"area-{name}")
            for name in "cd"
        ]

    def share_withdrawals(self):
        self.first.copy_withdrawals_from(self.second)
        self.second.copy_withdrawals_from(self.first)

    def then(self, step, *arguments, **options):
        try:
            step(*arguments, **options)
        except (InputError, UsageError, ValidationError) as error:
            print(f"Refused {step}: {error}")  # pytest shows it if the test fails.
        self.observer.check()


def _replace_folder(target, source):
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)

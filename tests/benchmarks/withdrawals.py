"""Withdrawing from synthetic files, beside the time that importing them takes."""

import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dp_pageviews.dataset.notices import Notice
from dp_pageviews.ledger.withdrawals import Withdrawal, WithdrawnPage, record_folder
from dp_pageviews.settings import load_settings
from dp_pageviews.steps import mend
from tests.benchmarks.lookup import FIRST, SyntheticFiles
from tests.benchmarks.timing import timed
from tests.support.homes import command

DAYS, ROWS = 30, 43_000


def withdraw_in_advance(home, pages):
    for number in range(pages):
        notice = Notice(id=f"{number:032x}", at=datetime.now(UTC), kind="rows")
        page = WithdrawnPage(title=f"Withdrawn_{number}")
        record = Withdrawal(notice=notice, reason="a benchmark", by="nobody", page=page)
        record.save(record_folder(home) / f"{notice.id}.json")
    mend(home)


def main(numbers_of_earlier_withdrawals):
    with tempfile.TemporaryDirectory() as folder:
        downloads = Path(folder, "downloads")
        downloads.mkdir()
        files = SyntheticFiles(load_settings(Path(folder, "unused")), ROWS)
        for day in (FIRST + timedelta(days=n) for n in range(DAYS)):
            (downloads / f"{day}.tsv").write_bytes(files.rows_of(day)[1])
        first_line = (downloads / f"{FIRST}.tsv").read_text().partition("\n")[0]
        _, country, _, _, title, *_ = first_line.split("\t")
        for earlier in numbers_of_earlier_withdrawals:
            home = load_settings(Path(folder, f"home-{earlier}"))
            withdraw_in_advance(home, earlier)
            withdraw = command(home, "withdraw", "--reason", "a benchmark", "--yes")
            commands = {
                "import": command(home, "import", downloads, "--publisher", "wikimedia"),
                "a page": [*withdraw, "--page", title],
                "a country": [*withdraw, "--country", country],
            }
            for name, arguments in commands.items():
                print(f"After {earlier} withdrawals, {name}: {timed(arguments).seconds:.1f} s")


if __name__ == "__main__":
    main([int(text) for text in sys.argv[1:]] or [0, 100])

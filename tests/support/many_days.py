"""A long history, quickly: one real draw for each era, copied to all the other days."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from dp_pageviews import steps
from dp_pageviews.dataset.folder import CHECKSUMS, DatasetFolder, checksum_lines
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.policy.eras import days_between, era_of, yesterday
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict


def fill_with_days(settings, number, *, with_reports=False):
    days = list(days_between(yesterday() - timedelta(days=number - 1), yesterday()))
    for era in {era_of(day) for day in days}:
        first, *others = (day for day in days if era_of(day) is era)
        model = drawn(settings, first) if with_reports else with_verdict(drawn(settings, first))
        (steps.run if with_reports else steps.publish)(settings, first)
        stored = {
            entry.name: files.read(model.path / entry.name) for entry in files.walk(model.path)
        }

        def copy(day, stored=stored):
            for name, content in stored.items():
                is_kept = "/" not in name or (
                    day > days[-1] - timedelta(days=90) and "docs" not in name
                )
                if is_kept:
                    files.replace(settings.paths.private / f"ledger/{day}/draw-1/{name}", content)
            DatasetFolder.of(settings, day).write(f"{day}.tsv", stored["counts.tsv"])
            DatasetFolder.of(settings, day).write(f"{day}.json", stored["metadata.json"])
            Activity(settings).note_dag_run(day, era_of(day).dag_id, "a run")
            files.delete(settings.paths.private / f"touched/{day}") if day < days[-12] else None

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(copy, others))
        lines = checksum_lines((day, model.record.sha256) for day in (first, *others))
        DatasetFolder.of(settings, first).write(CHECKSUMS, lines)

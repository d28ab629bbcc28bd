"""Input whose shape could make it slow, at a usual size and at ten times that."""

import shutil
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dp_pageviews.policy.eras import today
from tests.benchmarks.timing import timed
from tests.support.homes import DAY, command, home_with
from tests.support.site import FIREFOX, line, site_home

HEADER = "Project,Page ID,Date and Time,Country,Include\n"
TIME_FORMATS = {
    "ISO": "%Y-%m-%d %H:%M:%S",
    "01.06.2024": "%d.%m.%Y %H:%M:%S",
    "Apache's": "%d/%b/%Y:%H:%M:%S +0000",
}


def show(label, home, *arguments):
    print(f"{label}: {timed(command(home, *arguments)).seconds:.1f} s", flush=True)


def idle_update(folder, files):
    """The files cover yesterday, and an hour on each side."""
    home = site_home(folder, "logs = 'logs/*'\n")
    (folder / "logs").mkdir()
    start = (today() - DAY).days * 86_400 - 90_000
    period = 93_600 / files
    for file in range(files):
        lines = []
        for number in range(10):
            address = f"20.{file % 250}.{file // 250}.{number + 1}"
            lines.append(line(address=address, at=int(start + (file + number / 10) * period)))
        (folder / f"logs/{file:05}.log").write_text("".join(lines))
    show(f"{files:,} log files, the first update", home, "update")
    show(f"{files:,} log files, update with nothing to do", home, "update")


def many_agents(folder, lines):
    for agents in (100, lines // 2):
        home = site_home(folder / str(agents))
        log = home.home / "access.log"
        with log.open("w") as file:
            for n in range(-1, lines + 2):
                address = f"20.{n % 250}.{n // 250 % 250}.{n % 7 + 1}"
                agent = f"{FIREFOX} Build/{n % agents}"
                file.write(line(address=address, at=n * 86_400 // lines, agent=agent))
        label = f"{lines:,} lines with {agents:,} user agents"
        show(label, home, "ingest", "--kind", "access-log", log)


def views(first, rows, seconds, time_format):
    start = datetime(2024, 6, 13, tzinfo=UTC)
    times = [f"{start + timedelta(seconds=n):{time_format}}" for n in range(seconds)]
    numbers = range(first, first + rows)
    return HEADER + "".join(f"en.wikipedia,{n},{times[n % seconds]},DE,{n % 2}\n" for n in numbers)


def files_of_one_hour(folder, files):
    home = home_with(folder)
    for number in range(files):
        (folder / f"{number}.csv").write_text(views(100 * number, 100, 3600, TIME_FORMATS["ISO"]))
    show(f"{files:,} tables of one hour", home, "ingest", "--kind", "views", *folder.glob("*.csv"))


def dates(folder, rows):
    for name, time_format in TIME_FORMATS.items():
        shutil.rmtree(folder, ignore_errors=True)
        home = home_with(folder)
        (folder / "views.csv").write_text(views(0, rows, 86_400, time_format))
        show(
            f"{rows:,} rows, {name} dates", home, "ingest", "--kind", "views", folder / "views.csv"
        )


if __name__ == "__main__":
    usual_sizes = {idle_update: 300, many_agents: 20_000, files_of_one_hour: 100, dates: 100_000}
    for measure, size in usual_sizes.items():
        for factor in (1, 10):
            with tempfile.TemporaryDirectory() as name:
                measure(Path(name, "home"), factor * size)

"""A site's logs through the same job, ledger, gate and download area."""

import json
import re
import tomllib
from datetime import timedelta

import pytest

from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.periods import period_of
from tests.support.homes import DAY, public_file
from tests.support.site import covering, flagged, line, log_of, site_home
from tools.local_airflow import LocalAirflow
from tools.synthetic_site import PATHS, write_log

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("spark")]
LOGS = 'logs = "logs/access.log*"\n'


def described(home, day=DAY):
    return json.loads(public_file(home, day).with_suffix(".json").read_text())


def test_run_loads_the_day_and_publishes_only_listed_pages(tmp_path, cli):
    home = site_home(tmp_path, LOGS + '[rollups]\nperiods = ["week"]\n')
    assert cli(home, "run", "--day", DAY).code == 3
    write_log(tmp_path / "logs/access.log.1.gz", DAY, 30_000)
    log_of(
        home,
        [line("/reset/s3cr3t", f"20.0.{n % 99}.{n // 99}") for n in range(999)],
        "logs/access.log",
    )
    result = cli(home, "run", "--day", DAY)
    assert result.code == 0 and not re.search(r"lines|bots|\d views", result.output), result.output

    rows = [row.split("\t") for row in public_file(home).read_text().splitlines()]
    true = flagged(home)
    assert len(rows) > 10 and {row[2] for row in rows} == {"example.org"}
    assert all(row[4] in PATHS and abs(int(row[6]) - true[row[4], row[1]]) < 130 for row in rows)
    metadata = described(home)
    assert "user agent" in metadata["protects"] and "counts twice" in metadata["protects"]
    assert metadata["synthetic"] and metadata["guarantees"][0]["protects"] == metadata["protects"]

    assert cli(home, "rollup", "--period", period_of(DAY, "week"), "--allow-gaps").code == 0
    for file in home.public_root.rglob("*"):
        if file.is_file():
            assert not re.search(rb"(?i)cookie|wiki|s3cr3t", file.read_bytes()), file
    assert "counts twice" in public_file(home).with_name("index.html").read_text()
    assert "published " in cli(home, "status").output


def test_a_quiet_day_is_published_empty_with_the_k_that_it_was_loaded_with(tmp_path, cli):
    home = site_home(tmp_path, paths=["/"])
    assert "not loaded" in cli(home, "run", "--day", DAY).output
    cli(home, "ingest", "--kind", "access-log", log_of(home, covering([line()] * 50)))
    home = site_home(
        tmp_path, "[eras.current]\nclient_max_pages = 1\nrelease_threshold = 40", ["/"]
    )
    result = cli(home, "run", "--day", DAY)
    assert result.code == 0 and public_file(home).read_bytes() == b"", result.output
    assert (described(home)["mechanism"]["contribution_bound"], described(home)["threshold"]) == (
        10,
        127,
    )
    assert cli(home, "redraw", "--day", DAY, "--reason", "a test", "--yes").code == 0
    assert described(home)["total_budget"]["rho"] == 0.03


def test_a_second_file_in_a_loaded_day_is_refused(tmp_path, cli):
    home = site_home(tmp_path)
    cli(home, "ingest", "--kind", "access-log", log_of(home, covering([line()])))
    (file,) = tmp_path.glob("input/**/*.parquet")
    (file.parent.parent / "hour=1/copy.parquet").write_bytes(file.read_bytes())
    result = cli(home, "run", "--day", DAY)
    assert result.code == 3 and "did not come from the access logs" in result.output


def test_tune_chooses_k_and_a_threshold_from_the_size_of_the_list(tmp_path, cli):
    def advice(home, day, *options):
        settings, _, warning = cli(home, "tune", "--day", day, *options).output.partition("Warning")
        assert ("outside the guarantee" in warning) == bool(options)  # It is on stderr.
        return tomllib.loads(settings)["eras"]["current"]

    home, unloaded = site_home(tmp_path), DAY - timedelta(days=1)
    assert advice(home, unloaded) == {"client_max_pages": 5, "release_threshold": 62, "rho": 0.015}
    assert advice(site_home(tmp_path / "few", paths=PATHS[:5]), unloaded)["release_threshold"] < 52
    home = site_home(tmp_path, LOGS)
    write_log(tmp_path / "logs/access.log", DAY, 100_000)
    assert advice(home, DAY) == advice(home, unloaded)
    assert not home.paths.pageview_actor.exists()
    assert advice(home, DAY, "--from-logs")["client_max_pages"] == 5
    write_log(tmp_path / "logs/access.log", DAY, 3000)
    assert (
        cli(home, "ingest", "--kind", "access-log", "--replace", tmp_path / "logs/access.log").code
        == 0
    )
    assert advice(home, DAY, "--from-logs")["client_max_pages"] < 5  # A small day needs less noise.


@pytest.mark.extended
def test_the_dag_waits_for_the_logs_and_loads_them_without_logging_a_count(tmp_path):
    home = site_home(tmp_path / "home", LOGS + "[airflow]\npoll_seconds = 1\n")
    log = log_of(
        home,
        [line(address=f"20.0.{n % 99}.{n // 99}", at=70 * n) for n in range(1234)],
        "logs/access.log",
    )
    airflow = LocalAirflow(tmp_path / "airflow", home.home)
    airflow.prepare()
    with airflow.start("dags", "test", CURRENT.dag_id, str(DAY)) as run:
        output = []
        for text in run.stdout:
            output.append(text)
            if "waiting for a log line from after the end" in text:
                assert not public_file(home).exists()
                log_of(home, [line(at=86_400)], "logs/access.log-next")
    assert run.returncode == 0 and log.with_name("access.log-next").exists(), "".join(output)
    rows = [row.split("\t") for row in public_file(home).read_text().splitlines()]
    (count,) = (int(row[6]) for row in rows if (row[1], row[4]) == ("US", "/"))
    assert abs(count - 1234) < 130
    assert not re.search(r"(?<![\w.:/-])1,?23[45](?![\w/-])", "".join(output))


def test_doctor_reads_the_list_and_looks_for_the_logs(tmp_path, cli):
    home = site_home(tmp_path, LOGS)
    assert "FAILED site: site.logs matches no file" in cli(home, "doctor").output
    log_of(home, [line()], "logs/access.log")
    result = cli(home, "doctor")
    assert result.code == 0 and "lists 500 pages" in result.output

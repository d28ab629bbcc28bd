"""The commands, on a home that reads events."""

import json
import re

import pytest

from dp_pageviews.settings import load_settings
from dp_pageviews.sources import source_of
from tests.support.events import EVENTS, event, events_home, table_of, write_events
from tests.support.homes import DAY, public_file

pytestmark = pytest.mark.usefixtures("spark")
TOTALS = "totals.enabled = true\neras.current.client_max_pages = 3"


def crowd(pages, visitors=600):
    return [event(f"visitor-{n}", page, n) for n in range(visitors) for page in pages]


def texts_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_init_lists_columns_as_an_expression_must_write_them(spark, cli, tmp_path):
    rows = table_of(crowd(["/a/"])).rename_columns(["Device Key", "at", "url", "country"])
    write_events(tmp_path, rows)
    (tmp_path / "pages.txt").write_text("/a/")
    start = ["--home", tmp_path, "--site", "example.org", "--pages", tmp_path / "pages.txt"]
    start += ["--events", tmp_path / EVENTS["path"]]
    start += [f"--set=events.{key}={text}" for key, text in EVENTS.items() if key != "path"]
    wrong = cli(None, "init", *start, "--set=events.visitor=Device Key")
    assert "The columns are: `Device Key`, at, url, country." in wrong.output
    assert cli(None, "init", *start, "--set=events.visitor=`Device Key`").code == 0


def test_from_init_to_a_dashboard_one_readers_reloads_count_once(cli, tmp_path):
    write_events(tmp_path, crowd(["/a/"]) + [event("reloader", "/b/", n, "NZ") for n in range(400)])
    (tmp_path / "pages.txt").write_text("/a/\n/b/")
    start = ["--home", tmp_path, "--site", "example.org", "--pages", tmp_path / "pages.txt"]
    start += ["--events", tmp_path / EVENTS["path"]]
    assert "--set can change: events.visitor: Field required" in cli(None, "init", *start).output
    start += [f"--set=events.{key}={text}" for key, text in EVENTS.items() if key != "path"]
    wrong = cli(None, "init", *start, "--set=events.page=uri")
    assert wrong.code == 2 and re.search(r"events\.page .* are: id, at, url, country", wrong.output)
    assert cli(None, "init", *start).code == 0
    home = load_settings(tmp_path)

    before = texts_in(tmp_path)
    shown = cli(home, "preview", "--day", DAY).output
    for line in ("is private", "Rows read: 1,000", "Visitors: 601", "601. That is 60%", "1 (/a/)"):
        assert line in shown
    assert [f for f in texts_in(tmp_path).keys() - before.keys() if "ledger" in str(f)] == []
    assert not (tmp_path / "public").exists()

    result = cli(home, "update")
    assert result.code == 0 and "Released 1 of 1 days" in result.output
    assert f"published {tmp_path}/public/totals/{DAY}.tsv" in result.output
    rows = [line.split("\t") for line in public_file(home).read_text().splitlines()]
    assert {
        (row[1], row[4]): abs(int(row[6]) - 600) < 150 for row in rows if int(row[6]) > 200
    } == {("US", "/a/"): True}
    stated = json.loads(public_file(home).with_suffix(".json").read_text())
    assert "a visitor is a cookie (id)" in stated["protects"]
    assert stated["mechanism"]["unit"] == {"visitor": "id", "visitor_is": "a cookie"}
    assert "a cookie (id)" in cli(home, "guarantee", "--from", DAY, "--to", DAY).output
    assert "published" in cli(home, "status").output
    for file, content in texts_in(tmp_path).items():
        assert "events" in file.relative_to(tmp_path).parts or b"reloader" not in content
        if file.suffix == ".html" or file.name == "datapackage.json":
            text = re.sub(r"(?s)<(script|style).*?</\1>", "", content.decode())
            assert re.findall(r"(?i).{,30}\b(?:wiki|dumps?\b|eras?\b).{,30}", text) == [], file

    settings = tmp_path / "dp-pageviews.toml"
    settings.write_text(settings.read_text().replace('visitor = "id"', 'visitor = "lower(id)"'))
    refused = cli(home, "redraw", "--day", DAY, "--reason", "a test", "--yes")
    assert refused.code == 2 and "another unit" in refused.output


def test_a_catalogues_page_stays_withdrawn_under_a_new_title(cli, tmp_path):
    home = events_home(tmp_path, TOTALS, pages=None)
    catalogue = "ID;Title\r\n17;Moby Dick\r\nisbn-2;Émile\r\n18;Émile\r\n"
    (tmp_path / "pages.txt").write_text(catalogue, encoding="utf-8-sig")
    write_events(tmp_path, crowd(["17", "isbn-2"]))
    assert cli(home, "run", "--day", DAY).code == 0
    totals = tmp_path / f"public/totals/{DAY}.tsv"
    assert "\t17\tMoby Dick\t" in public_file(home).read_text()
    assert "page\tMoby Dick [17]\t" in totals.read_text() and totals.read_text().count("Émile") == 2

    assert cli(home, "withdraw", "--page", "Moby Dick", "--reason", "a test", "--yes").code == 0
    assert "Moby" not in public_file(home).read_text() + totals.read_text()
    (tmp_path / "pages.txt").write_text(catalogue.replace("Moby Dick", "The Whale"))
    assert cli(home, "redraw", "--day", DAY, "--reason", "a test", "--yes").code == 0
    assert "Whale" not in public_file(home).read_text() + totals.read_text()
    assert "Émile" in public_file(home).read_text()


def test_titles_that_would_be_one_path_are_different_pages(tmp_path):
    home = events_home(tmp_path, pages=["id,title", "1,Case #1", "2,Case #2", "3,Case [2]"])
    for number, title in enumerate(["Case #1", "Case #2 [2]", "Case [2]"], start=1):
        assert source_of(home).ids_of_page(title) == (("example.org", str(number)),)


@pytest.mark.extended
def test_doctor_tune_and_tumults_engine_work_too(cli, tmp_path):
    home = events_home(tmp_path, TOTALS + "\nrollups.periods = ['week']")
    write_events(tmp_path, crowd(["/a/", "/b/"]))
    assert "the expressions fit the 4 columns" in cli(home, "doctor").output
    assert "Most views published" in cli(home, "tune", "--day", DAY, "--from-logs").output
    assert "ready" in cli(home, "run", "--from", DAY, "--to", DAY, "--dry-run").output
    assert cli(home, "run", "--day", DAY, "--engine", "tumult").code == 0
    assert cli(home, "rollup", "--period", "2024-W22", "--allow-gaps").code == 0
    for file in (public_file(home), *tmp_path.glob("public/*weekly/*.tsv")):
        counts = [int(line.split("\t")[6]) for line in file.read_text().splitlines()]
        assert [abs(count - 600) < 120 for count in counts if count > 200] == [True, True]

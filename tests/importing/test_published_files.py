"""Reading and describing another publisher's files."""

import gzip
import json
import os
import shutil
import sys
from datetime import date

import frictionless
import pyarrow.parquet as pq
import pytest

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.origin import WIKIMEDIA
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import unescaped_title
from tests.support.homes import (
    DAY,
    HISTORICAL_DAY,
    PRE_2017_DAY,
    home_with,
    public_file,
    run_process,
    wikimedia_file,
)
from tests.support.imports import (
    BY_WIKIMEDIA,
    ESCAPED_TWICE,
    WEIRD_AL,
    file_of,
    filler,
    import_files,
    row,
)
from tests.support.site import site_home


def metadata_of(settings, day):
    return DatasetFolder.of(settings, day).metadata(day)


def parquet_rows(settings, day):
    return pq.read_table(public_file(settings, day).with_suffix(".parquet")).to_pylist()


def index_row(settings, day):
    lines = public_file(settings, day).with_name("index.html").read_text().splitlines()
    return next(line for line in lines if f'href="{day}.tsv"' in line)


def test_a_real_file_that_is_in_the_download_area_already(settings, cli):
    real, day = wikimedia_file("data/published_2022-10-22.tsv"), date(2022, 10, 22)
    public = public_file(settings, day)
    public.parent.mkdir(parents=True)
    shutil.copy(real, public)
    assert "dp-pageviews import" in cli(settings, "reindex").output
    assert "dp-pageviews import" in cli(settings, "run", "--day", day).output

    result = cli(settings, "import", public.parent, *BY_WIKIMEDIA)
    assert result.code == 0
    assert "put in a risk tier (HK, KH): 2022-10-22" in result.output
    assert public.read_bytes() == real.read_bytes()
    rows = parquet_rows(settings, day)
    assert len(rows) == 71_602
    assert WEIRD_AL in {each["page_title"] for each in rows}
    assert not any('""' in each["page_title"] for each in rows)
    assert metadata_of(settings, day).warnings_of_import() == []
    assert "arning" not in cli(settings, "run", "--day", day).output


def test_it_needs_neither_spark_nor_java(settings, tmp_path):
    blocked = "import sys; sys.modules.update(pyspark=None, tmlt=None, great_expectations=None)"
    program = f"{blocked}; from dp_pageviews.cli import main; main()"
    file = file_of(tmp_path, DAY, [row()])
    arguments = [sys.executable, "-c", program, "import", "--home", tmp_path / "new", file]
    environment = {"JAVA_HOME": "/nowhere", "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
    result = run_process([*arguments, *BY_WIKIMEDIA], env=environment)
    assert result.code == 0, result.output
    assert list(tmp_path.glob("new/public/lookup/*/*/counts/0.tsv.gz"))


@pytest.mark.parametrize("day", [DAY, HISTORICAL_DAY, PRE_2017_DAY])
@pytest.mark.parametrize("item", ["Q42", None])
def test_both_layouts_in_every_era(settings, tmp_path, day, item):
    lines = [
        row("NA", "", "NaN", 4000, item),
        row("--", 7, ESCAPED_TWICE, 3600, item),
        row("DE", 8, '"Heroes"', 3700, item),
    ]
    file = file_of(tmp_path, day, lines)
    assert import_files(settings, file) == ["imported"]
    assert public_file(settings, day).read_bytes() == file.read_bytes()
    rows = parquet_rows(settings, day)
    assert [(each["country_code"], each["page_id"], each["page_title"]) for each in rows] == [
        ("--", 7, WEIRD_AL),
        ("DE", 8, '"Heroes"'),
        ("NA", None, "NaN"),
    ]
    assert rows[0]["interval_95"] == {DAY: 36, HISTORICAL_DAY: 90, PRE_2017_DAY: 899}[day]
    assert rows[0].get("item_id") == item
    assert len(metadata_of(settings, day).columns) == (7 if item else 6)
    assert import_files(settings, file) == ["already published"]


def test_a_dataset_with_both_layouts_is_a_valid_data_package(settings, tmp_path):
    file_of(tmp_path / "in", DAY, [row()])
    file_of(tmp_path / "in", date(2024, 6, 2), [row(item=None)])
    file_of(tmp_path / "in", date(2024, 6, 3), [row()])
    import_files(settings, tmp_path / "in")
    folder = public_file(settings).parent
    assert frictionless.validate(folder / "datapackage.json").valid
    assert len({pq.read_schema(file).remove_metadata() for file in folder.glob("*.parquet")}) == 1
    assert "6 columns" in index_row(settings, date(2024, 6, 2))


def test_the_json_and_the_indexes_credit_the_source_and_do_not_vouch_for_it(tmp_path, cli):
    home = home_with(tmp_path, "[eras.current]\nrho = 0.001\n[publishing]\nlicence = 'Ours'\n")
    file = file_of(tmp_path, DAY, [row()])
    import_files(home, file)
    stated = json.loads(public_file(home).with_suffix(".json").read_text())
    assert stated["total_budget"]["rho"] == 0.015  # The paper's, and not this home's.
    assert "which we have not checked" in stated["imported"]["statement"]
    for words in ("another publisher", "Wikimedia Foundation", "CC0", "not checked"):
        assert words in index_row(home, DAY)
    package = json.loads(public_file(home).with_name("datapackage.json").read_text())
    assert package["resources"][0]["licenses"][0]["name"] == "CC0-1.0"
    assert not any(str(tmp_path).encode() in f.read_bytes() for f in home.public_root.rglob("*.*"))

    assert cli(home, "import", file, "--publisher", "Example", "--licence", "ODbL").code == 0
    import_files(home, file, credit=None)
    assert "another publisher, Example, under ODbL" in index_row(home, DAY)
    assert "Wikimedia" not in next(home.public_root.glob("lookup/*/manifest.json")).read_text()

    later = file_of(tmp_path, date(2024, 6, 2), [row()])
    cli(home, "import", later, "--publisher", "Example", "--licence", "ODbL")
    assert metadata_of(home, date(2024, 6, 2)).total_budget.rho == 0.001


@pytest.mark.parametrize(
    ("day", "lines", "label", "intervals", "costs"),
    [
        (DAY, [], "the file is empty", {}, "ρ=0.015"),
        (DAY, [row(count=9000)], None, {"DE": 36}, "ρ=0.015"),
        (DAY, filler("DE", 90) + filler("RU", 1000), None, {"DE": 36, "RU": 352}, "ρ=0.015"),
        (DAY, filler("DE", 450), "its smallest count does not fit", {"DE": 90}, "ρ=0.015 + ε=1"),
        (
            date(2023, 6, 1),
            [*filler("DE", 90), *filler("US", 450), row("US", count=92)],
            "the smallest count of US does not fit",
            {"DE": 36, "US": 90},
            "ρ=0.015 + ε=1",
        ),
        (
            date(2023, 6, 1),
            filler("DE", 90) + filler("US", 450),
            "the smallest count of US does not fit",
            {"DE": 36, "US": 90},
            "ρ=0.015 + ε=1",
        ),
        (DAY, filler("BD", 90), "guarantee may be wrong", {"BD": 176}, "ρ=0.015"),
        (HISTORICAL_DAY, filler("DE", 3500), "guarantee may be wrong", {"DE": 90}, "ε=1"),
        (DAY, [row(), row()], "more than one row", {"DE": 36}, "ρ=0.015"),
    ],
    ids=[
        "empty",
        "one row",
        "tiers",
        "repaired",
        "a stray row",
        "US repaired",
        "under its tier",
        "too high",
        "repeats",
    ],
)
def test_a_file_that_could_mislead_is_labelled(
    settings, tmp_path, day, lines, label, intervals, costs
):
    import_files(settings, file_of(tmp_path, day, lines))
    metadata = metadata_of(settings, day)
    warnings = [each for each in metadata.warnings_of_import() if "only a part" not in each]
    assert len(warnings) == (1 if label else 0)
    assert label is None or label in index_row(settings, day)
    assert {r["country_code"]: r["interval_95"] for r in parquet_rows(settings, day)} == intervals
    assert str(metadata.total_budget) == costs


def test_a_file_of_few_countries_or_one_project_is_not_taken_for_a_whole_day(settings, tmp_path):
    english = [row(code, count=91) for code in sorted(country_names())[:30]]
    whole = [*english, english[0].replace("en.wikipedia", "de.wikipedia")]
    for day, lines, is_part in ((1, english, True), (2, whole[-2:], True), (3, whole, False)):
        import_files(settings, file_of(tmp_path, date(2023, 6, day), lines))
        assert ("only a part of the day" in index_row(settings, date(2023, 6, day))) == is_part


GOOD = row().encode()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (GOOD + row(count="1,200").encode(), "line 2: count is '1,200'"),
        (GOOD * 2 + row(item=None).encode(), "line 3: the number of tab-separated columns is 6"),
        (GOOD + row("Germany").encode(), "line 2: country_code"),
        (GOOD + row(count=-4).encode(), "line 2: count"),
        (GOOD.replace(b"\t", b","), "separated by commas"),
        (GOOD.replace(b"\t", b";"), "separated by semicolons"),
        (GOOD + GOOD[:-2], "line 2: it has no line end"),
        (GOOD + row(title="Café").encode("cp1252"), "line 2: it is not UTF-8"),
        (b"country\tcode\tproject\tid\ttitle\tcount\n" + GOOD, "has no header"),
        (b"<html>Not found</html>\n", "it is a web page"),
        (gzip.compress(GOOD, mtime=0)[:-9], "cut short or damaged"),
    ],
)
def test_a_bad_line_is_named_and_the_other_files_go_on(settings, tmp_path, cli, content, words):
    (bad := tmp_path / f"{DAY}.tsv").write_bytes(content)
    result = cli(settings, "import", bad, file_of(tmp_path, HISTORICAL_DAY, [row()]), *BY_WIKIMEDIA)
    assert result.code == 3
    assert words in result.output
    assert list(settings.public_root.rglob(f"{DAY}*")) == []
    assert public_file(settings, HISTORICAL_DAY).exists()


TWO_LINES = GOOD + row("FR", title="Café").encode()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("2024-06-01.tsv", b"\xef\xbb\xbf" + TWO_LINES.replace(b"\n", b"\r\n")),
        ("2024-06-01.tsv", b"\n" + TWO_LINES.replace(b"\n", b"\n\r\n \n")),
        ("views 2024-6-1.tsv", TWO_LINES.decode().encode("utf-16")),
        ("2024-06-01.tsv.gz", gzip.compress(TWO_LINES, mtime=0)),
    ],
    ids=["Windows", "empty lines", "UTF-16", "gzip"],
)
def test_a_file_as_people_save_it_gives_the_clean_one(settings, tmp_path, name, content):
    (folder := tmp_path / "downloads").mkdir()
    (folder / name).write_bytes(content)
    assert import_files(settings, folder) == ["imported"]
    assert public_file(settings).read_bytes() == TWO_LINES


def test_a_file_that_is_public_already_keeps_its_bytes(settings):
    content = b"\xef\xbb\xbf" + GOOD.replace(b"\n", b"\r\n") * 2
    public_file(settings).parent.mkdir(parents=True)
    public_file(settings).write_bytes(content)
    import_files(settings, public_file(settings))
    assert public_file(settings).read_bytes() == content
    assert {(r["country"], r["count"]) for r in parquet_rows(settings, DAY)} == {("Germany", 500)}


def test_mistakes_in_the_command(settings, tmp_path, cli):
    file = file_of(tmp_path, DAY, [row()])
    for arguments, code, words in [
        ([], 2, "Give either"),
        ([file, "--from", DAY, "--to", DAY], 2, "Give either"),
        (["--from", DAY, "--to", HISTORICAL_DAY], 2, "must not be after"),
        (["--from", DAY, "--to", DAY, "--url", tmp_path], 2, "http or https"),
        ([file, "--publisher", "Example"], 2, "Give both"),
        ([file, "--licence", "ODbL"], 2, "Give both"),
        ([file, *BY_WIKIMEDIA, "--licence", "ODbL"], 2, "Leave out --licence"),
        ([file_of(tmp_path, "views", [row()])], 2, "needs its day in its name"),
        ([file_of(tmp_path, "2001-01-01", [row()])], 2, "the first day of any dataset"),
        ([tmp_path / "2024-01-01.tsv"], 3, "neither a file nor a folder"),
    ]:
        result = cli(settings, "import", *arguments)
        assert (result.code, words in result.output) == (code, True), result.output
    assert "another home" in cli(site_home(tmp_path / "site"), "import", file).output


@pytest.mark.parametrize(
    ("written", "title"),
    [
        (ESCAPED_TWICE, WEIRD_AL),
        (r'"""Brigata_\""Folgore\"""""', 'Brigata_"Folgore"'),
        (r'"Toys_\"R\"_Us"', 'Toys_"R"_Us'),
        *((each, each) for each in (WEIRD_AL, '"Heroes"', '"', '""', r"\o/", '"A"_and_"B"')),
    ],
)
def test_only_escaped_titles_are_changed(written, title):
    assert unescaped_title(written) == title


def test_every_day_with_a_protected_country_is_named(settings, tmp_path, cli, monkeypatch):
    for day, country in ((1, "CN"), (2, "DE"), (3, "CN"), (4, "RU")):
        file_of(tmp_path / "in", date(2024, 6, day), [row(country, count=2000)])
    monkeypatch.chdir(settings.home)  # The home's own folder needs no --home.
    output = cli(None, "import", tmp_path / "in", *BY_WIKIMEDIA).output
    assert "put in a risk tier (CN, RU): 2024-06-01, 2024-06-03 to 2024-06-04" in output


BY_EXAMPLE = ("--publisher", "Example", "--licence", "ODbL")


def traces_of(settings, day):
    """A stored copy, a claim and a public file all have the day in their paths."""
    return list(settings.home.rglob(f"{day}*"))


@pytest.mark.parametrize("name", ["wikimedia", "Wikimedia Foundation"])
def test_a_file_needs_a_named_publisher_once(tmp_path, cli, name):
    home = home_with(tmp_path / "home", "[eras.current]\nrho = 0.001\n")
    file = file_of(tmp_path, DAY, [row()])
    result = cli(home, "import", file)
    assert result.code == 2
    assert "--publisher wikimedia" in result.output
    assert traces_of(home, DAY) == []

    assert cli(home, "import", file, "--publisher", name).code == 0
    assert cli(home, "import", file).code == 0
    assert metadata_of(home, DAY).credit == WIKIMEDIA
    assert metadata_of(home, DAY).budget.rho == 0.015


def test_a_json_that_names_the_publisher_is_enough(settings, tmp_path, cli):
    source = home_with(tmp_path / "source")
    assert cli(source, "import", file_of(tmp_path, DAY, [row()]), *BY_EXAMPLE).code == 0
    assert cli(settings, "import", public_file(source)).code == 0
    assert metadata_of(settings, DAY).credit.publisher == "Example"


@pytest.mark.parametrize("credit", [BY_WIKIMEDIA, BY_EXAMPLE], ids=["Wikimedia", "another"])
@pytest.mark.parametrize(
    ("day", "threshold"), [(DAY, 90), (HISTORICAL_DAY, 450), (PRE_2017_DAY, 3500)], ids=str
)
def test_a_count_under_every_threshold_is_refused(settings, tmp_path, cli, credit, day, threshold):
    def imported(country, count):
        lines = [*filler("FR", threshold), row(country, 9, "Rare_page", count)]
        return cli(settings, "import", file_of(tmp_path, day, lines), *credit)

    for country, count in (("IR", 1), ("--", 0), ("DE", threshold - 1)):
        result = imported(country, count)
        assert result.code == 3
        assert f"line 61: the count is under {threshold}," in result.output
        assert "Rare_page" not in result.output
        assert traces_of(settings, day) == []
    assert imported("DE", threshold).code == 0


def test_a_lower_threshold_can_be_stated_but_never_in_wikimedias_name(tmp_path, cli):
    home = home_with(tmp_path / "home", "[eras.current]\nrelease_threshold = 20\n")
    file = file_of(tmp_path, DAY, filler("DE", 20))
    assert cli(home, "import", file, *BY_WIKIMEDIA).code == 3
    assert cli(home, "import", file, *BY_EXAMPLE).code == 0
    assert cli(home, "import", file, *BY_WIKIMEDIA).code == 3

    home = home_with(home.home, "[eras.current]\nrho = 0.5\n")  # This would state 90.
    assert cli(home, "import", file, *BY_EXAMPLE).code == 3
    assert metadata_of(home, DAY).credit.publisher == "Example"
    assert metadata_of(home, DAY).threshold == 20


@pytest.mark.parametrize(("floor", "code"), [(None, 3), (61, 3), (60, 0)])
def test_a_files_own_json_states_its_threshold(settings, tmp_path, cli, floor, code):
    source = home_with(tmp_path / "source")
    import_files(source, file_of(tmp_path, DAY, [row()]))
    file = file_of(tmp_path / "in", DAY, [row(count=60)])
    stated = metadata_of(source, DAY).describing(file.read_bytes())
    if floor:
        rule = AdaptiveRule(floor=floor, ceiling=90, likely_from=60, learnt_from=(), shares={})
        stated = stated.updated(adaptive_thresholds=rule)
    stated.save(file.with_suffix(".json"))
    assert cli(settings, "import", file).code == code

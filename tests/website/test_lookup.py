import csv
import gzip
import shutil
from contextlib import chdir
from datetime import timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.periods import period_of
from tests.support import web_servers
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.lookup import (
    accessibility_faults,
    loaded,
    publish_rows,
    static_server,
    table_of,
    width_of,
)
from tests.support.site import site_home
from tests.test_docs import code_in
from tests.website.test_indexes import SCRIPT

EN, DE = "en.wikipedia", "de.wikipedia"
AWKWARD = [
    SCRIPT,
    "=LOVE",
    '"Heroes',
    "İstanbul",
    "ΟΔΟΣ",
    "東京",
    "\U0001d518nicode",
    "\uff3a",
    "AC/DC",
    "C++_&_100%",
]
DAYS = [DAY + timedelta(days=n) for n in range(-2, 4)]
OTHERS = [(EN, 100 + n, title, "", "FR", 500 + n) for n, title in enumerate(AWKWARD)]
OTHERS += [(EN, 1000 + n, f"Filler_{n}", f"Q{1000 + n}", "US", 100) for n in range(2500)]


def adams(title, **counts):
    return [(EN, 7, title, "Q42", country, count) for country, count in counts.items()]


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    """The page is renamed, and then has each kind of gap."""
    home = home_with(tmp_path_factory.mktemp("lookup"))
    german = [(DE, 7, "Douglas_Adams", "Q42", "DE", 400)]
    publish_rows(home, DAYS[0], adams("D._N._Adams", DE=1200, US=5000) + OTHERS)
    publish_rows(home, DAYS[1], adams("Douglas_Adams", US=5100) + OTHERS)
    publish_rows(home, DAYS[2], OTHERS)
    publish_rows(home, DAYS[4], adams("Douglas_Adams", DE=1500) + OTHERS, from_hourly=True)
    publish_rows(home, DAYS[5], adams("Douglas_Adams", DE=1300, US=5200) + german + OTHERS)
    with static_server(home.public_root) as url:
        yield home, f"{url}/{CURRENT.dataset}"


def test_a_renamed_page_keeps_its_history_and_each_gap_says_why(area, tab):
    tab.goto(f"{area[1]}/lookup.html?project={EN}&page=D._N._Adams&country=DE,CN")
    rows = table_of(tab)[::-1]
    german = [row[2:] for row in rows if row[1] == "Germany"]
    assert [count for count, _ in german] == ["1,200 ± 36", *"–––", "1,500 ± 90", "1,300 ± 36"]
    assert german[1][1] == "The count was under the threshold of 90."
    for (_, note), words in zip(
        german[2:5], ("too few views worldwide", "not published", "Another mechanism"), strict=True
    ):
        assert words in note
    assert rows[0][1] == "China" and "not covered" in rows[0][3]
    assert tab.inner_text("h1") == "Douglas Adams" and "D. N. Adams" in tab.inner_text("#view")
    assert "counted views" in tab.inner_text("#view")
    assert "together cost ρ=0.06," in tab.inner_text("#cost") and "ε=1 " in tab.inner_text("#cost")
    drawn_parts = {n: tab.locator(f".color-0 .{n}").count() for n in ("line", "dot", "gap")}
    assert (
        drawn_parts == {"line": 2, "dot": 3, "gap": 3} and tab.locator(".other-method").count() == 1
    )


def test_by_keyboard_from_a_typed_title_to_a_shared_link(area, tab):
    tab.goto(f"{area[1]}/lookup.html")
    for _ in range(4):
        tab.keyboard.press("Tab")
    tab.keyboard.type("douglas a")
    tab.wait_for_selector("#suggestions a")
    assert tab.locator("#suggestions a").all_inner_texts() == [
        f"Douglas Adams {p}" for p in (EN, DE)
    ]
    with tab.expect_navigation():
        tab.keyboard.press("ArrowDown")
        tab.keyboard.press("Enter")
    loaded(tab).focus("[name=add]")
    tab.keyboard.type("Kenya")
    tab.focus(".controls button")
    with tab.expect_navigation():
        tab.keyboard.press("Enter")
    rows = table_of(tab)
    assert {row[1] for row in rows} == {"United States", "Germany", "Kenya"}
    tab.goto(f"{area[1]}/{tab.get_attribute('text=Link to this view', 'href')}")
    assert table_of(tab) == rows


def test_an_item_is_summed_over_its_languages(area, tab):
    tab.goto(f"{area[1]}/lookup.html?item=q42&country=DE")
    assert table_of(tab)[0][2:] == ["1,700 ± 51", f"{EN} 1,300, {DE} 400."]


def test_every_title_is_found_in_any_case_and_stays_text(area, tab):
    for number, title in enumerate(AWKWARD):
        tab.goto(f"{area[1]}/lookup.html")
        tab.fill("#query", title.replace("_", " ").swapcase())
        with tab.expect_navigation():
            tab.keyboard.press("Enter")
        assert table_of(tab)[0][2] == f"{500 + number} ± 36", title
        assert tab.title() == title.replace("_", " ") and tab.locator("img").count() == 0
    tab.goto(f"{area[1]}/lookup.html?page=Nothing")
    assert "does not mean zero" in loaded(tab).inner_text("#view")


def test_top_pages_and_a_csv_that_runs_no_formula(area, tab):
    tab.goto(f"{area[1]}/lookup.html?country=FR&day={DAYS[1]}")
    assert [row[0] for row in table_of(tab)] == [t.replace("_", " ") for t in AWKWARD[::-1]]
    with tab.expect_download() as download:
        tab.click("text=Download CSV")
    with download.value.path().open(encoding="utf-8-sig") as file:
        rows = {row["page_title"]: row["count"] for row in csv.DictReader(file)}
    assert (rows["'=LOVE"], rows['"Heroes'], len(rows)) == ("501", "502", len(AWKWARD))
    tab.goto(f"{area[1]}/lookup.html?country=FR&day={DAYS[3]}")
    assert "not published" in loaded(tab).inner_text("#view")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_pages_fit_a_phone_and_pass_axe(area, tab, scheme):
    tab.emulate_media(color_scheme=scheme)
    for page in ("lookup.html?country=FR", "lookup.html?item=Q42", "index.html", "../index.html"):
        tab.goto(f"{area[1]}/{page}", wait_until="networkidle")
        assert (width_of(tab), accessibility_faults(tab)) == (390, []), page


def test_it_works_from_nginx(area, tab):
    with web_servers.download_server(area[0].public_root) as (url, _):
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?page=Douglas_Adams&country=US")
        assert table_of(tab)[0][2] == "5,200 ± 36"


@pytest.mark.usefixtures("spark")
def test_weeks_are_offered_where_roll_ups_exist(tmp_path, tab):
    home = home_with(tmp_path, '[rollups]\nperiods = ["week"]\n')
    for day in DAYS[1:3]:
        with_verdict(drawn(home, day, titles=["First"]))
        steps.publish(home, day)
    steps.rollup(home, week := period_of(DAY, "week"), allow_gaps=True)
    lines = (home.public_root / f"{week.key}.tsv").read_text().splitlines()
    _, country, project, _, title, _, count, _ = lines[0].split("\t")
    with static_server(home.public_root) as url:
        tab.goto(
            f"{url}/{CURRENT.dataset}/lookup.html?project={project}&page={title}&country={country}"
        )
        loaded(tab).select_option("[name=period]", "week")
        with tab.expect_navigation():
            tab.click("text=Show")
        assert [row[::2] for row in table_of(tab)] == [[week.name, f"{int(count):,} ± 51"]]
        tab.goto(f"{url}/{week.dataset}/index.html")
        assert width_of(tab) == 390 and "counted views" in tab.inner_text("#count-meaning")

        shutil.rmtree(home.public_root / "lookup" / week.dataset)  # As 0.2 left its roll-ups.
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?day={DAY}")
        assert table_of(tab)


def counts_by_the_documented_format(home):
    program = {}
    with chdir(home.home):
        exec(code_in("lookup.md", "python")[0], program)
    return dict(program["counts_of"](home.public_root / "lookup" / CURRENT.dataset, EN, 7))


def test_the_data_follows_redraws_and_withdrawals_and_can_be_rebuilt(settings, cli):
    def contents():
        return {f: f.read_bytes() for f in (settings.public_root / "lookup").rglob("*.*")}

    for day in DAYS[1:4]:
        publish_rows(settings, day, adams("A", DE=111))
    publish_rows(settings, DAY, adams("A", DE=222, US=333), number=2)
    assert counts_by_the_documented_format(settings) == {
        "2024-05-31": "DE:111",
        "2024-06-01": "DE:222,US:333",
        "2024-06-02": "DE:111",
    }
    before = contents()
    shutil.rmtree(settings.public_root / "lookup")
    steps.publish(settings, DAY)
    assert contents() == before

    shutil.rmtree(settings.paths.private)
    public_file(settings).unlink()
    assert cli(settings, "reindex").code == 0
    assert counts_by_the_documented_format(settings).keys() == {"2024-05-31", "2024-06-02"}
    assert not any(
        b"333" in gzip.decompress(data) for f, data in contents().items() if f.suffix == ".gz"
    )


def test_no_count_is_left_once_every_file_is_withdrawn(settings):
    publish_rows(settings, DAY, adams("A", DE=111))
    public_file(settings).unlink()
    steps.reindex(settings)
    left = {file.name for file in settings.public_root.glob("*/**/*")}
    assert not any(name.endswith((".gz", ".parquet", ".html", "SUMS")) for name in left)
    assert CURRENT.dataset not in (settings.public_root / "index.html").read_text()


def test_a_publisher_indexes_only_so_much_of_other_days(settings, monkeypatch, caplog):
    for day in DAYS[1:3]:
        publish_rows(settings, day, adams("A", DE=111))
    shutil.rmtree(settings.public_root / "lookup")
    monkeypatch.setattr("dp_pageviews.website.lookup.data._OTHER_ROWS", 0)
    steps.publish(settings, DAY)
    assert (
        counts_by_the_documented_format(settings).keys() == {str(DAY)} and "reindex" in caplog.text
    )
    steps.reindex(settings)
    assert len(counts_by_the_documented_format(settings)) == 2


def test_a_sites_paths_are_found_as_people_type_them(tmp_path, tab):
    home = site_home(tmp_path)
    paths = {"/": "/", "Install": "/install/", "https://a/café": "/caf%C3%A9"}
    publish_rows(home, DAYS[1], [])  # A block without any row.
    publish_rows(
        home, DAY, [("a", n, path, "", "US", 100 + n) for n, path in enumerate(paths.values())]
    )
    with static_server(home.public_root) as url:
        for number, (typed, path) in enumerate(paths.items()):
            tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?page={typed}")
            assert [row[2] for row in table_of(tab)] == [f"{100 + number} ± 36", "–"]
            assert tab.inner_text("h1") == path
        tab.fill("#query", "stall")
        assert tab.inner_text("#suggestions a") == "/install/"


def test_reindex_deletes_nothing_of_a_file_that_has_only_lost_its_metadata(settings):
    publish_rows(settings, DAY, adams("A", DE=111))
    public_file(settings).with_suffix(".json").unlink()
    before = set(settings.public_root.rglob("*"))
    steps.reindex(settings)
    assert set(settings.public_root.rglob("*")) == before

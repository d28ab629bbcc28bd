"""The dashboard, in a real browser."""

import csv
import re
from datetime import date, timedelta

import pytest

from dp_pageviews.settings import FILE_NAME
from dp_pageviews.steps import withdrawals
from tests.support.homes import home_with
from tests.support.lookup import accessibility_faults, loaded, static_server, width_of
from tests.support.site import site_home
from tests.support.totals import ALL_SHARES, TOTALS_ON, publish_totals
from tests.website.test_indexes import SCRIPT
from tools.synthetic_site import PATHS, SETTINGS, write_site

DAYS = [date(2024, 5, 26) + timedelta(days=n) for n in range(14)]
MISSING, WITHDRAWN = DAYS[8], DAYS[9]
AWKWARD = f"/{SCRIPT}{'long' * 40}"
PAGES = {"/": 500, AWKWARD: 400, "/small/": 25, "/negative/": -20}
PAGES |= {f"/topic-{n}/": 300 - n for n in range(25)} | {f"/unread-{n}/": 0 for n in range(71)}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Visitors rise by half in the second week."""
    toml = f"{TOTALS_ON}[publishing]\nattribution = 'Countries by Example'\n"
    home = site_home(tmp_path_factory.mktemp("dashboard"), toml)
    cells = [("example.org", 1, "/", "", "US", 200)]
    for number, day in enumerate(DAYS):
        if day != MISSING:
            visitors = 1000 if number < 7 else 1500
            publish_totals(home, day, visitors, {"US": 600, "DE": 200, "FR": -30}, PAGES, cells)
    withdrawals.carry_out(home, withdrawals.propose_day(home, WITHDRAWN), "a test", "someone")
    with static_server(home.public_root) as url:
        yield url


def rows_in(tab, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    return dict(loaded(tab).eval_on_selector_all(f"#{table} tbody tr", script))


def test_it_opens_with_sums_intervals_and_gaps(url, tab):
    tab.goto(url)
    pages, countries, days = (rows_in(tab, name) for name in ("pages", "countries", "days"))
    assert tab.inner_text("h1") == "example.org"
    assert tab.inner_text(".figures dd").split("\n")[0] == "14,500 ± 176"
    assert re.search(r"Last 7 days: Up 50% .* weekdays .*5 of 7", tab.inner_text(".figures"))
    assert len(pages) == 20 and pages["/"] == "6,000 ± 97" and AWKWARD in pages
    assert countries == {"United States": "7,200 ± 102", "Germany": "2,400 ± 102"}
    assert (days[str(MISSING)], days[str(WITHDRAWN)]) == ("Not published", "Withdrawn")
    assert "together cost ρ=0.195," in tab.inner_text("#cost")  # With the withdrawn day.
    text = tab.text_content("main")
    assert "72 of 100 pages are left out" in text and "Countries by Example" in text
    assert "/negative/" not in text and not re.search(r"(?i)flagged|\s-\d", tab.inner_text("main"))
    kinds = [tab.get_attribute(f"[data-country={c}]", "class") for c in ("US", "FR", "CN")]
    assert kinds == ["counted", "low", "uncovered"]
    assert tab.locator(".chart .dot").count() == 12 and tab.locator(".chart .line").count() == 2


@pytest.mark.parametrize(
    ("query", "front_page", "has_small_page"),
    [
        ("range=day", "500 ± 28", False),
        ("range=week", "2,500 ± 62", True),
        ("range=year", "6,000 ± 97", True),
        ("from=2024-06-01&to=2024-05-30", "1,500 ± 49", False),
        ("range=constructor&from=x", "6,000 ± 97", True),
    ],
)
def test_any_range_is_a_plain_sum(url, tab, query, front_page, has_small_page):
    tab.goto(f"{url}/?{query}")
    assert rows_in(tab, "pages")["/"] == front_page
    assert ("/small/" in tab.text_content("#view")) == has_small_page


def test_by_keyboard_to_a_week_a_page_and_its_countries(url, tab):
    def press(text):
        for _ in range(30):
            loaded(tab).keyboard.press("Tab")
            if tab.evaluate("document.activeElement.textContent") == text:
                with tab.expect_navigation():
                    tab.keyboard.press("Enter")
                return loaded(tab)
        raise AssertionError(text)

    tab.goto(url)
    assert "Up 50%" in press("Week").inner_text(".figures")
    assert rows_in(press("/"), "days")[str(DAYS[-1])] == "500 ± 28"
    assert "200 ± 36" in press("This page by country").inner_text("#view")

    tab.goto(f"{url}/?page=/negative/")
    assert rows_in(tab, "days")[str(DAYS[-1])] == "under 28"
    assert "by country" not in tab.inner_text("#view")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_on_a_phone(url, tab, scheme):
    tab.emulate_media(color_scheme=scheme)
    for address in ("?page=/", "?from=2020-01-01&to=2020-01-02", ""):
        tab.goto(f"{url}/{address}")
        assert accessibility_faults(loaded(tab)) == [] and width_of(tab) == 390
    script = "all => all.map(each => each.getBoundingClientRect()).map(box => [box.y, box.height])"
    boxes = tab.eval_on_selector_all("#view :is(nav li a, summary, .card > input)", script)
    assert boxes == sorted(boxes) and min(height for _, height in boxes) >= 44
    tab.click("#protection a")
    assert "differential privacy" in tab.inner_text("main") and width_of(tab) == 390


def test_the_chart_follows_the_window_and_the_counts_outlast_the_map(url, tab):
    tab.route("**/world.json", lambda route: route.abort())
    tab.goto(url)
    assert rows_in(tab, "countries") and "The map could not be loaded" in tab.inner_text("#view")
    tab.set_viewport_size({"width": 1000, "height": 800})
    tab.wait_for_function("() => document.querySelector('.chart').viewBox.baseVal.width > 850")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        (f"from={WITHDRAWN}&to={WITHDRAWN}", "This day was withdrawn."),
        (f"from={WITHDRAWN}&to={WITHDRAWN}&page=/", "This day was withdrawn."),
        (f"from={MISSING}&to={MISSING}", "None of these days is published."),
        ("from=2024-06-05", "No last day was given"),
        ("from=2024-06-31&to=2024-06-05", "is not a day"),
    ],
)
def test_it_says_what_became_of_the_days_that_were_asked_for(url, tab, query, words):
    tab.goto(f"{url}/?{query}")
    assert words in loaded(tab).inner_text("#view")


def test_a_page_is_found_by_a_search_and_what_is_shown_is_a_csv_file(url, tab):
    tab.goto(url)
    with loaded(tab).expect_download() as download:
        tab.click("text=Download CSV")
    lines = list(csv.reader(download.value.path().open(encoding="utf-8-sig")))
    assert [str(DAYS[0]), str(DAYS[-1]), "page", "/", "6000", "97"] in lines
    assert [str(DAYS[0]), str(DAYS[0]), "visitors", "", "1000", "51"] in lines
    tab.fill("[type=search]", "Topic-24")
    assert rows_in(tab, "pages") == {"/topic-24/": "3,312 ± 97"}


ALL_TABLES = TOTALS_ON.replace("[eras", f"{ALL_SHARES}\n[eras")
HEBREW = "/%D7%A9%D7%9C%D7%95%D7%9D/"
DEPTHS = {"1": 2000, "2": 1000, "3": 1000, "5": 1000, "11+": 200}


@pytest.fixture(scope="module")
def with_all_tables(tmp_path_factory):
    """Weekends are quiet, and one Sunday is missing. A page and the newest day are withdrawn."""
    home = site_home(tmp_path_factory.mktemp("tables"), ALL_TABLES)
    pages = {"/": 3000, "/caf%C3%A9/": 900, "/faq/": 800, HEBREW: 700, "/install/": 600}
    tables = {"referrer": {"Google": 700, "Direct": 300}, "device": {"phone": 999}, "depth": DEPTHS}
    for number, day in enumerate(DAYS[1:]):
        visitors = (500 if day.weekday() > 4 else 5000) * (2 if number >= 7 else 1)
        cells = [("example.org", 1, "/faq/", "", "PN", 95)] * (number == 3)
        if number != 5:
            publish_totals(home, day, visitors, {"US": 600}, pages, cells, **tables)
    for proposal in (
        withdrawals.propose_page(home, "/install/", None),
        withdrawals.propose_day(home, DAYS[-1]),
    ):
        withdrawals.carry_out(home, proposal, "a test", "someone")
    with static_server(home.public_root) as url:
        yield home, url


def test_the_cards_of_referrers_devices_and_depth(with_all_tables, tab):
    tab.goto(f"{with_all_tables[1]}/?from={DAYS[1]}&to={DAYS[1]}")
    assert rows_in(tab, "referrer") == {"Google": "700 ± 41", "Direct": "300 ± 41"}
    assert rows_in(tab, "device") == {"phone": "999 ± 57"}
    assert list(rows_in(tab, "depth")) == [*map(str, range(1, 11)), "11+"]
    assert "leaves out at least 25% ±" in tab.inner_text("#counted")  # 3,600 of 14,200.
    assert accessibility_faults(tab) == []


def test_a_share_that_is_within_its_noise_gets_no_figure(tmp_path, tab):
    home = site_home(tmp_path, ALL_TABLES)
    depth = {str(pages): 0 for pages in range(2, 11)} | {"1": 50_000}
    publish_totals(home, DAYS[0], 50_000, {}, {"/": 50_000}, referrer={}, device={}, depth=depth)
    with static_server(home.public_root) as url:
        tab.goto(url)
        assert "too small to tell from the noise" in loaded(tab).inner_text("#counted")


def test_no_figure_hides_what_is_missing(with_all_tables, tab):
    tab.goto(f"{with_all_tables[1]}/?range=week")
    text = loaded(tab).inner_text("#view")
    assert f"left out of all figures: {DAYS[-1]}" in text and "Some pages were withdrawn" in text
    assert "Up 100%" in tab.inner_text(".figures") and "/install/" not in tab.content()

    tab.goto(f"{with_all_tables[1]}/?page=/faq")
    with tab.expect_navigation():
        loaded(tab).click("text=This page by country")
    legend = loaded(tab).inner_text(".legend")
    assert "Noise alone could explain" in legend and "at least" not in legend


@pytest.mark.parametrize("typed", ["/café/", "/caf%25C3%25A9", "https://example.org/שלום"])
def test_a_page_is_found_as_people_type_it(with_all_tables, tab, typed):
    tab.goto(f"{with_all_tables[1]}/?page={typed}")
    path = loaded(tab).inner_text("h2 bdi")
    assert path in ("/café/", "/שלום/") and path in tab.title() and rows_in(tab, "days")


def test_the_list_of_datasets_names_the_site_and_only_what_exists(with_all_tables):
    page = (with_all_tables[0].public_root / "datasets.html").read_text()
    assert "<bdi>example.org" in page and 'href="index.html"' in page and "Sums over" not in page


def test_tune_advises_k_from_the_published_depths(with_all_tables, cli):
    home = with_all_tables[0]
    settings = (home.home / FILE_NAME).read_text()
    advice = cli(home, "tune", "--day", DAYS[-1]).output
    assert "published totals of 11 days" in advice and "outside the guarantee" not in advice
    assert int(re.search(r"client_max_pages = (\d+)", advice)[1]) > 3
    assert (home.home / FILE_NAME).read_text() == settings


def test_a_small_site_without_countries_leads_with_weeks(tmp_path, tab, cli):
    write_site(tmp_path)
    home = home_with(tmp_path, SETTINGS.replace('geoip = "countries.mmdb"', "") + TOTALS_ON)
    for day in DAYS:
        publish_totals(home, day, 48, {}, dict.fromkeys(PATHS, 0))
    with static_server(home.public_root) as url:
        tab.goto(url)
        assert "Visitors by week" in loaded(tab).inner_text("#view")
        assert tab.locator(".chart .dot").count() == 2
        assert "counted views" not in tab.inner_text(".figures").lower()
        tab.goto(f"{url}/country_project_page/lookup.html")
        assert "does not count its readers by country" in loaded(tab).inner_text("#view")
    assert "more published visitors" in cli(home, "tune", "--day", DAYS[-1]).output

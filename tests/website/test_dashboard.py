"""The dashboard, in a real browser."""

import re
from datetime import date, timedelta

import pytest

from dp_pageviews.steps import withdrawals
from tests.support.lookup import accessibility_faults, loaded, static_server, width_of
from tests.support.site import site_home
from tests.support.totals import TOTALS_ON, publish_totals
from tests.website.test_indexes import SCRIPT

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
    assert "Last 7 days: Up 50%" in tab.inner_text(".figures")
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
    assert tab.locator(".figures").bounding_box()["y"] < tab.locator("nav").bounding_box()["y"]
    tab.click("#protection a")
    assert "differential privacy" in tab.inner_text("main") and width_of(tab) == 390

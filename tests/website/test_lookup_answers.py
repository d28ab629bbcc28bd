"""The lookup's answers equal the files, across eras, renames and ranges."""

import random
from collections import Counter
from datetime import date

import pytest

from dp_pageviews.policy.eras import CURRENT, HISTORICAL, days_between
from tests.support.homes import home_with
from tests.support.imports import file_of, import_files, row
from tests.support.lookup import accessibility_faults, loaded, static_server, table_of

DAYS = list(days_between(date(2023, 1, 27), date(2023, 2, 15)))
RENAMED = date(2023, 2, 12)
WITHOUT_ITEMS = date(2023, 2, 10)
EN = "project=en.wikipedia"


def counts_in_us(day):
    """By page id. Some pages are never among a day's top 50, and some are there only once."""
    chance = random.Random(day.toordinal())
    counts = {1000 + n: 450 + 90_000 // (n + 20) + chance.randrange(400) for n in range(2800)}
    counts |= {1000 + chance.randrange(2800): chance.randrange(60_000) + 450 for _ in range(8)}
    return {page: count for page, count in counts.items() if chance.random() < 0.9}


def lines_of(day):
    def line(country, page_id, title, count, item=""):
        return row(country, page_id, title, count, None if day == WITHOUT_ITEMS else item)

    lines = []
    for page, count in counts_in_us(day).items():
        lacks_id = page == 1001 and day.day == 3
        lines.append(line("US", "" if lacks_id else page, f"Page_{page}", count))
    lines.append(line("DE", 1, "Mercury" if day < RENAMED else "Mercury_(planet)", 5000, "Q308"))
    if day >= RENAMED:
        lines.append(line("DE", 2, "Mercury", 500))
    lines.append(line("SG", 4, "Merlion", 460))
    if day != WITHOUT_ITEMS:
        lines.append(line("SG", 3, "Q10", 600, "Q77"))
    return lines


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    home = home_with(tmp_path_factory.mktemp("answers"))
    import_files(home, *(file_of(home.home / "downloads", day, lines_of(day)) for day in DAYS))
    with static_server(home.public_root) as url:
        yield f"{url}/{CURRENT.dataset}/lookup.html"


def search(tab, text):
    loaded(tab).fill("#query", text)
    with tab.expect_navigation():
        tab.keyboard.press("Enter")
    return loaded(tab)


@pytest.mark.parametrize("dataset", [CURRENT.dataset, HISTORICAL.dataset])
def test_one_history_spans_the_eras(url, tab, dataset):
    tab.goto(f"{url.replace(CURRENT.dataset, dataset)}?{EN}&id=1&to={DAYS[-1]}")
    counts = [cells[2] for cells in table_of(tab)[::-1]]
    assert counts[:10] == ["5,000 ± 90"] * 10 and counts[10].startswith("5,000 ± ")
    assert "Total: 100,000 ±" in tab.inner_text(".legend")
    assert "The method changes with 2023-02-06" in tab.inner_text("#view")
    assert tab.locator(".chart .break").count() == 1
    assert "ρ=0.15," in tab.inner_text("#cost") and "ε=" in tab.inner_text("#cost")
    assert accessibility_faults(tab) == []


@pytest.mark.parametrize(("first", "last"), [(0, 19), (3, 4), (7, 16)])
def test_a_countrys_top_pages_are_the_sums_of_the_files(url, tab, first, last):
    sums = sum((Counter(counts_in_us(day)) for day in DAYS[first : last + 1]), Counter())
    tab.goto(f"{url}?country=US&from={DAYS[first]}&to={DAYS[last]}")
    shown = {}
    for title, _, figure in table_of(tab):
        shown[int(title.split()[1])] = int(figure.split(" ±")[0].split()[-1].replace(",", ""))
    assert list(shown.values()) == [count for _, count in sums.most_common(50)]
    assert shown == {page: sums[page] for page in shown}


def test_a_row_without_an_id_is_in_its_pages_total(url, tab):
    total = sum(counts_in_us(day).get(1001, 0) for day in DAYS)
    for query in (f"{EN}&curid=1001", "page=Page 1001"):
        tab.goto(f"{url}?{query}")
        assert f" {total:,} ±" in loaded(tab).inner_text(".legend")


def test_a_page_is_known_by_its_id_when_another_takes_its_title(url, tab):
    tab.goto(f"{url}?country=US")
    assert search(tab, "Mercury").inner_text("h1") == "Mercury (planet)"  # The most read.
    assert "country=" not in tab.url
    tab.fill("[name=to]", "2023-02-01")
    with tab.expect_navigation():
        tab.click(".controls button")
    assert "id=1" in tab.url and "Total: 30,000 ±" in loaded(tab).inner_text(".legend")

    tab.goto(url)
    assert "2,000 ±" in search(tab, "https://en.wikipedia.org/?curid=2").inner_text(".legend")
    with tab.expect_navigation():
        tab.click("#namesakes >> text=another page (id 1)")
    assert loaded(tab).inner_text("h1") == "Mercury (planet)"


def test_a_title_may_look_like_an_item(url, tab):
    tab.goto(url)
    search(tab, "Q10").wait_for_url("**page=Q10*")
    assert "Singapore" in loaded(tab).inner_text(".legend")
    assert tab.get_attribute("[data-country=SG]", "class") == "counted"


@pytest.mark.parametrize(
    ("query", "words"),
    [
        (f"item=Q77&from={WITHOUT_ITEMS}&to={WITHOUT_ITEMS}&country=SG", "names no items"),
        (f"{EN}&id=1&country=UK", "The United Kingdom is GB"),
        ("country=UK", "The United Kingdom is GB"),
        ("page=Venus", "under the title of one of its redirects"),
        ("id=1", "An id needs its project"),
        (f"{EN}&id=1&from=2023-02-03&to=2023-02-01", "swapped"),
        (f"{EN}&id=1&from=2023-02-31", "is not a day"),
    ],
)
def test_each_reason_is_true(url, tab, query, words):
    tab.goto(f"{url}?{query}")
    text = loaded(tab).inner_text("#view")
    assert words in text and "too few views worldwide" not in text
    assert not any("protect its readers" in cells[-1] for cells in table_of(tab))


def test_a_web_page_in_place_of_data_is_an_error(url, tab):
    tab.route("**/counts/*", lambda route: route.fulfill(body="<!doctype html><p>Log in"))
    tab.goto(f"{url}?{EN}&id=1")
    assert "gave a web page" in loaded(tab).inner_text("[role=alert]")


def test_the_last_country_can_be_removed_and_twelve_lines_differ(url, tab):
    tab.goto(f"{url}?{EN}&id=1&country=FR")
    with tab.expect_navigation():
        loaded(tab).click("[aria-label='Remove France']")
    assert "Germany" in loaded(tab).inner_text(".legend")
    tab.goto(f"{url}?{EN}&id=1&country=DE,FR,US,GB,IT,ES,PL,NL,SE,NO,FI,--")
    script = "all => all.map(each => getComputedStyle(each).borderLeftColor)"
    assert len(set(loaded(tab).eval_on_selector_all(".legend li", script))) == 12
    with tab.expect_download() as download:
        tab.click("text=Download CSV")
    assert ',"--",' in download.value.path().read_text()

"""The lookup's map, comparisons and totals, and the gaps of imported files."""

from datetime import date

import pytest

from dp_pageviews import steps
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT, days_between
from dp_pageviews.policy.periods import period_of
from tests.support.draws import Drawer, store, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.imports import ESCAPED_TWICE, file_of, filler, import_files, row
from tests.support.inputs import small_cells
from tests.support.lookup import accessibility_faults, loaded, static_server, table_of, width_of

DAYS = list(days_between(date(2023, 6, 1), date(2023, 6, 5)))
BOTH_FIRST = f"from={DAYS[0]}&to={DAYS[1]}"


@pytest.fixture(scope="module")
def lookup(tmp_path_factory):
    """After two ordinary days: one without the US, an empty one, and one with the US repaired."""
    folder = tmp_path_factory.mktemp("research")
    german = [
        row("DE", count=1000),
        row("DE", 9, "Main_Page", 200_000, ""),
        row("DE", 8, ESCAPED_TWICE, 300, ""),
        row("--", 9, "Main_Page", 700, ""),
        row("DE", 10, "C++_/_100%_é?", 400, ""),
        *filler("DE", 90),
        *filler("FR", 90),
    ]
    files = [
        [row("US", count=5000), *german, *filler("US", 90)],
        [row("US", "", count=7000), *german, *filler("US", 90)],
        german,
        [],
        [row("US", count=9000), *german, *filler("US", 450)],
    ]
    for day, lines in zip(DAYS, files, strict=True):
        file_of(folder / "in", day, lines)
    home = home_with(folder)
    import_files(home, folder / "in")
    with static_server(home.public_root) as url:
        yield f"{url}/{CURRENT.dataset}/lookup.html"


def legend_of(tab):
    return [text.replace("×", "") for text in loaded(tab).locator(".legend li").all_inner_texts()]


def submit(tab):
    with tab.expect_navigation():
        tab.click(".controls button")
    return loaded(tab)


def test_each_gap_of_an_imported_file_is_told_apart(lookup, tab):
    tab.goto(f"{lookup}?page=Douglas_Adams&country=US,FR")
    rows = table_of(tab)[::-1]
    american = [cells[2:] for cells in rows if cells[1] == "United States"]
    assert american[:4] == [
        ["5,000 ± 36", ""],
        ["7,000 ± 36", ""],
        ["–", "The file of this day has no row at all for this country."],
        ["–", "The file of this day is empty."],
    ]
    assert american[4][0] == "9,000 ± 90"
    assert "another mechanism" in american[4][1]
    assert rows[-2][1] == "France"
    assert rows[-2][3].startswith("The count was under the threshold of 90, or the publisher's")
    for words in ("Wikimedia Foundation", "CC0", "not checked"):
        assert words in tab.inner_text(".credit")


def test_a_total_is_marked_as_a_lower_bound_only_where_days_are_missing(lookup, tab):
    tab.goto(f"{lookup}?page=Douglas_Adams&country=US&{BOTH_FIRST}")
    assert legend_of(tab) == ["United States\nTotal: 12,000 ± 51\nDaily average: 6,000 ± 26"]
    tab.goto(f"{lookup}?page=Douglas_Adams&country=DE,FR")
    assert legend_of(tab) == [
        "Germany\nTotal: at least 4,000 ± 72\nDaily average: at least 800 ± 15\n"
        "1 of 5 days lack a count.",
        "France\nNo count is published.",
    ]


def test_the_map_follows_the_days_and_has_a_look_for_each_kind_of_country(lookup, tab):
    tab.goto(f"{lookup}?page=Douglas_Adams&{BOTH_FIRST}")
    shapes = {code: tab.locator(f".map [data-country={code}]") for code in ("US", "FR", "CN", "BR")}
    loaded(tab)
    assert [shape.text_content() for shape in shapes.values()] == [
        "United States: 12,000 ± 51",
        "France: Under the threshold, which does not mean zero",
        "China: Not covered, to protect its readers",
        "Brazil: The files have no row at all for it",
    ]
    assert len({shape.evaluate("e => getComputedStyle(e).fill") for shape in shapes.values()}) == 4
    assert tab.locator(".map-key li").count() == 4
    with tab.expect_navigation():
        shapes["BR"].click()
    assert {cells[1] for cells in table_of(tab)} == {"Brazil"}


def test_up_to_five_pages_are_compared_on_either_scale(lookup, tab):
    def heights():
        return [float(tab.get_attribute(f".chart .color-{n} .dot", "cy")) for n in range(3)]

    tab.goto(f"{lookup}?page=Main_Page&country=DE")
    for text in ("douglas adams", "https://en.wikipedia.org/wiki/Filler_0", "Filler_1", "Filler_2"):
        loaded(tab).fill("[name=compare]", text)
        submit(tab)
    assert len(legend_of(tab)) == 5
    assert tab.locator("[name=compare]").count() == 0
    main, adams, small = heights()
    assert small - adams < (adams - main) / 100
    tab.select_option("[name=scale]", "log")
    main, adams, small = submit(tab) and heights()
    assert (small - adams) / (adams - main) == pytest.approx(1.046 / 2.301, rel=0.01)

    with tab.expect_navigation():
        tab.click("[aria-label='Remove Main Page']")
    assert legend_of(tab)[0].startswith("Douglas Adams, Germany")
    tab.goto(f"{lookup}?page=Main_Page&page=Nothing&" + "page=Filler_1&" * 4)
    notices = loaded(tab).locator(".notice").all_inner_texts()
    assert "No count is published for Nothing" in notices[0]
    assert "first 5 pages" in notices[1]


@pytest.mark.parametrize(
    ("address", "title"),
    [
        ("https://en.wikipedia.org/wiki/Douglas_Adams#Life", "Douglas Adams"),
        ("en.m.wikipedia.org/wiki/Douglas_Adams?wprov=sfla1", "Douglas Adams"),
        ("https://en.wikipedia.org/w/index.php?title=Douglas_Adams&oldid=1", "Douglas Adams"),
        ("https://en.wikipedia.org/wiki/%22Weird_Al%22_Yankovic", '"Weird Al" Yankovic'),
        ("https://en.wikipedia.org/wiki/C%2B%2B_/_100%25_%C3%A9%3F", "C++ / 100% é?"),
        ("https://www.wikidata.org/wiki/Q42", "Douglas Adams (Q42)"),
        ("https://de.wikipedia.org/wiki/Douglas_Adams", "Douglas_Adams (de.wikipedia)"),
    ],
)
def test_a_pasted_address_finds_its_page_and_no_other(lookup, tab, address, title):
    tab.goto(lookup)
    loaded(tab).fill("#query", address)
    with tab.expect_navigation():
        tab.keyboard.press("Enter")
    assert loaded(tab).inner_text("h1") == title
    assert bool(table_of(tab)) == ("//de." not in address)


def test_top_pages_are_added_up_over_a_range(lookup, tab):
    tab.goto(f"{lookup}?country=DE&{BOTH_FIRST}")
    assert table_of(tab)[0] == ["Main Page", "en.wikipedia", "400,000 ± 51"]
    assert tab.inner_text("h1") == f"Top pages in Germany, {DAYS[0]} to {DAYS[1]}"
    tab.fill("[name=to]", str(DAYS[3]))
    assert table_of(submit(tab))[0][2] == "at least 600,000 ± 63"
    assert tab.inner_text(".notice") == f"{DAYS[3]}: The file of this day is empty."
    tab.goto(f"{lookup}?country=--&day={DAYS[0]}")
    assert table_of(tab) == [["Main Page", "en.wikipedia", "700 ± 36"]]


def test_a_protected_country_is_in_the_list_and_says_why_it_has_nothing(lookup, tab):
    tab.goto(f"{lookup}?country=CN")
    assert loaded(tab).inner_text("[name=country] :checked") == "China (not covered)"
    assert "to protect its readers" in tab.inner_text(".notice")
    tab.goto(f"{lookup}?page=Main_Page")
    loaded(tab).select_option("[name=add]", "IR")
    assert any("to protect its readers" in cells[3] for cells in table_of(submit(tab)))


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_comparison_fits_a_phone_and_passes_axe(lookup, tab, scheme):
    tab.emulate_media(color_scheme=scheme)
    for query in ("page=Main_Page&page=Douglas_Adams&country=DE,US", f"from={DAYS[0]}"):
        tab.goto(f"{lookup}?{query}")
        assert (width_of(loaded(tab)), accessibility_faults(tab)) == (390, []), query


@pytest.mark.usefixtures("spark")
def test_a_page_with_only_a_weekly_count_offers_it_and_draws_no_chart(tmp_path, tab):
    def pages_in(file):
        return {tuple(line.split("\t")[2:5:2]) for line in file.read_text().splitlines()}

    home = home_with(tmp_path, '[rollups]\nperiods = ["week"]\n')
    week = period_of(DAY, "week")
    for day in week.days:
        plan = plan_for(home, day)
        aggregate = Drawer(plan, small_cells(views=45)).draw(keeps_noisy_counts=True)
        with_verdict(store(home, plan, aggregate))
        steps.publish(home, day)
    steps.rollup(home, week)
    daily = set().union(*(pages_in(public_file(home, day)) for day in week.days))
    project, title = min(pages_in(public_file(home, week)) - daily)
    with static_server(home.public_root) as url:
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?project={project}&page={title}")
        assert loaded(tab).locator("#view svg").count() == 0
        assert "Total" not in tab.inner_text("#view")
        with tab.expect_navigation():
            tab.click("text=Show it by week")
        assert "±" in table_of(tab)[0][2]

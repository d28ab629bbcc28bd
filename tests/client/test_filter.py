from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dp_pageviews.client import annotate
from dp_pageviews.inputs.tables.values import parse_project

SECRET = b"a secret for these tests"
NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
pages = st.tuples(st.sampled_from(["en.wikipedia", "de.wikipedia"]), st.integers(0, 15))


def browse(page_ids, cookie=None, now=NOON, keeps_cookies=True):
    flags = []
    for page_id in page_ids:
        result = annotate(
            cookie, "en.wikipedia", page_id, now=now, secret=SECRET, keeps_cookies=keeps_cookies
        )
        cookie = result.cookie
        flags.append(result.include)
    return flags, cookie


def test_the_first_ten_distinct_pages_are_flagged():
    assert browse([1, 1, *range(2, 13), 1])[0] == [True, False] + [True] * 9 + [False] * 3


@given(
    st.lists(
        st.tuples(pages, st.integers(0, 7200), st.integers(-90, 90)), min_size=30, max_size=120
    ),
    st.booleans(),
)
def test_no_day_has_more_than_ten_flags_or_a_page_twice_even_with_skewed_clocks(views, keeps):
    cookie, clock, flagged = None, NOON + timedelta(hours=11, minutes=50), {}
    for page, pause, skew in views:
        clock += timedelta(seconds=pause % 60 if pause % 7 else pause)
        now = clock + timedelta(seconds=skew)
        result = annotate(cookie, *page, now=now, secret=SECRET, keeps_cookies=keeps)
        cookie = result.cookie
        if result.include:
            flagged.setdefault(now.date(), []).append(page)
    assert all(len(set(day)) == len(day) <= 10 for day in flagged.values())


@given(st.text(max_size=200) | st.sampled_from(["", "1.20240601..", "a" * 100_000, "\ud800"]))
def test_a_malformed_cookie_flags_nothing_until_midnight(junk):
    flags, cookie = browse([1, 2], junk)
    assert flags == [False, False]
    assert browse([1], cookie, NOON + timedelta(hours=12))[0] == [True]


@given(st.data())
def test_an_edited_cookie_is_malformed(data):
    _, cookie = browse([1, 2, 3])
    place = data.draw(st.integers(0, len(cookie) - 1))
    other = data.draw(st.sampled_from("0123456789abcdef").filter(lambda c: c != cookie[place]))
    assert browse([4], cookie[:place] + other + cookie[place + 1 :])[0] == [False]


def test_a_collision_loses_a_view_and_adds_none():
    seen = {}
    for page in range(5000):
        twin = seen.setdefault(browse([page])[1], page)
        if twin != page:
            break
    assert browse([twin, page, page, 10**6])[0] == [True, False, False, True]


def test_the_cookie_depends_only_on_the_day_and_the_set_of_pages():
    cookie = browse([23110294, 28278])[1]
    assert cookie == browse([28278, 28278, 23110294], now=NOON + timedelta(hours=3))[1]
    assert not any(text in cookie for text in ("23110294", f"{23110294:x}", "28278"))
    next_day = browse([23110294, 28278], now=NOON + timedelta(days=1))[1]
    assert next_day.split(".")[2] != cookie.split(".")[2]


def test_the_same_id_in_two_projects_is_two_pages():
    assert annotate(browse([1])[1], "de.wikipedia", 1, now=NOON, secret=SECRET).include


@given(st.integers(0, 86_399), st.integers(-12, 14))
def test_the_cookie_expires_at_the_next_utc_midnight(second, offset):
    now = datetime(2024, 6, 1, tzinfo=UTC) + timedelta(seconds=second)
    local = now.astimezone(timezone(timedelta(hours=offset)))
    assert annotate(None, "p", 1, now=local, secret=SECRET).expires == datetime(
        2024, 6, 2, tzinfo=UTC
    )


def test_a_stale_cookie_starts_a_new_day():
    _, full = browse(range(10))
    assert sum(browse(range(20), full, NOON + timedelta(days=3))[0]) == 10


def test_400_reloads_without_a_cookie_are_never_flagged():
    def flags(**options):
        views = [annotate(None, "p", 2, now=NOON, secret=SECRET, **options) for _ in range(400)]
        return sum(view.include for view in views)

    assert flags() == 0
    assert flags(keeps_cookies=True) == 400


def test_without_the_lasting_cookie_a_device_loses_only_its_first_view():
    assert browse(range(13), keeps_cookies=False)[0] == [False] + [True] * 10 + [False] * 2
    assert browse([1, 1, 1], keeps_cookies=False)[0] == [False, True, False]


def test_a_naive_time_or_an_empty_secret_is_refused():
    with pytest.raises(ValueError, match="aware"):
        browse([1], now=NOON.replace(tzinfo=None))
    with pytest.raises(ValueError, match="secret"):
        annotate(None, "p", 1, now=NOON, secret=b"")


def on_june_1(cookie, project, page_id):
    return annotate(cookie, project, page_id, now=NOON, secret=b"secret", keeps_cookies=True)


@pytest.mark.parametrize("other", ["www.example.org", "Example.ORG", "example"])
def test_spellings_that_ingest_puts_in_one_cell_are_one_page(other):
    assert parse_project(other) == parse_project("example.org")
    assert not on_june_1(on_june_1(None, "example.org", 7).cookie, other, 7).include


def test_format_1_of_the_cookie_is_written_and_read():
    issued = "1.20240601.9f97.4a1c392d"
    assert on_june_1(None, "en.wikipedia", 7).cookie == issued
    assert [on_june_1(issued, "en.wikipedia", page).include for page in (7, 8)] == [False, True]

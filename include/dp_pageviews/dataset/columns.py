"""The published columns. The writer, the gate and the readers' pages all start from this list."""

from dataclasses import dataclass, replace
from typing import Literal

from dp_pageviews.policy.eras import CURRENT, PAGE_IDS_FROM, Era
from dp_pageviews.policy.totals import TABLES

# No control character, and no byte that is not UTF-8.
_TEXT = r"[^\x00-\x1f\x7f\udc80-\udcff]+"


@dataclass(frozen=True)
class Column:
    name: str
    type: Literal["string", "integer"]
    pattern: str
    description: str


def count_meaning(*, is_flagged: bool) -> str:
    counted = (
        "The figures are counted views: only a reader's first few different pages of a day are "
        "counted, each once. So a count is lower than the page's total views."
        if is_flagged
        else "The count is of all views by people."
    )
    return f"{counted} It has random noise added, and the 95% interval covers only that noise."


_COLUMNS = (
    Column("country", "string", _TEXT, "The country's name. Join on the code: names change."),
    Column("country_code", "string", "[A-Z]{2}", "ISO 3166-1 alpha-2 code. NA is Namibia."),
    Column("project", "string", "[A-Za-z0-9._-]+", "The wiki, such as en.wikipedia."),
    Column("page_id", "integer", "[0-9]{1,18}", "The page's id, unique only within its project."),
    Column("page_title", "string", _TEXT, "The page's most viewed title that day; - if unknown."),
    Column("item_id", "string", "(?:Q[0-9]+)?", "The page's Wikidata item. May be empty."),
    Column("count", "integer", "[1-9][0-9]{0,17}", count_meaning(is_flagged=True)),
)


def totals_columns() -> list[Column]:
    *others, last = TABLES
    return [
        Column("table", "string", "|".join(TABLES), f"{', '.join(others)} or {last}."),
        Column(
            "key",
            "string",
            f"(?:{_TEXT})?",
            "Empty for visitors. Otherwise a country's code, a page or a name.",
        ),
        Column(
            "count",
            "integer",
            "0|-?[1-9][0-9]{0,17}",
            "Visitors, or a page's counted views. It has random noise added, so it may be "
            "negative.",
        ),
    ]


_DAYS = Column(
    "days",
    "integer",
    "[1-9][0-9]?",
    "How many days are summed: those on which the page was counted.",
)
_ID_IF_KNOWN = Column(
    "page_id", "integer", "[0-9]{0,18}", f"The page's id. It may be empty before {PAGE_IDS_FROM}."
)


_FOR_A_SITE = {
    "project": "The site.",
    "page_id": "A number made from the page's path, or its id in the site's catalogue.",
    "page_title": "The page's path or title, as the site lists it.",
    "item_id": "Always empty.",
}


def columns_of(
    era: Era, *, by_title: bool = False, for_site: bool = False, has_item_ids: bool | None = None
) -> list[Column]:
    """`by_title` allows for a day whose input had no page ids. An import may have either layout."""
    if has_item_ids is None:
        has_item_ids = era.has_item_ids
    about = {"count": count_meaning(is_flagged=era is CURRENT)} | (_FOR_A_SITE if for_site else {})
    columns = [
        replace(column, description=about.get(column.name, column.description))
        for column in _COLUMNS
        if has_item_ids or column.name != "item_id"
    ]
    return [_ID_IF_KNOWN if by_title and column.name == "page_id" else column for column in columns]


def rollup_columns(era: Era, *, by_title: bool = False, for_site: bool = False) -> list[Column]:
    about = {"count": f"A sum over days. {count_meaning(is_flagged=era is CURRENT)}"}
    if not for_site:
        about["page_title"] = "The page's title on its most viewed day; - if unknown."
    daily = columns_of(era, by_title=by_title, for_site=for_site)
    return [*(replace(c, description=about.get(c.name, c.description)) for c in daily), _DAYS]

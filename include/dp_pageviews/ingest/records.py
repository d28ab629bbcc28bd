"""A file's rows as typed records."""

import logging
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from dp_pageviews.errors import InputError
from dp_pageviews.ingest.kinds import FORMATS, Kind
from dp_pageviews.inputs.tables import values
from dp_pageviews.inputs.tables.opening import open_table
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.eras import PAGE_IDS_FROM
from dp_pageviews.storage.locations import Location

log = logging.getLogger(__name__)


class InputRow(NamedTuple):
    time: datetime
    project: str
    page_id: int | None = None
    country: str = "--"
    flag: bool = False
    views: int = 1
    title: str = "-"
    agent: str = "user"


def read_records(
    path: Location, kind: Kind, encoding: str | None, order: values.DateOrder | None
) -> Iterator[InputRow]:
    table_format = FORMATS[kind]

    def time(text: str) -> datetime:
        moment = values.parse_time(text, order, needs_hour=table_format.table is not None)
        # A daily total belongs to the day as it is written.
        return (
            moment.astimezone(UTC)
            if table_format.table
            else datetime.combine(moment, datetime.min.time(), UTC)
        )

    parsers: dict[str, Callable[[str], Any]] = {
        "time": time,
        "project": values.parse_project,
        "page_id": lambda text: None if values.is_blank(text) else values.parse_whole_number(text),
        "country": values.parse_country,
        "flag": _flag,
        "views": values.parse_whole_number,
        "title": values.parse_title,
        "agent": str.casefold,
    }
    countries = set()
    with open_table(path, table_format.spellings, table_format.required, encoding) as table:
        _check_kind(path, kind, table.columns)
        for place, fields in table.rows:
            row = dict(zip(table.columns, fields, strict=True))
            if (
                (clock := row.pop("clock", ""))
                and _is_time_of_day(clock)
                and ":" not in row["time"]
            ):
                row["time"] += f" {clock}:00" if clock.isdigit() else f" {clock}"
            if kind == "hourly" and not values.is_blank(row.get("page_id", "")):
                row.pop("title", None)  # A log's titles matter only where it has no ids.
            parsed = {}
            for column, text in row.items():
                try:
                    parsed[column] = parsers[column](text)
                except ValueError as error:
                    name = table_format.spellings[column][0]
                    # Only public values are quoted: a row of a log is one reader's page and time.
                    value = f" {text!r}" if kind == "global" and text.isprintable() else ""
                    raise InputError(f"{path}, {place}: {name}{value} {error}.") from None
            record = InputRow(**parsed)
            if record.time.date() >= PAGE_IDS_FROM:
                if "page_id" not in row:
                    raise InputError(
                        f"{path} has no Page ID column, which days from {PAGE_IDS_FROM} need."
                    )
                record = record._replace(title="-") if kind == "hourly" else record
            countries.add(record.country)
            yield record
    if odd := sorted(countries - {"--", *country_names()}):
        log.warning(
            "%s: no country has the code %s. Those views are never published.", path, ", ".join(odd)
        )


def _is_time_of_day(text: str) -> bool:
    return ":" in text[:3] or (text.isdigit() and len(text) <= 2)


def _flag(text: str) -> bool:
    flag = False if values.is_blank(text) else values.parse_flag(text)
    if flag is None:
        raise ValueError("is neither true nor false")
    return flag


def _check_kind(path: Location, kind: Kind, columns: list[str]) -> None:
    if not {"page_id", "title"} & set(columns):
        raise InputError(f"{path} has no header with the columns: Page ID.")
    if kind == "views" and "flag" not in columns:
        raise InputError(
            f"{path} has no flag column (Include, Flag or include_pv). The guarantee rests on each "
            "device flagging only its first pages of the day, so unflagged views cannot be used. "
            "Sum them by hour and load them with --kind hourly."
        )
    if kind == "views" and "views" in columns:
        raise InputError(
            f"{path} has a Count column, but --kind views takes one row for each view."
        )
    if kind == "global" and "country" in columns:
        raise InputError(f"{path} has a Country column, so it does not hold public global totals.")

"""A file's rows as typed records."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from datetime import time as time_of_day
from typing import Any, NamedTuple

from dp_pageviews.errors import InputError
from dp_pageviews.ingest.kinds import KINDS_OF_TABLE, Kind
from dp_pageviews.inputs.tables import values
from dp_pageviews.inputs.tables.opening import open_table
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.eras import PAGE_IDS_FROM
from dp_pageviews.storage.locations import Location

log = logging.getLogger(__name__)

_AGENTS = {"user", "spider", "automated"}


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
    table_kind = KINDS_OF_TABLE[kind]

    def time(text: str) -> datetime:
        moment = values.parse_time(text, order, needs_hour=table_kind.table is not None)
        # A daily total belongs to the day as it is written.
        return (
            moment.astimezone(UTC)
            if table_kind.table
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
    agents = set[str]()
    with open_table(path, table_kind.spellings, table_kind.required, encoding) as table:
        _check_kind(path, kind, table.columns)
        for place, fields in table.rows:
            row = dict(zip(table.columns, fields, strict=True))
            if any(map(values.is_total_label, fields)) and not re.search(r"\d", row["time"]):
                continue
            row["time"] = _joined_time(row, order)
            # A column called Agent may also hold the browser's User-Agent, which has a slash.
            agent = row.pop("agent_or_browser", "")
            if "/" not in agent and not values.is_blank(agent):
                row.setdefault("agent", agent)
            if kind == "hourly" and not values.is_blank(row.get("page_id", "")):
                row.pop("title", None)  # A log's titles matter only where it has no ids.
            parsed = {}
            for column, text in row.items():
                try:
                    parsed[column] = parsers[column](text)
                except ValueError as error:
                    name = table_kind.spellings[column][0]
                    # Only public values are quoted: a row of a log is one reader's page and time.
                    value = f" {text!r}" if kind == "global" and _can_be_shown(text) else ""
                    raise InputError(f"{path}, {place}: {name}{value} {error}.") from None
            record = InputRow(**parsed)
            if record.time.date() >= PAGE_IDS_FROM:
                if "page_id" not in row:
                    raise InputError(
                        f"{path} has no Page ID column, which days from {PAGE_IDS_FROM} need."
                    )
                if kind == "hourly":
                    record = record._replace(title="-")
            countries.add(record.country)
            agents.add(record.agent if len(agents) < 100 else "")
            yield record
    _check_agents(path, agents)
    if odd := sorted(countries - {"--", *country_names()}):
        log.warning(
            "%s: no country has the code %s. Those views are never published.", path, ", ".join(odd)
        )


def _can_be_shown(text: str) -> bool:
    return len(text) <= 100 and text.isprintable()


def _joined_time(row: dict[str, str], order: values.DateOrder | None) -> str:
    """Takes the columns of the time out of the row, and returns them joined."""
    text, year, month, clock = row["time"], *(row.pop(n, "") for n in ("year", "month", "clock"))
    if year and month and re.fullmatch(r"\d\d?", text):
        text = f"{year}-{month:0>2}-{text:0>2}" if month.isdigit() else f"{text} {month} {year}"
    clock = re.sub(r"^(\d\d?)(?:[.,]0+)?( ?[AaPp][Mm])?$", r"\1:00\2", clock)
    if ":" not in clock[:3] or clock == text:
        return text
    if ":" not in text:
        return f"{text} {clock}"
    with suppress(ValueError):  # The caller reports a date that cannot be read.
        # A date is often written as its midnight. Any other time of day stands.
        if (moment := values.parse_time(text, order, needs_hour=False)).time() == time_of_day():
            has_zone = re.search(r"[+-]\d|[Z]|UTC|GMT", clock)
            return f"{moment:%F} {clock}" + ("" if has_zone else f" {moment:%z}")
    return text


def _check_agents(path: Location, agents: set[str]) -> None:
    if unknown := sorted(agents - _AGENTS):
        named = (
            ", ".join(name for name in unknown if re.fullmatch("[a-z_ -]{1,20}", name)) or "unknown"
        )
        problem = (
            f"{path} has rows of agent type {named}, which are never counted. The types are user, "
            "spider and automated."
        )
        if not agents & _AGENTS:
            raise InputError(f"{problem} Export the rows of agent type user.")
        log.warning("%s", problem)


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
            "If the rows have a visitor's id, publish them as events (docs/events.md), which "
            "bounds each visitor. If not, run the client filter (docs/client.md). Hourly sums, "
            "with --kind hourly, serve only for days before 2023-02-06 and for days whose views "
            "have expired."
        )
    if kind == "views" and "views" in columns:
        raise InputError(
            f"{path} has a Count column, but --kind views takes one row for each view."
        )
    if kind == "global" and "country" in columns:
        raise InputError(f"{path} has a Country column, so it does not hold public global totals.")

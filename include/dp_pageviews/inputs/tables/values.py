"""Values as people spell them. A ValueError says why one cannot be read, without quoting it."""

import re
import unicodedata
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from dateutil import parser

from dp_pageviews.client.projects import project_name
from dp_pageviews.inputs.tables.country_names import code_of
from dp_pageviews.policy.page_paths import LONGEST_TITLE

DateOrder = Literal["dmy", "mdy"]

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "off", "falsch", "faux", "falso"), False),
}
_BLANKS = {"", "-", "--", "null", "none", "nan", "n/a", "#n/a", "\\n"}
_GROUP_MARKS = "[, '\u2019_\u00a0\u202f]"
_USUAL_TIME = re.compile(
    r"\[?(\d\d?)([./-])(\d\d?|[A-Z][a-z]{2})\2(\d{4})[ :](\d\d:\d\d(?::\d\d)?(?: ?[+-]\d{4})?)\]?"
)
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES, start=1)}
# Two defaults that differ in every part show which parts a text leaves out.
_DEFAULTS = (datetime(2000, 1, 1, tzinfo=UTC), datetime(2004, 3, 3, 1, tzinfo=UTC))


def is_blank(text: str) -> bool:
    return text.casefold() in _BLANKS


def is_total_label(text: str) -> bool:
    return text.casefold().rstrip(":") in ("grand total", "total", "totals")


def parse_flag(text: str) -> bool | None:
    return _FLAGS.get(text.casefold())


def parse_whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        if text.startswith(("-", "\u2212", "(")):
            raise ValueError("is negative")
        text = text.removeprefix("+")
        if re.fullmatch(r"[0-9](?:[.,][0-9]{1,20})?[Ee]\+?[0-9]{1,2}", text):
            number = Decimal(text.replace(",", "."))
            # With fewer digits than its size, a spreadsheet may have rounded it.
            if int(number.as_tuple().exponent) <= 0 and number == int(number):
                text = str(int(number))
        if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", text):
            raise ValueError("could be a fraction or have a thousands separator; write digits only")
        # One kind of mark parts the groups. Another kind, before zeros alone, is the decimal mark.
        whole = re.fullmatch(
            rf"([0-9]+|[0-9]{{1,3}}({_GROUP_MARKS}|\.)[0-9]{{3}}(?:\2[0-9]{{3}})*)((?!\2)[.,]0+)?",
            text,
        )
        if not whole:
            raise ValueError("is not a whole number written out in full")
        is_thousands = re.fullmatch("[0-9]{1,3},000", text)
        text = re.sub("[^0-9]", "", text if is_thousands else whole[1])
    if len(text) > 15:
        raise ValueError("is too large")
    return int(text)


@lru_cache(maxsize=1024)
def parse_project(text: str) -> str:
    project = project_name(text)
    if not re.fullmatch("[a-z0-9._-]+", project):
        raise ValueError("is not a project such as en.wikipedia")
    return project


@lru_cache(maxsize=1024)
def parse_country(text: str) -> str:
    """A code, or `--` for unknown. NA is Namibia. Any two letters pass, for the caller to check."""
    if is_blank(text) or text.casefold() in ("unknown", "(not set)", "__hive_default_partition__"):
        return "--"
    if code := code_of(text) or (re.fullmatch("[A-Za-z]{2}", text) and text.upper()):
        return str(code)
    raise ValueError("is not a country's ISO code or name; use the code, or -- for unknown")


def parse_title(text: str) -> str:
    if len(text) > LONGEST_TITLE:
        raise ValueError(f"has over {LONGEST_TITLE:,} characters")
    if re.search("[\udc80-\udcff]", text):
        raise ValueError("is not UTF-8; name the file's code page with --encoding, such as cp1252")
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", text)) or "-"  # As MediaWiki does.


@lru_cache(maxsize=1 << 16)
def parse_time(text: str, order: DateOrder | None, *, needs_hour: bool) -> datetime:
    """An aware time. One without an offset is in UTC."""
    if unix := re.fullmatch(r"(1\d{9})((?:\d{3}){0,3})(?:\.(\d+))?", text):  # To nanoseconds.
        micro = int((unix[2] + (unix[3] or "")).ljust(6, "0")[:6])
        return datetime.fromtimestamp(int(unix[1]), UTC).replace(microsecond=micro)
    text = re.sub(r"^(20\d\d)(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:00", text)  # 2020060113
    text = re.sub(r"(?<=[+-]\d{4}) \(.*\)$", "", text)  # JavaScript adds the zone's long name.
    if moment := _as_iso(text, order):
        return moment
    # As web servers log it: [01/Jun/2024:10:00:00 -0700]
    text = re.sub(r"^\[?(\d\d?)/([A-Za-z]{3})/(\d{4}):([^\]]*)\]?$", r"\1 \2 \3 \4", text)
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d", text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        raise ValueError("is a spreadsheet's serial number; format the column as a date")
    # After a zone's name, dateutil reads +2 the POSIX way, as two hours behind.
    text = re.sub(
        r"(?i)(:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?(?![AP]M)[A-Z]{1,5} ?(?=[+-]\d)", r"\1 ", text
    )
    text = re.sub(r"(?:UTC|GMT)\s*(?=[+-]\d)", "", text)
    if re.match(r"\d\d?\.\d\d?\.\d{4}", text):
        order = order or "dmy"  # No country writes month.day.year.
    if re.match(r"\d{4}", text):
        order = "mdy"  # After a year, the month comes first.
    elif re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d\b", text) and order is None:
        raise ValueError("has a two-digit year; write it in full, or pass --date-order dmy or mdy")
    day_first = (order == "dmy",) if order else (False, True)
    readings = {_read_time(text, first, needs_hour) for first in day_first}
    if len(readings) > 1:
        raise ValueError("could be day/month or month/day; pass --date-order dmy or mdy")
    return readings.pop()


def _as_iso(text: str, order: DateOrder | None) -> datetime | None:
    """Reads the usual forms that have the day or the month first. dateutil is ten times slower."""
    found = _USUAL_TIME.fullmatch(text)
    if found is None:
        return None
    day, mark, month, year, clock = found.groups()
    if month.isdigit() and order == "mdy":
        day, month = month, day
    elif month.isdigit() and not (order or mark == "."):
        return None
    with suppress(ValueError):
        moment = datetime.fromisoformat(f"{year}-{_MONTHS.get(month, month):0>2}-{day:0>2}T{clock}")
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def _read_time(text: str, day_first: bool, needs_hour: bool) -> datetime:
    try:
        with warnings.catch_warnings(action="error"):
            one, other = (
                parser.parse(text, default=default, dayfirst=day_first, tzinfos=_zone)
                for default in _DEFAULTS
            )
    except LookupError:
        raise ValueError(
            "names a time zone that is ambiguous; use an offset such as +02:00"
        ) from None
    except (ValueError, OverflowError, Warning):
        raise ValueError("is not a date") from None
    if one.date() != other.date():
        raise ValueError("is not a full date")
    if needs_hour and one.hour != other.hour:
        raise ValueError("has no time of day")
    return one


def _zone(name: str | None, offset: int | None) -> int:
    if offset is None and name is not None:
        raise LookupError(name)
    return offset or 0

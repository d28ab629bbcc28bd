"""Streaming the wanted columns of a CSV or TSV file, however it was saved."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs.tables.headers import Row, Spellings, TableRows, missing_columns, positions
from dp_pageviews.inputs.tables.values import is_total_label
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import encoding_of

MAX_LINE_LENGTH = 100_000
_LINES_BEFORE_HEADER = 50
_W3C_HEADER = "#Fields:"
_DELIMITERS = ",\t;|"


def decoded_lines(
    path: Location, stream: io.BufferedReader, code_page: str | None
) -> Iterator[str]:
    """`code_page` applies unless the file shows that it is Unicode."""
    encoding = encoding_of(stream.peek(4))
    if code_page and encoding == "utf-8":
        encoding = code_page
    try:
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
        while line := text.readline(MAX_LINE_LENGTH + 1):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"{path} has a line of over {MAX_LINE_LENGTH:,} characters.")
            yield line
    except LookupError:
        raise UsageError(f"There is no text encoding called {encoding}.") from None
    except UnicodeError:
        raise InputError(f"{path} is cut short or damaged.") from None


def text_table(
    path: Location, lines: Iterator[str], spellings: Spellings, required: Sequence[str]
) -> TableRows:
    closest: dict[str, int] = {}
    for number, line in enumerate(islice(lines, _LINES_BEFORE_HEADER), start=1):
        if line.startswith(_W3C_HEADER):
            line, lines = _w3c_log(path, line, lines)
        for delimiter in _DELIMITERS:
            header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = positions(path, header, spellings)
            if found.keys() >= set(required):
                rows = _text_rows(path, lines, number, header, delimiter, list(found.values()))
                return TableRows(list(found), rows)
            closest = max(closest, found, key=len)
    raise missing_columns(path, closest, spellings, required)


def _w3c_log(path: Location, header: str, lines: Iterator[str]) -> tuple[str, Iterator[str]]:
    """Returns the log as an ordinary table.

    Spaces part its names, and spaces or tabs its fields.
    """
    names = header.removeprefix(_W3C_HEADER).strip()
    is_spaced = not any(delimiter in names for delimiter in _DELIMITERS)

    def row(line: str) -> str:
        if line.startswith(_W3C_HEADER) and line.split() != header.split():
            raise InputError(f"{path} has a second {_W3C_HEADER} line, with other columns.")
        if line.startswith("#"):
            return ""
        return "\t".join(line.split()) if is_spaced and "\t" not in line else line

    return "\t".join(names.split()) if is_spaced else names, map(row, lines)


def _text_rows(
    path: Location,
    lines: Iterator[str],
    number: int,
    header: list[str],
    delimiter: str,
    wanted: list[int],
) -> Iterator[Row]:
    header = [name.strip() for name in header]
    width = max(index for index, name in enumerate(header) if name) + 1
    for line in lines:
        number += 1
        place = f"line {number}"
        try:
            fields = _fields(line, lines, delimiter, max(wanted))
        except csv.Error:
            raise InputError(
                f"{path}, {place}: a quote is out of place or never closed, or the record "
                f"has over {MAX_LINE_LENGTH:,} characters."
            ) from None
        number += sum(field.count("\n") for field in fields)
        if not any(fields) or fields[:width] == header[:width]:
            continue
        if len(fields) <= max(wanted) or any(fields[len(header) :]):
            if any(map(is_total_label, fields)):
                continue
            raise InputError(
                f"{path}, {place}: {len(fields)} fields, where the header has {width}."
            )
        yield place, [fields[index] for index in wanted]


def _fields(
    line: str, later_lines: Iterator[str], delimiter: str, row_delimiters: int
) -> list[str]:
    if '"' not in line:
        return [field.strip() for field in line.split(delimiter)]
    if delimiter == "\t":
        return [_unquoted(field.strip()) for field in line.split("\t")]
    unpadded = (
        re.sub(rf'" +(?=[{delimiter}\n])', '"', text) for text in _one_record(line, later_lines)
    )
    fields = next(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
    # Two stray quotes make one field of the rows between them, which would be lost in silence.
    if any(part.count(delimiter) >= row_delimiters for f in fields for part in f.split("\n")[1:]):
        raise csv.Error
    return [field.strip() for field in fields]


def _one_record(line: str, later_lines: Iterator[str]) -> Iterator[str]:
    length = 0
    for text in chain([line], later_lines):
        length += len(text)
        if length > MAX_LINE_LENGTH:
            raise csv.Error
        yield text


def _unquoted(field: str) -> str:
    """Tab-separated files come with and without quoting, and titles can start with a quote."""
    if re.fullmatch(r'"(?:[^"]|"")*"', field):
        return field[1:-1].replace('""', '"').strip()
    return field

"""Finding TSV files, and checking that each line is in one of the two published layouts."""

import codecs
import re
from datetime import date
from typing import IO

import pyarrow as pa

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.policy.page_paths import LONGEST_TITLE
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import encoding_of, open_bytes

_DAY = re.compile(r"(?<!\d)(\d{4})-(\d\d?)-(\d\d?)(?!\d)")
_TEXT = r"[^\t\r\n\x00]"
# Each column's pattern, and what it says in words.
_COLUMNS = {
    "country": (f"{_TEXT}{{0,200}}", "a name"),
    "country_code": ("[A-Z]{2}|--", "two capital letters, or --"),
    "project": ("[A-Za-z0-9._-]+", "a name such as en.wikipedia"),
    "page_id": ("[0-9]{0,18}", "a whole number, or empty"),
    "page_title": (
        f"{_TEXT}{{0,{LONGEST_TITLE}}}",
        f"text of at most {LONGEST_TITLE:,} characters",
    ),
    "item_id": ("(?:Q[0-9]+)?", "an id such as Q42, or empty"),
    "count": ("[0-9]{1,12}", "a whole number"),
}
_LAYOUTS = {7: list(_COLUMNS), 6: [name for name in _COLUMNS if name != "item_id"]}
_ZIP = b"PK\x03\x04"
_ENDINGS = (".tsv", ".tsv.gz")
_LINE_ENDS = re.compile(rb"[\r\n](?:[ \t]*[\r\n])*+")
MOST_BYTES = 200_000_000
"""Of one unpacked file. Wikimedia's have about an eighth of that."""


def files_at(location: Location) -> list[tuple[date, Location]]:
    """One file, or the TSV files of a folder. A file's name gives its day."""
    if names := [name for name in _names_in(location) if name.endswith(_ENDINGS)]:
        return [(_day_of(location / name), location / name) for name in names]
    if not files.exists(location):
        raise InputError(f"{location} is neither a file nor a folder with TSV files.")
    return [(_day_of(location), location)]


def content_of(file: Location) -> bytes:
    with open_bytes(file) as stream:
        return read_within_limit(stream, str(file))


def read_within_limit(stream: IO[bytes], name: str) -> bytes:
    parts = []
    size = 0
    while part := stream.read(1 << 20):
        parts.append(part)
        size += len(part)
        refuse_if_too_large(size, name)
    return b"".join(parts)


def refuse_if_too_large(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{name} has more than {MOST_BYTES // 10**6} MB, the limit for one day.")


def cleaned(content: bytes, name: str) -> bytes:
    """Undoes what an editor may have done: another encoding, other line ends, and empty lines."""
    if content.startswith(_ZIP):
        raise InputError(f"{name} is a zip archive or a spreadsheet. Give the TSV file itself.")
    content = _decoded(content, name, encoding_of(content)).encode()
    if any(sign in content for sign in (b"\r", b"\n\n", b"\n ", b"\n\t")):
        content = _LINE_ENDS.sub(b"\n", content)
    return content.lstrip(b"\n")


def checked_rows(content: bytes, name: str) -> pa.Table:
    """Raises InputError, which names the first bad line. An empty file has the newer layout."""
    text = _decoded(content, name, "utf-8")
    first_line = text.partition("\n")[0]
    columns = _LAYOUTS.get(first_line.count("\t") + 1, _LAYOUTS[7])
    line = "\t".join(f"(?:{_COLUMNS[column][0]})" for column in columns)
    good_lines = re.match(rf"(?:{line}\r?\n)*+", text)
    end = good_lines.end() if good_lines else 0
    if end < len(text):
        number = text.count("\n", 0, end) + 1
        problem = _problem_of(text[end:].partition("\n")[0], columns, is_first=number == 1)
        raise InputError(f"{name}, line {number}: {problem}")
    return tsv.as_table(content, columns)


def json_beside(file: Location) -> bytes | None:
    return files.read(file.parent / f"{file.name.removesuffix('.gz').rpartition('.')[0]}.json")


def stated_in(content: bytes | None, name: str) -> Metadata | None:
    """Returns the parsed JSON, or None unless dp-pageviews wrote it.

    It states a cost, so any fault in it is an error.
    """
    if content is None or b'"total_budget"' not in content:
        return None
    try:
        return Metadata.from_bytes(content.removeprefix(codecs.BOM_UTF8), name)
    except InputError:
        raise InputError(
            f"The JSON beside {name} states a cost, but is damaged or from a newer dp-pageviews. "
            "Fetch it again, or upgrade."
        ) from None


def _names_in(location: Location) -> list[str]:
    return [] if files.exists(location) else files.names(location)


def _day_of(file: Location) -> date:
    found = _DAY.search(file.name)
    try:
        return date(*map(int, found.groups() if found else (0, 0, 0)))
    except ValueError:
        raise UsageError(f"{file} needs its day in its name, as in 2024-06-01.tsv.") from None


def _decoded(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        number = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {number}: it is not UTF-8 text.") from None


def _problem_of(line: str, columns: list[str], *, is_first: bool) -> str:
    fields = line.removesuffix("\r").split("\t")
    if not line.strip():
        return "it is blank."
    if is_first and len(fields) == 1:
        if line.lstrip().startswith("<"):
            return "it is a web page, and not a TSV file."
        for separator, word in ((";", "semicolons"), (",", "commas")):
            if line.count(separator) >= len(_LAYOUTS[6]) - 1:
                return f"its columns are separated by {word}. A published file has tabs."
    if len(fields) != len(columns):
        expected = "A published file has 6 or 7" if is_first else f"Line 1 has {len(columns)}"
        return f"the number of tab-separated columns is {len(fields)}. {expected}."
    is_header = is_first and not re.search("[0-9]", line)
    for column, field in zip(columns, fields, strict=True):
        pattern, meaning = _COLUMNS[column]
        if not re.fullmatch(pattern, field):
            hint = " A published file has no header." if is_header else ""
            return f"{column} is {field[:40]!r}, but must be {meaning}.{hint}"
    return "it has no line end, so the file may have been cut short. If it is whole, add one."

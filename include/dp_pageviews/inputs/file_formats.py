"""Naming the formats that people give us by mistake."""

from dp_pageviews.errors import InputError
from dp_pageviews.storage.locations import Location

_OTHER_FORMATS = {
    b"ORC": "is an ORC file. Convert it to Parquet, or read it as a catalog table ([tables]).",
    b"Obj\x01": "is an Avro file. Convert it to Parquet, or read it as a catalog table ([tables]).",
    b"PK\x03\x04": "is a spreadsheet or a zip archive. Save it as CSV.",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet or a zip archive. Save it as CSV.",
}


def refuse_other_formats(path: Location, start: bytes) -> None:
    for magic, problem in _OTHER_FORMATS.items():
        if start.startswith(magic) and not start[:4].isalpha():
            raise InputError(f"{path} {problem}")

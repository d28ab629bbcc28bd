"""Checks on the public dump that read only its two ends, so that they refuse at once."""

import bz2
from pathlib import Path

from dp_pageviews.errors import InputError
from dp_pageviews.storage import files

_END_OF_STREAM = 0x177245385090
_HEAD_BYTES = 1 << 20


def check_dump_file(path: Path, max_line_length: int) -> None:
    entry = files.entry(path)
    if entry is None:
        raise InputError(f"The public counts are missing: {path}.")
    try:
        with files.reading(path) as file, bz2.open(file) as dump:
            head = dump.read(_HEAD_BYTES) if entry.size else b""
    except (OSError, EOFError):
        raise InputError(f"{path} is cut short, damaged or not bzip2. Fetch it again.") from None
    if not head.strip():
        raise InputError(f"{path} is empty.")
    if not _ends_properly(path):
        raise InputError(f"{path} is cut short. Fetch it again.")
    if max(map(len, head.splitlines())) > max_line_length:
        raise line_too_long(path, max_line_length)


def line_too_long(path: Path, limit: int) -> InputError:
    return InputError(f"{path} has a line of over {limit:,} bytes (input.max_line_length).")


def _ends_properly(path: Path) -> bool:
    """Spark reads a cut file without complaint, so look for bzip2's own closing mark.

    It is 48 bits long, and is followed by a 32-bit checksum and up to 7 bits of padding.
    """
    with files.reading(path) as file:
        file.seek(-11, 2)
        tail = int.from_bytes(file.read())
    return any((tail >> (32 + padding)) % (1 << 48) == _END_OF_STREAM for padding in range(8))

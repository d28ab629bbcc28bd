"""Reading a client's address, and finding its country."""

import ipaddress
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import maxminddb

from dp_pageviews.errors import InputError
from dp_pageviews.privacy.visitors import Address
from dp_pageviews.settings import Settings
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import local_copy

_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([\d.]+):\d+")


def parse_address(text: str) -> Address | None:
    """Of a list, the last: the site's own proxy added that one, and a client can forge the rest."""
    text = text.rpartition(",")[2].strip()
    if ":" in text and (found := _WITH_PORT.fullmatch(text)):
        text = found[1] or found[2] or ""
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


@contextmanager
def country_database(
    settings: Settings, file: Location | None
) -> Iterator[Callable[[Address], str]]:
    """Gives a function that returns an address's country code, or nothing if it is not known."""
    if file is None:
        yield lambda address: ""
        return
    problem = InputError(f"{file} is missing, damaged, or not in MaxMind's format (site.geoip).")
    with local_copy(settings, file.parent, lambda: [file.name]) as folder:
        try:
            database = maxminddb.open_database(folder / file.name)
        except (OSError, ValueError, maxminddb.InvalidDatabaseError):
            raise problem from None
        versions = (4, database.metadata().ip_version)

        def country_of(address: Address) -> str:
            try:
                return _code_in(database.get(address)) if address.version in versions else ""
            except (ValueError, maxminddb.InvalidDatabaseError):
                raise problem from None  # The library's message would quote the address.

        with database:
            yield country_of


def _code_in(record: Any) -> str:
    """MaxMind and DB-IP nest the code. IPinfo and others do not."""
    found = record.get("country_code") or record.get("country") if isinstance(record, dict) else ""
    code = found.get("iso_code") if isinstance(found, dict) else found
    return code if isinstance(code, str) else ""

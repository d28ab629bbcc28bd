"""Reading a client's address, and finding its country."""

import io
import ipaddress
import re
import tarfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import maxminddb

from dp_pageviews.errors import InputError
from dp_pageviews.privacy.visitors import Address
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import local_copy, scratch_folder
from dp_pageviews.storage.user_files import first_bytes, is_packed, open_bytes

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# Without brackets, a port shows as a ninth group, or as a group of five digits.
_WITH_PORT = re.compile(
    r"\[(.*)\](?::\d+)?|((?:::ffff:)?\d+\.[\d.]+|(?:\w+:){7}\w+):\d+|([\w:]+):\d{5}"
)
_IN_FORWARDED = re.compile(r'(?i)(?:^|;)\s*for="?([^";]*)')
_NAT64 = ipaddress.ip_network("64:ff9b::/47")
_RECORDS_CHECKED = 1000


def parse_address(text: str, trusted_proxies: Sequence[Network] = ()) -> Address | None:
    """Returns the last address of a list that is not the site's own proxy.

    A client can forge those before it.
    """
    address = None
    for part in reversed(text.split(",")):
        address = _one_address(part.strip())
        if address is None or not any(address in network for network in trusted_proxies):
            break
    return address


def _one_address(text: str) -> Address | None:
    if found := _IN_FORWARDED.search(text):
        text = found[1]
    if ":" in text and (found := _WITH_PORT.fullmatch(text)):
        text = found[1] or found[2] or found[3] or ""
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv4Address):
        return address
    # Each of these puts many readers of IPv4 into one /64.
    if address in _NAT64:
        return ipaddress.IPv4Address(address.packed[-4:])
    return address.teredo[1] if address.teredo else address.ipv4_mapped or address


@contextmanager
def country_database(
    settings: Settings, file: Location | None
) -> Iterator[Callable[[Address], str]]:
    """Gives a function that returns an address's country code, or nothing if it is not known."""
    if file is None:
        yield lambda address: ""
        return
    problem = InputError(f"{file} is missing, damaged, or not in MaxMind's format (site.geoip).")
    with local_copy(settings, file.parent, lambda: [file.name]) as folder, ExitStack() as stack:
        try:
            database = maxminddb.open_database(_unpacked(settings, folder / file.name, stack))
        except (OSError, tarfile.TarError, InputError, ValueError, maxminddb.InvalidDatabaseError):
            raise problem from None
        versions = (4, database.metadata().ip_version)

        def country_of(address: Address) -> str:
            try:
                return _code_in(database.get(address)) if address.version in versions else ""
            except (ValueError, maxminddb.InvalidDatabaseError):
                raise problem from None  # The library's message would quote the address.

        with database:
            _refuse_without_countries(database, file)
            yield country_of


def _refuse_without_countries(database: maxminddb.Reader, file: Location) -> None:
    with suppress(ValueError, maxminddb.InvalidDatabaseError):  # A look-up reports any damage.
        if not any(_code_in(record) for _, record in islice(database, _RECORDS_CHECKED)):
            raise InputError(
                f"{file} names no country. It may be a database of networks (ASN). Give a country "
                "or city database in site.geoip."
            )


def _unpacked(settings: Settings, file: Path, stack: ExitStack) -> Path:
    """DB-IP offers its database with gzip, and MaxMind in a tar archive with gzip."""
    if not is_packed(first_bytes(file)):
        return file
    with open_bytes(file) as stream:
        content = stream.read()
    if tarfile.is_tarfile(io.BytesIO(content)):
        content = _database_in(content)
    copy = stack.enter_context(scratch_folder(settings)) / "countries.mmdb"
    files.replace(copy, content)
    return copy


def _database_in(content: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        for member in archive:
            if member.name.endswith(".mmdb") and (stream := archive.extractfile(member)):
                return stream.read()
    return b""


def _code_in(record: Any) -> str:
    """MaxMind and DB-IP nest the code. IPinfo and others do not."""
    found = record.get("country_code") or record.get("country") if isinstance(record, dict) else ""
    code = found.get("iso_code") if isinstance(found, dict) else found
    return code if isinstance(code, str) else ""

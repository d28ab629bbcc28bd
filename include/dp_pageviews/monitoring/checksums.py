"""Whether the public files are still what was published. Each round hashes only some of them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area, published_tsv
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.versions import last_published
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.scan import ScannedFacts
from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.periods import ReleaseKey, key_id
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_REHASH_AFTER = timedelta(days=30)
_MOST_ASKED_AGAIN = 50
_WRONG = "wrong"


class Verified(Value):
    stamp: str
    at: datetime


@dataclass(frozen=True)
class _PublicFile:
    key: ReleaseKey
    checksum: str
    """The one that it should have."""
    stamp: str
    """Changes when the file does, or when the checksum that it should have does."""
    needs_ledger: bool
    """Whether the checksum alone cannot show that it is right."""


def verify_files(
    settings: Settings, status: Status, before: Mapping[str, Verified], most_hashed: int
) -> tuple[dict[str, Verified], list[ReleaseKey]]:
    """Returns what to remember for the next round, and the keys whose files are gone or wrong."""
    withdrawals = Withdrawals(settings)
    present, wrong = _compare_with_listings(settings, status, withdrawals)
    verified = {
        file.key: before[key_id(file.key)] for file in present if key_id(file.key) in before
    }
    for file in _due_for_hashing(present, verified, status.now)[:most_hashed]:
        is_right = sha256(files.read(published_tsv(settings, file.key)) or b"") == file.checksum
        if is_right and file.needs_ledger:
            is_right = _is_what_the_ledger_leaves(settings, file.key, withdrawals)
        verified[file.key] = Verified(stamp=file.stamp if is_right else _WRONG, at=status.now)
    wrong += [key for key, found in verified.items() if found.stamp == _WRONG]
    return {key_id(key): found for key, found in verified.items()}, wrong


def _compare_with_listings(
    settings: Settings, status: Status, withdrawals: Withdrawals
) -> tuple[list[_PublicFile], list[ReleaseKey]]:
    """The files that are there and rightly listed, newest first, and the keys of the others."""
    listed = _listed_checksums(settings)
    others = _stamps_of_other_tables(settings)
    latest = "".join(f" {each.at.isoformat()}" for each in withdrawals.in_force[-1:])
    present = []
    wrong: list[ReleaseKey] = []
    for key in sorted({*listed, *status.facts}, key=key_id, reverse=True):
        facts = status.facts.get(key, ScannedFacts())
        checksum = facts.published.sha256 if facts.published else listed.get(key)
        if not checksum or _is_being_published(facts):
            continue
        # What is left of the ledger's file is worked out when it is hashed.
        lacks_rows = listed.get(key, checksum) != checksum
        checksum = listed.get(key, checksum)
        if not facts.public_stamp:
            may_ask_again = len(wrong) < _MOST_ASKED_AGAIN
            if not (may_ask_again and files.exists(published_tsv(settings, key))):
                wrong.append(key)  # It was not published since the scan either.
        elif listed.get(key) != checksum:
            wrong.append(key)
        else:
            stamp = f"{facts.public_stamp} {checksum}{latest}{others.get(key, '')}"
            has_other_tables = bool(facts.published and facts.published.has_other_tables)
            needs_ledger = lacks_rows or has_other_tables or withdrawals.take_rows
            present.append(_PublicFile(key, checksum, stamp, needs_ledger))
    return present, wrong


def _is_what_the_ledger_leaves(
    settings: Settings, key: ReleaseKey, withdrawals: Withdrawals
) -> bool:
    """Whether each of its tables is public as it was committed, less what must stay out."""
    with suppress(InputError, ValidationError):  # A damaged ledger has an alert of its own.
        version = last_published(Ledger(settings).versions(key))
        for table in version.tables if version else []:
            folder = DatasetFolder.named(settings, table.metadata().dataset)
            public = folder.metadata(key)
            protected = set(public.countries_left_out if public else ())
            left = withdrawals.rows_left(table.counts(), table.metadata_type, protected)
            if folder.read(f"{key}.tsv") != left.counts:
                return False
    return True


def _stamps_of_other_tables(settings: Settings) -> dict[ReleaseKey, str]:
    stamps: dict[ReleaseKey, str] = {}
    for folder in (each for each in folders_in_area(settings) if not each.has_cells):
        listing = folder.listing()
        stamps |= {key: f" {listing[f'{key}.tsv'].stamp}" for key in folder.keys_in(listing)}
    return stamps


def _listed_checksums(settings: Settings) -> dict[ReleaseKey, str]:
    listed = {}
    for folder in (each for each in folders_in_area(settings) if each.has_cells):
        for name, checksum in folder.checksums():
            if key := folder.key_named(name):
                listed[key] = checksum
    return listed


def _is_being_published(facts: ScannedFacts) -> bool:
    """If it is not, its step has failed and has sent an alert of its own."""
    latest = facts.latest
    return bool(latest and latest.has_passed and not latest.is_published)


def _due_for_hashing(
    present: list[_PublicFile], verified: Mapping[ReleaseKey, Verified], now: datetime
) -> list[_PublicFile]:
    """First those that have changed, then new ones, then those that were hashed longest ago."""
    changed = []
    new = []
    old = []
    for file in present:
        last = verified.get(file.key)
        if last is None:
            new.append(file)
        elif last.stamp != file.stamp:
            changed.append(file)
        elif now - last.at >= _REHASH_AFTER:
            old.append(file)

    def hashed_at(file: _PublicFile) -> datetime:
        return verified[file.key].at

    return [*sorted(changed, key=hashed_at), *new, *sorted(old, key=hashed_at)]

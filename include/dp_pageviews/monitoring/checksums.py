"""Whether the public files are still what was published."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from dp_pageviews.dataset.folder import DatasetFolder, published_tsv
from dp_pageviews.monitoring.scan import ScannedFacts
from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.periods import DATASETS, ReleaseKey, key_id, key_in
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_REHASH_AFTER = timedelta(days=30)
_HASHED_AT_ONCE = 50
_WRONG = "wrong"


class Verified(Value):
    stamp: str
    at: datetime


def verify_files(
    settings: Settings, status: Status, before: Mapping[str, Verified]
) -> tuple[dict[str, Verified], list[ReleaseKey]]:
    """Hash some files each round: first those that changed, then new ones, then the longest ago."""
    listed = {
        key: checksum
        for dataset in DATASETS.keys() & files.names(settings.public_root)
        for name, checksum in DatasetFolder(settings.public_root / dataset).checksums()
        if (key := key_in(dataset, name))
    }
    verified, wrong, due, now = {}, list[ReleaseKey](), [], status.now
    for key in sorted({*listed, *status.facts}, key=key_id, reverse=True):
        facts = status.facts.get(key, ScannedFacts())
        checksum = facts.published.sha256 if facts.published else listed.get(key)
        # A version that has passed is being published at this moment, or its step has alerted.
        if not checksum or (
            facts.latest and facts.latest.has_passed and not facts.latest.is_published
        ):
            continue
        if (
            not facts.public_stamp
            and len(wrong) < _HASHED_AT_ONCE
            and files.exists(published_tsv(settings, key))
        ):
            continue  # Published since the scan.
        stamp = f"{facts.public_stamp} {checksum}"
        if listed.get(key) != checksum or not facts.public_stamp:
            wrong.append(key)
        elif not (last := before.get(key_id(key))):
            due.append((1, now, key, checksum, stamp))
        else:
            verified[key] = last
            if last.stamp != stamp or now - last.at >= _REHASH_AFTER:
                due.append((2 * (last.stamp == stamp), last.at, key, checksum, stamp))
    for *_, key, checksum, stamp in sorted(due, key=lambda each: each[:2])[:_HASHED_AT_ONCE]:
        is_right = sha256(files.read(published_tsv(settings, key)) or b"") == checksum
        verified[key] = Verified(stamp=stamp if is_right else _WRONG, at=now)
    wrong += [key for key, found in verified.items() if found.stamp == _WRONG]
    return {key_id(key): found for key, found in verified.items()}, wrong

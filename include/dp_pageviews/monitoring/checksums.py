"""Whether the public files are still what was published."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated

from pydantic import Field

from dp_pageviews.monitoring.facts import DayFacts
from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.policy.value import Value
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.publishing.shelf import CHECKSUMS
from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import sha256

Key = Annotated[date | str, Field(union_mode="left_to_right")]
"""A day, or a period's key."""

_REHASH_AFTER = timedelta(days=30)
_HASHED_AT_ONCE = 50
_WRONG = "wrong"


class Verified(Value):
    stamp: str
    at: datetime


@dataclass(frozen=True)
class _Expected:
    key: Key
    name: str
    sha256: str
    listed_sha256: str | None
    public_stamp: str | None

    @property
    def stamp(self) -> str:
        return f"{self.public_stamp} {self.sha256}"


def verify_files(
    settings: Settings, status: Status, before: Mapping[Key, Verified]
) -> tuple[dict[Key, Verified], list[Key]]:
    """Hash some files each round: first those that changed, then new ones, then the longest ago."""
    area, now = Area(settings), status.now
    verified, wrong, due = {}, list[Key](), []
    for file in _expected(area, status):
        if not file.public_stamp and len(wrong) < _HASHED_AT_ONCE and area.has(file.name):
            continue  # Published since the survey.
        if file.listed_sha256 != file.sha256 or not file.public_stamp:
            wrong.append(file.key)
        elif not (last := before.get(file.key)):
            due.append((1, now, file))
        else:
            verified[file.key] = last
            if last.stamp != file.stamp or now - last.at >= _REHASH_AFTER:
                due.append((2 * (last.stamp == file.stamp), last.at, file))
    for *_, file in sorted(due, key=lambda each: each[:2])[:_HASHED_AT_ONCE]:
        is_right = sha256(area.read(file.name) or b"") == file.sha256
        verified[file.key] = Verified(stamp=file.stamp if is_right else _WRONG, at=now)
    return verified, wrong + [key for key, found in verified.items() if found.stamp == _WRONG]


def _expected(area: Area, status: Status) -> Iterator[_Expected]:
    listed = {day: sha for era in ERAS for day, sha in area.checksums(era.dataset).items()}
    for day in sorted({*listed, *status.known_days}, reverse=True):
        facts = status.facts.get(day, DayFacts())
        checksum = facts.published_sha256 or listed.get(day)
        # Otherwise it is being published at this moment, or its publish step has alerted.
        if checksum and (facts.is_published or not facts.has_passed):
            yield _Expected(day, counts_name(day), checksum, listed.get(day), facts.public_stamp)
    datasets = {key.partition("/")[0] for key in status.period_facts}
    sums = {f"{d}/{name}": sha for d in datasets for name, sha in area.shelf(d).lines_of(CHECKSUMS)}
    for rollup in status.rollups():
        key = rollup.period.key
        if (own := status.period_facts.get(key)) and own.sha256 and not rollup.is_due:
            yield _Expected(key, f"{key}.tsv", own.sha256, sums.get(key), own.public_stamp)

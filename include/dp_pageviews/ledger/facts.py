"""Listing the ledger, and reading what it says of one day or period."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date, datetime
from typing import Any

from pydantic import Field

from dp_pageviews.dataset.rollup_metadata import SummedDay
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import VERSION_FOLDER, Draw, Ledger
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.ledger.versions import DAILY_COUNTS, KEPT_PAGES, RECEIPT, VERDICT
from dp_pageviews.policy.guarantee import total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import ReleaseKey, era_of_key, key_with_id
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.store import FileInfo

LedgerListing = dict[ReleaseKey, dict[str, FileInfo]]
"""Each key's files, named from its folder."""

_DIGITS = 12  # Of an id or a checksum: enough to tell a day's draws apart.


class VersionFacts(Value):
    number: int
    sha256: str
    rows: int
    is_published: bool = False
    has_passed: bool | None = None
    """None until it is validated."""
    failed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_noisy_counts: bool = False
    """A draw's of every cell, or a roll-up's of its rows."""
    is_keyed_on_title: bool = False
    # Of a draw:
    total_budget: Budget = Budget()
    drawn_at: datetime | None = None
    references: tuple[str, ...] = ()
    """The forms in which a roll-up's `summed` may refer to it."""
    # Of a roll-up:
    summed: dict[date, str] = Field(default_factory=dict)
    """A reference to each day's draw."""


class Facts(Value):
    damage: str | None = None
    latest: VersionFacts | None = None
    replaced: VersionFacts | None = None
    """The last published version, if `latest` is not published."""

    @property
    def published(self) -> VersionFacts | None:
        return self.latest if self.latest and self.latest.is_published else self.replaced


def list_ledger(settings: Settings, keys: Iterable[ReleaseKey] | None = None) -> LedgerListing:
    """By default all of it. Roll-ups come first, so that all of their draws are listed too."""
    if keys is not None:
        folders = {key: Ledger(settings).folder(key) for key in keys}
        return {
            key: {file.name: file for file in files.walk(path)} for key, path in folders.items()
        }
    listing: LedgerListing = defaultdict(dict)
    for root, depth in (("rollups", 2), ("ledger", 1)):
        for file in files.walk(settings.paths.private / root):
            *folder, name = file.name.split("/", depth)
            if (
                len(folder) == depth
                and "/." not in file.name
                and (key := key_with_id("/".join(folder)))
            ):
                listing[key][name] = file
    return dict(listing)


def read_facts(ledger: Ledger, key: ReleaseKey, names: Collection[str]) -> Facts:
    """`names` come from a listing, and save a request for each file that is not there."""
    try:
        versions = ledger.versions(key) if any(map(VERSION_FOLDER.match, names)) else []
        published = [n for n, v in enumerate(versions) if f"{v.path.name}/{RECEIPT}" in names]
        last = {
            n: _facts_of(versions[: n + 1], names)
            for n in (*published[-1:], len(versions) - 1)
            if n >= 0
        }
    except (InputError, ValidationError) as error:
        return Facts(damage=str(error))
    return Facts(latest=last.pop(len(versions) - 1, None), replaced=next(iter(last.values()), None))


def _facts_of(versions: list[Any], names: Collection[str]) -> VersionFacts:
    """Of the last of these versions."""
    version = versions[-1]

    def has(name: str) -> bool:
        return f"{version.path.name}/{name}" in names

    facts: dict[str, Any] = {"has_noisy_counts": has(KEPT_PAGES) or has(DAILY_COUNTS)}
    if verdict := version.verdict if has(VERDICT) else None:
        facts |= {
            "has_passed": verdict.passed,
            "failed": verdict.named("failed"),
            "warnings": verdict.named("warning"),
        }
    if facts["has_noisy_counts"] and era_of_key(version.key).may_lack_ids:
        facts["is_keyed_on_title"] = version.metadata().keyed_on == "page_title"
    if isinstance(version, Draw):
        facts |= {"rows": version.record.rows, "drawn_at": version.record.drawn_at}
        facts["total_budget"] = total_of(costs_in_ledger(versions))
        facts["references"] = _references_to(version)
    else:
        facts["rows"] = version.metadata().rows
        facts["summed"] = {day.day: _reference_in(day) for day in version.metadata().days}
    return VersionFacts(
        number=version.number, sha256=version.sha256, is_published=has(RECEIPT), **facts
    )


def _references_to(draw: Draw) -> tuple[str, ...]:
    if draw.record.draw_id:
        return (draw.id[:_DIGITS],)
    return draw.id[:_DIGITS], _reference_without_id(draw.number, draw.sha256)


def _reference_in(summed: SummedDay) -> str:
    if summed.draw_id:
        return summed.draw_id[:_DIGITS]
    return _reference_without_id(summed.draw, summed.sha256)


def _reference_without_id(number: int, checksum: str) -> str:
    return f"{number} {checksum[:_DIGITS]}"

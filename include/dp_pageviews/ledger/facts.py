"""Listing the ledger, and reading what it says of one day or period."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date, datetime
from functools import singledispatch
from typing import Any, Self

from pydantic import Field

from dp_pageviews.dataset.rollup_metadata import SummedDay
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import VERSION_FOLDER, Draw, Ledger
from dp_pageviews.ledger.versions import DAILY_COUNTS, KEPT_PAGES, RECEIPT, VERDICT, Rollup, Version
from dp_pageviews.ledger.withdrawals import Withdrawals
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
    """This is None until it is validated."""
    failed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_noisy_counts: bool = False
    """A draw's of every cell, or a roll-up's of its rows."""
    is_keyed_on_title: bool = False
    is_withdrawn: bool = False
    # Of a draw:
    budget: Budget = Budget()
    drawn_at: datetime | None = None
    has_other_tables: bool = False
    references: tuple[str, ...] = ()
    """The forms in which a roll-up's `summed` may refer to it."""
    # Of a roll-up:
    summed: dict[date, str] = Field(default_factory=dict)
    """A reference to each day's draw."""
    summed_numbers: dict[date, int] = Field(default_factory=dict)


class Facts(Value):
    damage: str | None = None
    latest: VersionFacts | None = None
    replaced: VersionFacts | None = None
    """The last published version, if `latest` is not published."""
    is_withdrawn: bool = False
    """Whether `latest` is. A day that the ledger lacks can be withdrawn too."""

    @property
    def published(self) -> VersionFacts | None:
        """The version that should be in the download area."""
        last = self.latest if self.latest and self.latest.is_published else self.replaced
        return None if last and last.is_withdrawn else last

    def marked(self, key: ReleaseKey, withdrawals: Withdrawals) -> Self:
        """Returns these facts, marked with what is withdrawn now."""
        latest, replaced = (
            _marked(key, each, withdrawals) for each in (self.latest, self.replaced)
        )
        is_withdrawn = latest.is_withdrawn if latest else key in withdrawals.days
        changes = {"latest": latest, "replaced": replaced, "is_withdrawn": is_withdrawn}
        return self.model_copy(update=changes)


def _marked(
    key: ReleaseKey, version: VersionFacts | None, withdrawals: Withdrawals
) -> VersionFacts | None:
    if version is None:
        return None
    if isinstance(key, date):
        is_withdrawn = withdrawals.cover_draw(key, version.number, version.drawn_at)
    else:
        is_withdrawn = withdrawals.cover_any(version.summed_numbers.items())
    return version.model_copy(update={"is_withdrawn": is_withdrawn})


def list_ledger(settings: Settings, keys: Iterable[ReleaseKey] | None = None) -> LedgerListing:
    """Lists the files of these keys, or by default of all.

    Roll-ups come first, so that all of their draws are listed too.
    """
    if keys is not None:
        folders = {key: Ledger(settings).folder(key) for key in keys}
        return {
            key: {file.name: file for file in files.walk(path)} for key, path in folders.items()
        }
    listing: LedgerListing = defaultdict(dict)
    for root, depth in ((Rollup.ROOT, 2), (Draw.ROOT, 1)):
        for file in files.walk(settings.paths.private / root):
            *folder, name = file.name.split("/", depth)
            key = key_with_id("/".join(folder)) if len(folder) == depth else None
            if key and "/." not in file.name:  # A hidden file is still being written.
                listing[key][name] = file
    return dict(listing)


def read_facts(ledger: Ledger, key: ReleaseKey, names: Collection[str]) -> Facts:
    """`names` come from a listing, and save a request for each file that is not there."""
    if not any(map(VERSION_FOLDER.match, names)):
        return Facts()
    try:
        versions = ledger.versions(key)
        if not versions:
            return Facts()
        latest = _facts_of(versions[-1], names)
        published = [n for n, each in enumerate(versions) if _has(each, RECEIPT, names)]
        if latest.is_published or not published:
            return Facts(latest=latest)
        return Facts(latest=latest, replaced=_facts_of(versions[published[-1]], names))
    except (InputError, ValidationError) as error:
        return Facts(damage=str(error))


def _has(version: Version, file: str, names: Collection[str]) -> bool:
    return f"{version.path.name}/{file}" in names


def _facts_of(version: Version, names: Collection[str]) -> VersionFacts:
    facts = _facts_of_kind(version)
    facts["is_published"] = _has(version, RECEIPT, names)
    if _has(version, VERDICT, names) and (verdict := version.verdict):
        facts["has_passed"] = verdict.passed
        facts["failed"] = verdict.named("failed")
        facts["warnings"] = verdict.named("warning")
    if _has(version, KEPT_PAGES, names) or _has(version, DAILY_COUNTS, names):
        facts["has_noisy_counts"] = True
        if era_of_key(version.key).may_lack_ids:
            facts["is_keyed_on_title"] = version.metadata().keyed_on == "page_title"
    return VersionFacts(number=version.number, sha256=version.sha256, **facts)


@singledispatch
def _facts_of_kind(version: Version) -> dict[str, Any]:
    raise NotImplementedError


@_facts_of_kind.register
def _facts_of_draw(draw: Draw) -> dict[str, Any]:
    return {
        "rows": draw.record.rows,
        "has_other_tables": bool(draw.record.other_tables),
        "drawn_at": draw.record.drawn_at,
        "budget": draw.record.budget,
        "references": _references_to(draw),
    }


@_facts_of_kind.register
def _facts_of_rollup(rollup: Rollup) -> dict[str, Any]:
    metadata = rollup.metadata()
    return {
        "rows": metadata.rows,
        "summed": {day.day: _reference_in(day) for day in metadata.days},
        "summed_numbers": dict(metadata.shown_draws),
    }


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

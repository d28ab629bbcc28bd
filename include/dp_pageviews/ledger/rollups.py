"""The roll-ups that have been made, each version committed once. They spend nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError, UsageError, ValidationError
from dp_pageviews.ledger.draws import METADATA, Draw, DrawFolder, Ledger
from dp_pageviews.policy.eras import today
from dp_pageviews.policy.periods import Period, periods_named
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import create_folder, finish_commit
from dp_pageviews.storage.stored import sha256

ROLLUPS, PAGES = "rollups", "pages.parquet"
TERMS = "truth/terms.parquet"
"""Each day's noisy count of the rows that passed, and whether each had a view."""


@dataclass(frozen=True)
class Rollup(DrawFolder):
    period: Period
    metadata: RollupMetadata

    @property
    def draws(self) -> dict[date, str]:
        return {day.day: day.sha256 for day in self.metadata.days}

    def among(self, draws: Mapping[date, Draw]) -> dict[date, Draw]:
        """Those that are of its days."""
        return {day: draws[day] for day in self.draws if day in draws}

    def counts(self) -> bytes:
        content = files.read(self.counts_file)
        if content is None or sha256(content) != self.metadata.sha256:
            raise ValidationError(
                f"{self.counts_file} is gone or changed. Restore it from a backup."
            )
        return content


def folder_of(settings: Settings, period: Period) -> Location:
    return settings.paths.private / f"{ROLLUPS}/{period.key}"


def versions_of(settings: Settings, period: Period) -> list[Rollup]:
    """Oldest first."""
    folder, versions = folder_of(settings, period), []
    for name in filter(re.compile(r"version-\d+").fullmatch, files.names(folder)):
        file = DrawFolder(folder / name).metadata_file
        if (metadata := RollupMetadata.load(file)) is None:
            finish_commit(folder / name, METADATA)
        if (metadata := metadata or RollupMetadata.load(file)) is None:
            raise InputError(f"{file} is gone. Restore it from a backup.")
        versions.append(Rollup(folder / name, period, metadata))
    return sorted(versions, key=lambda version: version.metadata.version)


def last_published(versions: Sequence[Rollup]) -> Rollup | None:
    return next((version for version in reversed(versions) if version.is_published), None)


def commit_version(
    settings: Settings, period: Period, number: int, contents: Mapping[str, bytes]
) -> None:
    """Should another process be first, its sums are the same ones."""
    create_folder(settings, folder_of(settings, period) / f"version-{number}", contents)


def published_draws(settings: Settings, days: Sequence[date]) -> dict[date, Draw]:
    """Each day's last published draw."""
    ledger = Ledger(settings)
    return {day: draw for day in days for draw in ledger.draws(day) if draw.is_published}


def has_noisy_counts(draw: Draw) -> bool:
    return files.exists(draw.kept / PAGES)


def rollable_periods(settings: Settings, period: Period | str) -> list[Period]:
    """A name stands for two where it spans two eras: those of them that have a drawn day."""
    try:
        periods = periods_named(period) if isinstance(period, str) else [period]
    except ValueError as error:
        raise UsageError(str(error)) from None
    if periods[0].kind not in settings.rollups.periods:
        raise UsageError(f"Roll-ups by {periods[0].kind} are off. Turn them on in rollups.periods.")
    if periods[-1].last_day >= today():
        raise UsageError(f"{period} is not over yet in UTC.")
    drawn = set(Ledger(settings).days()) if periods[1:] else set()
    return [own for own in periods if drawn & set(own.days)] or periods

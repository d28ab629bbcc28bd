"""Moving a validated roll-up into the download area."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.columns import rollup_columns
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError, PipelineError, ValidationError
from dp_pageviews.ledger.draws import Receipt
from dp_pageviews.ledger.rollups import Rollup
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period
from dp_pageviews.publishing.area import Area
from dp_pageviews.publishing.catalogue import Entry, minute_of
from dp_pageviews.publishing.indexes import Dataset, update_indexes
from dp_pageviews.publishing.shelf import Claim, Shelf
from dp_pageviews.publishing.site import update_site
from dp_pageviews.settings import Settings
from dp_pageviews.storage.turns import taking_turns


def publish_rollup(settings: Settings, rollup: Rollup, allowed_countries: Collection[str]) -> bool:
    """Returns whether its file had to be written."""
    period, metadata, counts = rollup.period, rollup.metadata, rollup.counts()
    verdict, area = rollup.verdict, Area(settings)
    if not (verdict and verdict.passed and verdict.sha256 == metadata.sha256):
        raise ValidationError(f"{period} has not passed validation.")
    shelf = area.shelf(period.dataset)

    def page(entries: Sequence[Entry]) -> tuple[str, dict[str, Any]]:
        return "rollup.html", {"latest": _metadata(shelf, str(entries[-1].day)) or metadata}

    def look_up(name: str) -> Entry | None:
        return _entry(found) if (found := _metadata(shelf, name)) else None

    with taking_turns(settings, "publish"):
        refuse_unclaimed(area, period, rollup.draws)
        history, is_new = shelf.history(period.name), shelf.read(f"{period}.tsv") != counts
        if (public := _metadata(shelf, period.name)) and public.version > metadata.version:
            raise ValidationError(
                f"Version {public.version} of {period} is public, and stays. Restore "
                "private/rollups if it lacks that version."
            )
        if is_new and (protected := sorted(metadata.countries.keys() - set(allowed_countries))):
            raise ValidationError(
                f"{period} covers {', '.join(protected)}, protected since it was made."
            )
        if not shelf.claim(period.name, Claim(sha256=metadata.sha256), history):
            raise PipelineError(f"Another version of {period} is being published. Try again.")
        shelf.update(f"{period}.tsv", counts)
        shelf.update(f"{period}.json", metadata.to_bytes())
        shelf.update(f"{period}.parquet", parquet.encode(counts, metadata))
        receipt = Receipt.load(rollup.receipt_file) or Receipt(published_at=datetime.now(UTC))
        columns = rollup_columns(period.era, by_title=period.era.may_lack_ids)
        entry = replace(_entry(metadata), published=minute_of(receipt.published_at))
        update_indexes(
            area, Dataset(period.dataset, period.era, columns, page, look_up), entry, history
        )
        if not history.published and (daily := area.metadata(metadata.days[-1].day)):
            update_site(area, period.era, daily)  # Which links to the roll-ups that there are.
        receipt.save(rollup.receipt_file)
    return is_new


def refuse_unclaimed(area: Area, period: Period, draws: Mapping[date, str]) -> None:
    """A sum of other noise than the area's own days have would be a second draw of those days."""
    if days := [day for day, checksum in draws.items() if checksum not in area.ever_published(day)]:
        raise ValidationError(
            f"{period} is not published: this ledger's draws of {name_days(days)} are not the ones "
            f"published in {area.root}. Run `publish` on those days first."
        )


def _metadata(shelf: Shelf, name: str) -> RollupMetadata | None:
    with suppress(InputError):
        return RollupMetadata.load(shelf.folder / f"{name}.json")
    return None


def _entry(metadata: RollupMetadata) -> Entry:
    notes = [f"{metadata.first_day} to {metadata.last_day}"]
    if metadata.missing_days:
        notes.append(f"without {name_days(metadata.missing_days)}")
    if metadata.version > 1:
        notes.append(f"version {metadata.version}")
    if metadata.rows_of_version:
        notes.append(f"only the rows of version {metadata.rows_of_version}")
    if metadata.synthetic:
        notes.append("synthetic")
    return Entry(metadata.period, metadata.sha256, metadata.bytes, metadata.rows, "; ".join(notes))

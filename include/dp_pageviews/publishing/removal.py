"""Taking withdrawn counts out of the download area. Everything here is safe to repeat."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import TypeVar

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.dataset.notices import notice_file
from dp_pageviews.dataset.rollup_metadata import RollupMetadata, SummedDay
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.guarantee.journal import Journal, costs_shown
from dp_pageviews.guarantee.recovery.lost_entries import in_true_unit
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.withdrawals import RowsLeft, Withdrawals
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.public_files import (
    PublicFile,
    Track,
    all_public_files,
    count_files,
    files_showing,
    name_of,
)
from dp_pageviews.publishing.stated_metadata import stating
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256
from dp_pageviews.website.lookup.data import lookup_folder

M = TypeVar("M", bound=FileMetadata)


def post_notices(settings: Settings, withdrawals: Withdrawals) -> None:
    for record in withdrawals.records.values():
        if record.notice.id not in withdrawals.public:
            record.notice.save(notice_file(settings, record.notice.id))


def remove_days(settings: Settings, withdrawals: Withdrawals) -> None:
    for notice in withdrawals.in_force:
        # The day's main file goes last, so that `status` shows the day until all are gone.
        for file in reversed(files_showing(settings, notice)):
            take_down(settings, file, notice.at)


def take_down(settings: Settings, file: PublicFile, at: datetime) -> None:
    """The JSON stays, without anything about the counts, since it states what was spent."""
    folder, key = file
    _complete_journal(settings, key)
    if metadata := folder.metadata(key):
        with suppress(InputError):  # Nothing will be published again that could correct its cost.
            metadata = stating(settings, metadata, costs_shown(settings, key))
        emptied = in_true_unit(metadata, Ledger(settings)).describing(b"").updated(withdrawn_at=at)
        if isinstance(emptied, RollupMetadata):
            emptied = emptied.updated(days=tuple(day.with_checksum("") for day in emptied.days))
        folder.write(f"{key}.json", emptied.to_bytes())
    for name in count_files(key):
        files.delete(folder.path / name)


def remove_rows(settings: Settings, withdrawals: Withdrawals, track: Track) -> list[PublicFile]:
    """Takes the withdrawn rows out of every published file.

    Returns the files whose TSV does not match its JSON.
    """
    _remove_countries_from_lone_json(settings, withdrawals)
    public = track(all_public_files(settings), "Checking the files")
    return [file for file in public if not _remove_rows_from(settings, withdrawals, file)]


def mismatch_error(mismatched: Sequence[PublicFile]) -> ValidationError:
    names = ", ".join(f"{name_of(file)}.tsv" for file in mismatched)
    return ValidationError(
        f"These files do not match their JSON: {names}. Restore them with `publish` or `rollup`. "
        "To take counts down, use `dp-pageviews withdraw`."
    )


def without_rows(settings: Settings, metadata: M, left: RowsLeft) -> M:
    """The JSON of the rows that are left."""
    if sha256(left.counts) != metadata.sha256:
        # The checksum may be all that ties an old file to its true total, so that comes first.
        metadata = in_true_unit(metadata, Ledger(settings)).describing(left.counts)
        if times := [at for at in (metadata.rows_withdrawn_at, *left.withdrawn_at) if at]:
            metadata = metadata.updated(rows_withdrawn_at=max(times))
    metadata = metadata.without_countries(left.countries_left_out)
    if isinstance(metadata, RollupMetadata):
        days = tuple(_with_public_checksum(settings, summed) for summed in metadata.days)
        if days != metadata.days:
            return metadata.updated(days=days)
    return metadata


def _remove_rows_from(settings: Settings, withdrawals: Withdrawals, file: PublicFile) -> bool:
    """Returns whether the TSV matches its JSON, if it has one. The TSV is written last."""
    folder, key = file
    found = folder.read(f"{key}.tsv") or b""
    metadata = folder.metadata(key)
    left = withdrawals.rows_left(found, folder.metadata_type)
    counts = left.counts
    loses_rows = counts != found
    is_matching = metadata is None or metadata.sha256 in (sha256(found), sha256(counts))
    if not withdrawals.take_rows:
        return is_matching
    if loses_rows:
        _complete_journal(settings, key)
    if metadata and is_matching:
        changed = without_rows(settings, metadata, left)
        if changed != metadata:
            folder.write(f"{key}.json", changed.to_bytes())
        table = folder.read(f"{key}.parquet")
        is_stale = table is not None and parquet.checksum_of_tsv(table) != changed.sha256
        if (loses_rows or is_stale) and isinstance(changed, CellsMetadata):
            folder.write(f"{key}.parquet", parquet.encode(counts, changed))
    elif loses_rows or files.exists(folder.path / f"{key}.parquet"):
        # These may have rows that the TSV lacks. Without a sound JSON, the file stays out of them.
        files.delete(lookup_folder(folder))
        files.delete(folder.path / f"{key}.parquet")
    if loses_rows:
        folder.write(f"{key}.tsv", counts)
    return is_matching


def _complete_journal(settings: Settings, key: ReleaseKey) -> None:
    """Its damage must not keep counts public. Nothing is drawn while it is damaged."""
    with suppress(InputError):
        Journal(settings, key).store_recovered()


def _remove_countries_from_lone_json(settings: Settings, withdrawals: Withdrawals) -> None:
    """A JSON whose TSV is gone still has each country's total."""
    for folder in folders_in_area(settings) if withdrawals.countries else []:
        listing = folder.listing()
        for name in (name.removesuffix(".json") for name in listing if name.endswith(".json")):
            is_lone = folder.key_named(name) and f"{name}.tsv" not in listing
            if is_lone and (metadata := folder.metadata(name)):
                changed = metadata.without_countries(withdrawals.countries)
                if changed != metadata:
                    folder.write(f"{name}.json", changed.to_bytes())


def _with_public_checksum(settings: Settings, summed: SummedDay) -> SummedDay:
    """The checksum of a file with the withdrawn rows would let anyone test a guess at them."""
    public = DatasetFolder.of(settings, summed.day).metadata(summed.day)
    return summed.with_checksum(public.sha256 if public and public.draw == summed.draw else "")

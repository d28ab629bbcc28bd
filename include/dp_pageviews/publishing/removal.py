"""Taking withdrawn counts out of the download area. Everything here is safe to repeat."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from typing import TypeVar

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.dataset.notices import Notice, notice_file
from dp_pageviews.dataset.rollup_metadata import RollupMetadata, SummedDay
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.guarantee.recovery import in_true_unit
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.finished_withdrawals import finished_ids
from dp_pageviews.ledger.withdrawals import RowsLeft, Withdrawals
from dp_pageviews.policy.periods import KINDS, ReleaseKey, period_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

M = TypeVar("M", bound=FileMetadata)

PublicFile = tuple[DatasetFolder[FileMetadata], ReleaseKey]
Track = Callable[[Sequence[PublicFile], str], Iterable[PublicFile]]
"""Goes through files, and shows the progress under a description."""


def untracked(public: Sequence[PublicFile], description: str) -> Iterable[PublicFile]:
    return public


def name_of(file: PublicFile) -> str:
    folder, key = file
    return f"{folder.name}/{key}"


def all_public_files(settings: Settings) -> list[PublicFile]:
    """Days come before the roll-ups that sum them."""
    folders = folders_in_area(settings)
    return [(folder, key) for folder in folders for key in folder.keys_in(folder.listing())]


def unfinished(settings: Settings, withdrawals: Withdrawals) -> list[Notice]:
    """The ledger's withdrawals and undoings that the download area may not follow yet."""
    finished = finished_ids(settings) if withdrawals.records else set()
    found = []
    for notice in (record.notice for record in withdrawals.records.values()):
        is_done = notice.id in finished and notice.id in withdrawals.public
        if not is_done or (notice in withdrawals.in_force and files_showing(settings, notice)):
            found.append(notice)
    return found


def post_notices(settings: Settings, withdrawals: Withdrawals) -> None:
    for record in withdrawals.records.values():
        if record.notice.id not in withdrawals.public:
            record.notice.save(notice_file(settings, record.notice.id))


def files_showing(settings: Settings, notice: Notice) -> list[PublicFile]:
    """Those that have counts of the notice's day. Without its JSON, a file is taken to have."""
    found = []
    for key in _keys_over(notice.day) if notice.day else []:
        for folder in DatasetFolder.all_of(settings, key):
            metadata = folder.metadata(key)
            has_counts = any(files.exists(folder.path / name) for name in _count_files(key))
            if metadata is None:
                is_shown = has_counts
            else:
                is_covered = any(notice.covers(*draw) for draw in metadata.shown_draws)
                is_shown = is_covered and (has_counts or not metadata.withdrawn_at)
            if is_shown:
                found.append((folder, key))
    return found


def remove_days(settings: Settings, withdrawals: Withdrawals) -> None:
    for notice in withdrawals.in_force:
        # The day's main file goes last, so that `status` shows the day until all are gone.
        for file in reversed(files_showing(settings, notice)):
            take_down(settings, file, notice.at)


def take_down(settings: Settings, file: PublicFile, at: datetime) -> None:
    """The JSON stays, without anything about the counts, since it states what was spent."""
    folder, key = file
    Journal(settings, key).store_recovered()
    if metadata := folder.metadata(key):
        emptied = in_true_unit(metadata, Ledger(settings)).describing(b"").updated(withdrawn_at=at)
        if isinstance(emptied, RollupMetadata):
            emptied = emptied.updated(days=tuple(day.with_checksum("") for day in emptied.days))
        folder.write(f"{key}.json", emptied.to_bytes())
    for name in _count_files(key):
        files.delete(folder.path / name)


def remove_rows(settings: Settings, withdrawals: Withdrawals, track: Track) -> list[PublicFile]:
    """From every published file. Returns the files whose TSV does not match its JSON."""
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
    found, metadata = folder.read(f"{key}.tsv") or b"", folder.metadata(key)
    left = withdrawals.rows_left(found, folder.metadata_type)
    counts, loses_rows = left.counts, left.counts != found
    is_matching = metadata is None or metadata.sha256 in (sha256(found), sha256(counts))
    if not withdrawals.take_rows:
        return is_matching
    if loses_rows:
        Journal(settings, key).store_recovered()
    if metadata and is_matching:
        changed = without_rows(settings, metadata, left)
        if changed != metadata:
            folder.write(f"{key}.json", changed.to_bytes())
        table = folder.read(f"{key}.parquet")
        is_stale = table is not None and parquet.checksum_of_tsv(table) != changed.sha256
        if (loses_rows or is_stale) and isinstance(changed, CellsMetadata):
            folder.write(f"{key}.parquet", parquet.encode(counts, changed))
    else:  # It may have rows that the TSV lacks, and cannot be made again without a sound JSON.
        files.delete(folder.path / f"{key}.parquet")
    if loses_rows:
        folder.write(f"{key}.tsv", counts)
    return is_matching


def _with_public_checksum(settings: Settings, summed: SummedDay) -> SummedDay:
    """The checksum of a file with the withdrawn rows would let anyone test a guess at them."""
    public = DatasetFolder.of(settings, summed.day).metadata(summed.day)
    return summed.with_checksum(public.sha256 if public and public.draw == summed.draw else "")


def _keys_over(day: date) -> list[ReleaseKey]:
    return [day, *(period_of(day, kind) for kind in KINDS)]


def _count_files(key: ReleaseKey) -> list[str]:
    return [f"{key}.parquet", f"{key}.tsv"]

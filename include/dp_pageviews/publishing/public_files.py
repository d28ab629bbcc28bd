"""Listing the public files, and comparing them with the withdrawals. Nothing here writes."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.dataset.notices import Notice
from dp_pageviews.ledger.mending_notes import FINISHED_WITHDRAWALS
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.periods import KINDS, ReleaseKey, period_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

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
    finished = FINISHED_WITHDRAWALS.read(settings) if withdrawals.records else set()
    notices = {each: record.notice for each, record in withdrawals.records.items()}
    for notice in withdrawals.public.values():
        if withdrawals.records.keys() & notice.undoes:  # Another home may have undone ours.
            notices[notice.id] = notice
    found = []
    for notice in notices.values():
        is_done = notice.id in finished and notice.id in withdrawals.public
        if not is_done or (notice in withdrawals.in_force and files_showing(settings, notice)):
            found.append(notice)
    return found


def files_showing(settings: Settings, notice: Notice) -> list[PublicFile]:
    """Returns the files that have counts of the notice's day.

    Without its JSON, a file is taken to have.
    """
    found = []
    for key in _keys_over(notice.day) if notice.day else []:
        for folder in DatasetFolder.all_of(settings, key):
            metadata = folder.metadata(key)
            has_counts = any(files.exists(folder.path / name) for name in count_files(key))
            if metadata is None:
                is_shown = has_counts
            else:
                is_covered = any(notice.covers(*draw) for draw in metadata.shown_draws)
                is_shown = is_covered and (has_counts or not metadata.withdrawn_at)
            if is_shown:
                found.append((folder, key))
    return found


def _keys_over(day: date) -> list[ReleaseKey]:
    return [day, *(period_of(day, kind) for kind in KINDS)]


def count_files(key: ReleaseKey) -> list[str]:
    return [f"{key}.parquet", f"{key}.tsv"]

"""Notes of the lookups whose last update failed. Each is an empty file named after its dataset."""

from dp_pageviews.dataset.folder import METADATA_TYPES
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

_FOLDER = "late-lookups"


def late_lookups(settings: Settings) -> list[str]:
    return [
        name for name in files.names(settings.paths.private / _FOLDER) if name in METADATA_TYPES
    ]


def note_late(settings: Settings, dataset: str) -> None:
    files.replace(settings.paths.private / f"{_FOLDER}/{dataset}", b"")


def clear_late(settings: Settings, dataset: str) -> None:
    files.delete(settings.paths.private / f"{_FOLDER}/{dataset}")

"""Creating a folder of files at once, and only if it is absent. One draw a day rests on it."""

from collections.abc import Mapping
from pathlib import Path

from dp_pageviews.settings import Settings
from dp_pageviews.storage.folders import rename_unless_present
from dp_pageviews.storage.private import scratch_folder


def create_folder(settings: Settings, folder: Path, contents: Mapping[str, bytes]) -> bool:
    """Returns False, and leaves nothing behind, if another writer was first."""
    with scratch_folder(settings) as scratch:
        staged = scratch / "staged"
        for name, content in contents.items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(content)
        return rename_unless_present(staged, folder)

"""The JavaScript modules that the public pages load.

Their folder is named after their content. So a page never mixes two versions, whatever is cached.
"""

from functools import cache
from pathlib import Path

from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_SOURCE = Path(__file__).parent


@cache
def _modules() -> dict[str, bytes]:
    names = [file.name for file in files.walk(_SOURCE) if "/scripts/" in file.name]
    return {name: files.read(_SOURCE / name) or b"" for name in names}


def scripts_path() -> str:
    """Returns their folder, from the root of the download area."""
    return f"scripts/modules-{sha256(repr(_modules()).encode())[:12]}"


def publish_scripts(settings: Settings) -> None:
    """Earlier folders stay, since a page of another dataset may still load them."""
    folder = settings.public_root / scripts_path()
    sizes = {file.name: file.size for file in files.walk(folder)}
    for name, content in _modules().items():
        if sizes.get(name) != len(content):
            files.replace(folder / name, content)

"""Creating a folder of files at once, and only if it is absent. One draw a day rests on it.

In a local folder that is one rename. A bucket has none, so there the commit is one object, made
only if it is absent, that holds all the files. A loser's files therefore never reach the bucket.
Whoever finds that object unpacks it and then empties it. It stays, so that nobody makes it again.
"""

import io
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.storage import files
from dp_pageviews.storage.folders import rename_unless_present
from dp_pageviews.storage.locations import Location, Url
from dp_pageviews.storage.private import HasPaths, private_folder, scratch_folder
from dp_pageviews.storage.store import NoConditionsError

COMMIT = "commit"


def create_folder(settings: HasPaths, folder: Location, contents: Mapping[str, bytes]) -> bool:
    """Returns False, and leaves nothing behind, if another writer was first.

    The last file appears last, and its content must be this writer's alone.
    """
    if isinstance(folder, Path):
        with scratch_folder(settings) as scratch:
            for name, content in contents.items():
                (scratch / "staged" / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / "staged" / name).write_bytes(content)
            return rename_unless_present(scratch / "staged", folder)
    if files.names(folder):  # One that was copied from a local folder has no commit object.
        return False
    if files.create(folder / COMMIT, _packed(contents)):
        _unpack(folder, contents)
        return True
    # It may still be ours, if a reply was lost and another process has unpacked it since.
    last = next(reversed(list(contents)))
    finish_commit(folder, last)
    return files.read(folder / last) == contents[last]


def finish_commit(folder: Location, last: str) -> None:
    """Unpack what a writer committed before it was killed. `last` names its last file.

    If that file is there, nothing is unpacked again, since other files may have expired since.
    """
    if packed := files.read(folder / COMMIT):
        _unpack(folder, {} if files.exists(folder / last) else _verified(packed, folder / COMMIT))


def read_last_file(folder: Location, last: str, *, unpack: bool) -> bytes | None:
    """Reads it from the folder or, if its writer was killed too soon, from its commit."""
    if (content := files.read(folder / last)) is not None:
        return content
    if unpack:
        finish_commit(folder, last)
    elif packed := files.read(folder / COMMIT):
        return _verified(packed, folder / COMMIT).get(last)
    return files.read(folder / last)


def _verified(packed: bytes, file: Location) -> dict[str, bytes]:
    """Every file's checksum is verified before any is written."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except MemoryError:
        raise
    except Exception:  # zipfile raises many kinds, by the place of the damage.
        raise InputError(f"{file} is damaged. Restore it from a backup.") from None


def require_create_once(settings: HasPaths) -> None:
    """Some stores that look like S3 ignore the condition, and would let a day be drawn twice."""
    if isinstance(settings.paths.private, Url) and not supports_create_once(
        private_folder(settings, "probes")
    ):
        raise UsageError(
            f"{settings.paths.private} cannot create a file only if it is absent "
            "(If-None-Match). Put paths.private on a store that honours that, or in a folder."
        )


def supports_create_once(folder: Location) -> bool:
    probe = folder / f"probe-{uuid.uuid4().hex}"
    try:
        return files.create(probe, b"1") and not files.create(probe, b"2")
    except NoConditionsError:
        return False
    finally:
        files.delete(probe)


def _packed(contents: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _unpack(folder: Location, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        files.replace(folder / name, content)
    files.replace(folder / COMMIT, b"")

"""Google Cloud Storage and Azure Blob Storage."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dp_pageviews.errors import StoreError
from dp_pageviews.storage.remote import RemoteStore, cache_control, content_type, file_info
from dp_pageviews.storage.store import FileInfo


class BucketStore(RemoteStore):
    """An upload appears whole or not at all, and can be made only if there is no such object."""

    def walk(self, folder: str) -> list[FileInfo]:
        with self._translating_errors(folder), self._unless_absent(folder):
            found = self._fs.find(folder, detail=True)
            if not found:
                raise FileNotFoundError
            return [
                file_info(name.removeprefix(f"{folder}/"), info)
                for name, info in found.items()
                if name.startswith(f"{folder}/") and not name.endswith("/")
            ]
        return []

    def replace(self, path: str, content: bytes) -> None:
        with self._translating_errors(path):
            self._fs.pipe_file(path, content, **self._upload_options(path))

    def create(self, path: str, content: bytes) -> bool:
        try:
            with self._translating_errors(path), suppress(FileExistsError):
                self._fs.pipe_file(path, content, mode="create", **self._upload_options(path))
        except StoreError:  # A lost race has other forms too, and a reply may have been lost.
            if self.info(path) is None:
                raise
        return self.read(path) == content

    def _upload_options(self, path: str) -> dict[str, Any]:
        raise NotImplementedError

    @contextmanager
    def _unless_absent(self, path: str) -> Iterator[None]:
        """A bucket that is not there says nothing of what was once put in it."""
        try:
            yield
        except FileNotFoundError:
            self._require_bucket(path)

    def _require_bucket(self, path: str) -> None:
        raise NotImplementedError


class GcsStore(BucketStore):
    def info(self, path: str) -> FileInfo | None:
        found = super().info(path)
        if found is None:
            # If it may not read an object, gcsfs looks for it on one page of a listing, which
            # can be empty. Asking for the object itself makes that denial an error.
            bucket, _, name = path.partition("/")
            with self._translating_errors(path), suppress(FileNotFoundError):
                self._fs.call("GET", "b/{}/o/{}", bucket, name)
        return found

    def keeps_versions(self, path: str) -> bool | None:
        """Soft delete is on by default, for seven days."""
        with suppress(Exception):  # Asking takes a right of its own.
            bucket = self._fs.call("GET", "b/{}", path.partition("/")[0], json_out=True)
            seconds = bucket.get("softDeletePolicy", {}).get("retentionDurationSeconds", 0)
            return bool(bucket.get("versioning", {}).get("enabled") or int(seconds))
        return None

    def _upload_options(self, path: str) -> dict[str, Any]:
        # A public object is otherwise cached for an hour, even from its own publisher.
        return {
            "content_type": content_type(path),
            "fixed_key_metadata": {"cache_control": cache_control(path)},
        }

    def _require_bucket(self, path: str) -> None:
        bucket, _, name = path.partition("/")
        self._fs.call("GET", "b/{}/o", bucket, prefix=name, maxResults=1)


class AzureStore(BucketStore):
    """adlfs fails to list a folder that also has a blob of its name, so this asks the SDK."""

    def names(self, folder: str) -> list[str]:
        return list(
            {name.partition("/")[0] for name, _ in self._blobs(folder, "walk_blobs")} - {""}
        )

    def walk(self, folder: str) -> list[FileInfo]:
        blobs = self._blobs(folder, "list_blobs")
        folders = {
            name[:end] for name, _ in blobs for end, letter in enumerate(name) if letter == "/"
        }
        return [
            file_info(
                name, {"size": blob.size, "last_modified": blob.last_modified, "etag": blob.etag}
            )
            for name, blob in blobs
            if name
            and not name.endswith("/")
            and (blob.size or not (name in folders or _is_folder(blob)))
        ]

    def delete(self, path: str) -> None:
        # From the bottom up, since a hierarchical account refuses to delete a folder with files.
        for name in (
            *sorted((f"{path}/{n}" for n, _ in self._blobs(path, "list_blobs")), reverse=True),
            path,
        ):
            with self._translating_errors(name), suppress(FileNotFoundError):
                self._fs.rm_file(name)

    def keeps_versions(self, path: str) -> bool | None:
        """The portal turns soft delete on. Versioning shows only in the reply about a blob."""
        from fsspec.asyn import sync

        container, _, name = f"{path}/probes/probe-{uuid.uuid4().hex}".partition("/")
        service = self._fs.service_client

        async def ask() -> bool:
            async with service.get_blob_client(container, name) as blob:
                written = await blob.upload_blob(b"")
                await blob.delete_blob()
            if written.get("version_id"):
                return True
            properties = await service.get_service_properties()
            return bool(properties["delete_retention_policy"].enabled)

        with suppress(Exception):  # Asking takes a right of its own.
            return bool(sync(self._fs.loop, ask))
        return None

    def _blobs(self, folder: str, method: str) -> list[tuple[str, Any]]:
        from fsspec.asyn import sync

        container, _, prefix = f"{folder}/".partition("/")

        async def listed() -> list[tuple[str, Any]]:
            async with self._fs.service_client.get_container_client(container) as client:
                blobs = getattr(client, method)(name_starts_with=prefix, include=["metadata"])
                return [(blob.name.removeprefix(prefix), blob) async for blob in blobs]

        with self._translating_errors(folder):
            return list(sync(self._fs.loop, listed))

    def _upload_options(self, path: str) -> dict[str, Any]:
        from azure.storage.blob import ContentSettings

        headers = ContentSettings(
            content_type=content_type(path), cache_control=cache_control(path)
        )
        return {"content_settings": headers}

    def _require_bucket(self, path: str) -> None:
        self._blobs(path, "walk_blobs")


def _is_folder(blob: Any) -> bool:
    return bool((blob.metadata or {}).get("hdi_isfolder") == "true")

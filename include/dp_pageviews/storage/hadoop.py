"""Whatever Hadoop's client can reach, such as HDFS. Works on a running Spark's driver."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dp_pageviews.errors import StoreError, UsageError
from dp_pageviews.storage.locations import without_password
from dp_pageviews.storage.store import FileInfo, Store

_BYTES_AT_ONCE = 8 << 20


class HadoopStore(Store):
    def __init__(self) -> None:
        from pyspark import SparkContext

        context: Any = SparkContext._active_spark_context
        if context is None:
            raise UsageError("A Hadoop URL can be reached only while Spark is running.")
        self._jvm = context._jvm
        self._conf = context._jsc.hadoopConfiguration()

    def read(self, path: str) -> bytes | None:
        found = self.info(path)
        return self.read_range(path, 0, found.size) if found else None

    def read_range(self, path: str, start: int, end: int) -> bytes:
        with self._translating_errors(path) as (system, file):
            stream = system.open(file)
            try:
                stream.seek(start)
                sizes = (min(_BYTES_AT_ONCE, end - at) for at in range(start, end, _BYTES_AT_ONCE))
                return b"".join(stream.readNBytes(size) for size in sizes)
            finally:
                stream.close()

    def info(self, path: str) -> FileInfo | None:
        with self._translating_errors(path) as (system, file):
            status = system.getFileStatus(file) if system.exists(file) else None
            return _file_info(file.getName(), status) if status and status.isFile() else None

    def names(self, folder: str) -> list[str]:
        return [name for name, _ in self._children(folder)]

    def walk(self, folder: str, prefix: str = "") -> list[FileInfo]:
        entries = []
        for name, status in self._children(folder):
            if status.isDirectory():
                entries += self.walk(f"{folder}/{name}", f"{prefix}{name}/")
            else:
                entries.append(_file_info(prefix + name, status))
        return entries

    def replace(self, path: str, content: bytes) -> None:
        with self._translating_errors(path) as (system, file):
            partial = self._path(f"{path.rpartition('/')[0]}/.{uuid.uuid4().hex}.partial")
            stream = system.create(partial)
            for start in range(0, len(content), _BYTES_AT_ONCE):
                stream.write(content[start : start + _BYTES_AT_ONCE])
            stream.close()
            system.delete(file, False)  # Hadoop's rename does not replace.
            if not system.rename(partial, file):
                raise StoreError(f"{without_password(path)} cannot be written.")

    def create(self, path: str, content: bytes) -> bool:
        raise UsageError(
            f"{without_password(path)}: a Hadoop URL can hold the input, but not the ledger."
        )

    def delete(self, path: str) -> None:
        with self._translating_errors(path) as (system, file):
            system.delete(file, True)

    def _children(self, folder: str) -> list[tuple[str, Any]]:
        with self._translating_errors(folder) as (system, path):
            children = system.listStatus(path) if system.exists(path) else ()
            return [(status.getPath().getName(), status) for status in children]

    def _path(self, text: str) -> Any:
        return self._jvm.org.apache.hadoop.fs.Path(text)

    @contextmanager
    def _translating_errors(self, path: str) -> Iterator[tuple[Any, Any]]:
        from py4j.protocol import Py4JJavaError
        from pyspark.errors import PySparkException

        try:
            file = self._path(path)
            yield file.getFileSystem(self._conf), file
        except (Py4JJavaError, PySparkException) as error:
            cause = getattr(error, "java_exception", None)
            kind = cause.getClass().getSimpleName() if cause else type(error).__name__
            if "No FileSystem for scheme" in str(error) or "ClassNotFoundException" in str(error):
                raise UsageError(
                    f"{without_password(path)}: Spark has no driver for such URLs. "
                    "Add its jar or, for S3, write s3://."
                ) from None
            raise StoreError(
                f"{without_password(path)} cannot be reached through Hadoop ({kind})."
            ) from error


def _file_info(name: str, status: Any) -> FileInfo:
    size = status.getLen()
    milliseconds = status.getModificationTime()
    return FileInfo(name, size, milliseconds / 1000, f"{size} {milliseconds}")

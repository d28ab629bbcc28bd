"""What a store must offer."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from dp_pageviews.errors import StoreError


class NoConditionsError(StoreError):
    """The store says that it cannot create a file only if it is absent."""


@dataclass(frozen=True, slots=True)
class FileInfo:
    name: str
    """Its path from the folder that was listed."""
    size: int
    modified: float
    stamp: str
    """Changes when the file does."""


class Store(ABC):
    """Paths are in the store's own spelling. Only a true absence is reported as one."""

    @abstractmethod
    def read(self, path: str) -> bytes | None: ...

    @abstractmethod
    def read_range(self, path: str, start: int, end: int) -> bytes: ...

    @abstractmethod
    def info(self, path: str) -> FileInfo | None:
        """Returns None unless there is a file."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """Returns the names of the files and folders directly in it."""

    @abstractmethod
    def walk(self, folder: str) -> list[FileInfo]:
        """Every file below it."""

    @abstractmethod
    def replace(self, path: str, content: bytes) -> None:
        """A reader, or a crash, finds the old file or the whole new one."""

    @abstractmethod
    def create(self, path: str, content: bytes) -> bool:
        """Write the file only if it is absent. Returns whether it now has this content."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """A file, or a folder with all that is in it. There need not be either."""

    def read_start(self, path: str, most: int) -> bytes | None:
        info = self.info(path)
        return self.read_range(path, 0, most) if info and info.size > most else self.read(path)

    def keeps_versions(self, path: str) -> bool | None:
        """Whether what is deleted there stays. None if the store does not say."""
        return False

    @contextmanager
    def writing(self, path: str) -> Iterator[IO[bytes]]:
        """`replace`, a piece at a time. Nothing passes through a local disk."""
        with io.BytesIO() as buffer:
            yield buffer
            self.replace(path, buffer.getvalue())

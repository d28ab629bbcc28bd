"""Naming a place that is not a local folder, as far as possible the way a Path does."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

# An upload to these appears whole or not at all, and can be made only if there is no such object.
OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "az"}
# fsspec has these too, but whoever writes one means Hadoop's own client and its configuration.
HADOOP = {"hdfs", "webhdfs", "s3a", "abfss"}


def without_password(text: str) -> str:
    """Over HTTP, a name without a password is a token."""
    return re.sub(r"(?:(https?://)|(://)[^/ ]*:)[^/ ]*@", r"\1\2", text)


@dataclass(frozen=True, order=True, repr=False)
class Url:
    text: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """For fsspec. They may hold credentials."""
    is_hadoop: bool = False
    """It is reached through Spark's JVM, and not through fsspec."""

    def __truediv__(self, name: str) -> Self:
        return replace(self, text=f"{self.text}/{name}") if name else self

    def __str__(self) -> str:
        """For messages, so without any password."""
        return without_password(self.text)

    def __repr__(self) -> str:
        return f"Url({str(self)!r})"

    @property
    def scheme(self) -> str:
        return self.text.partition("://")[0]

    @property
    def name(self) -> str:
        return self.text.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        return replace(self, text=self.text.rpartition("/")[0])


Location = Path | Url

"""A location is a local Path or a Url. Only storage/ asks which of the two it has."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

# An upload to these appears whole or not at all, and can be made only if there is no such object.
OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}
# fsspec has these too, but whoever writes one means Hadoop's own client and its configuration.
HADOOP = {"hdfs", "webhdfs", "s3a", "abfss"}


def without_password(text: str) -> str:
    """Over HTTP, a name without a password is a token."""
    return re.sub(r"(?:(https?://)|(://)[^/ ]*:)[^/ ]*@", r"\1\2", text)


@dataclass(frozen=True, order=True, repr=False)
class Url:
    text: str
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The options for fsspec. They may hold credentials."""
    is_hadoop: bool = False
    """It is reached through Spark's JVM, and not through fsspec."""

    def __truediv__(self, name: str) -> Self:
        return replace(self, text=f"{self.text}/{name}") if name else self

    def __str__(self) -> str:
        """This is for messages, so it has no password."""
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


def parse_location(value: Any) -> Location:
    if isinstance(value, Path | Url):
        return value
    if not isinstance(value, str):
        raise ValueError("must be a path or a URL")
    text = value.removeprefix("file://")
    return Url(text.rstrip("/")) if "://" in text else Path(text)


def resolve(
    value: Location | str,
    options: Mapping[str, Any],
    start: Location | None = None,
    *,
    is_input: bool = False,
) -> Location:
    """Absolute, and with its store's options. Only input may be reached through Hadoop."""
    place = parse_location(value)
    if isinstance(place, Path):
        place = place.expanduser()
        if place.is_absolute() or not isinstance(start, Url):
            return (start / place if isinstance(start, Path) else place).resolve()
        place = start / "/".join(place.parts)
    return Url(place.text, options, is_hadoop=is_input and _is_hadoop(place))


def for_spark(location: Location) -> Location:
    """What only Spark reads is listed through Spark too, so it needs one set of credentials."""
    return Url(location.text, is_hadoop=True) if isinstance(location, Url) else location


def full_text(location: Location) -> str:
    """Returns the text with any password, so it must not go into a message."""
    return location.text if isinstance(location, Url) else str(location)


def as_uri(location: Location) -> str:
    return location.text if isinstance(location, Url) else f"file://{location}"


def can_hold_a_ledger(location: Location) -> bool:
    return isinstance(location, Path) or location.scheme in OBJECT_STORES


def is_reachable_from_other_machines(location: Location) -> bool:
    return isinstance(location, Url)


def _is_hadoop(url: Url) -> bool:
    from fsspec import available_protocols

    return url.scheme in HADOOP or url.scheme.rpartition("::")[2] not in available_protocols()


def hadoop_location(text: str) -> Location:
    """Returns the location that Spark's catalog means by this text."""
    return Url(re.sub(r"^(\w+):/(?!/)", r"\1:///", text).rstrip("/"), is_hadoop=True)

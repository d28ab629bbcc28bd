"""JSON documents that must open in every later release."""

import hashlib
import json
from contextlib import suppress
from typing import Self

import pydantic

from dp_pageviews.errors import InputError
from dp_pageviews.policy.value import Value
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Stored(Value):
    format_version: int = 1
    """A document that changes raises this default, and still reads the earlier versions."""

    @pydantic.field_validator("format_version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if not 1 <= version <= cls.model_fields["format_version"].default:
            raise ValueError("unknown version")
        return version

    def updated(self, **changes: object) -> Self:
        """A changed copy, in the latest format, since an earlier one may lack the changed keys."""
        latest = type(self).model_fields["format_version"].default
        return self.model_copy(update={"format_version": latest, **changes})

    def to_bytes(self) -> bytes:
        return self.model_dump_json(indent=1).encode() + b"\n"

    def save(self, path: Location) -> None:
        files.replace(path, self.to_bytes())

    @classmethod
    def from_bytes(cls, content: bytes, source: Location | str) -> Self:
        """Reads every earlier format too. Raises InputError, which names `source`."""
        try:
            return cls.model_validate_json(content)
        except pydantic.ValidationError:
            problem = "is damaged. Restore it from a backup"
            with suppress(ValueError, TypeError, KeyError):
                if (
                    json.loads(content)["format_version"]
                    > cls.model_fields["format_version"].default
                ):
                    problem = "was written by a newer dp-pageviews. Upgrade this one"
            raise InputError(f"{source} {problem}.") from None

    @classmethod
    def load(cls, path: Location) -> Self | None:
        """Returns the document, or None if there is no such file."""
        content = files.read(path)
        return None if content is None else cls.from_bytes(content, path)

    @classmethod
    def load_if_readable(cls, path: Location) -> Self | None:
        """Returns the document, or None if it is missing or damaged.

        An outage of the store is still an error.
        """
        with suppress(InputError):
            return cls.load(path)
        return None

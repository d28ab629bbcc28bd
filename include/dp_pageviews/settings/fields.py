"""Types of values that several sections use."""

from typing import Annotated

from pydantic import Field, PlainSerializer, PlainValidator, ValidationError, WithJsonSchema

from dp_pageviews.storage.locations import Location, parse_location

Positive = Annotated[int, Field(ge=1, le=10**9, strict=True)]
Count = Annotated[int, Field(ge=0, strict=True)]
Memory = Annotated[str, Field(pattern=r"^[1-9]\d*[mg]$")]
Text = Annotated[str, Field(min_length=1)]
TableName = Annotated[str, Field(pattern=r"^\w+(\.\w+){0,2}$")]

Place = Annotated[
    Location,
    PlainValidator(parse_location),
    PlainSerializer(str, when_used="json"),
    WithJsonSchema({}),
]


def explained(error: ValidationError) -> str:
    """Returns each fault, with the name of its key."""
    return "; ".join(
        ".".join(map(str, fault["loc"]))
        + ": "
        + ("unknown setting" if fault["type"] == "extra_forbidden" else fault["msg"])
        for fault in error.errors()
    )

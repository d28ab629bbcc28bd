"""The base of every value that is configured or stored."""

from pydantic import BaseModel, ConfigDict, Field

# For a key that an earlier format lacks. Files of that format then keep their bytes.
OMITTED_IF_EMPTY = Field(exclude_if=lambda value: value is None or value == ())


class Value(BaseModel):
    """Frozen, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

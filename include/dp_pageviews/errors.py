"""Failures a user can act on. Their text reaches task logs and alerts, so it holds no counts."""

ERROR_PREFIX = "Error: "
"""Starts the last line of a command that has failed. Airflow's tasks look for it."""


class PipelineError(Exception):
    """A fault that may be temporary, such as a full disk: trying again is worthwhile."""

    exit_code = 1


class UsageError(PipelineError):
    """The command or the settings are wrong."""

    exit_code = 2


class InputError(PipelineError):
    """The input is missing or invalid. No budget was spent."""

    exit_code = 3


class DamagedFileError(InputError):
    """A file that is still being compressed gives this too."""


class MissingInputError(InputError):
    """The input has not arrived yet, or only part of it has."""


class WaitingError(InputError):
    """A period lacks some of its days."""


class NoPageKeyError(InputError):
    """The views' schema, or the dump, lacks the column that pages are keyed on."""


class ValidationError(PipelineError):
    """The draw failed validation, or has not passed it yet."""

    exit_code = 4


class StoreError(PipelineError, OSError):
    """A store did not answer, or refused. That never means that a file is absent."""

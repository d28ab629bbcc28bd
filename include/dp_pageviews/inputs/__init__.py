"""Finding, checking and reading the input."""

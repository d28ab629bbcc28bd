"""Every step from rows to noisy counts. docs/privacy.md says in which order to read it."""

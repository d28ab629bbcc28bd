"""Finding a day's files, and deciding whether they are complete."""

"""Another publisher's files: fetching them, checking them, and saying how they were made."""

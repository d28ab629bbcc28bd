"""The public dump: its file, its text in splits, its lines, and the pages that they add up to."""

"""A site's two inputs: its public list of pages, and its access logs."""

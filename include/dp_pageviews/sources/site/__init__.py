"""A site: its access logs are loaded as flagged views, and its pages come from a public list."""

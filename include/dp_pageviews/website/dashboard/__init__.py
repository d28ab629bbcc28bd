"""A site's dashboard."""

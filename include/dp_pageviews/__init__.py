"""Daily pageview counts by page and country, published under differential privacy."""

from dp_pageviews.compat import finder

__version__ = "0.4.0"

finder.install()

"""Daily pageview counts by page and country, published under differential privacy."""

__version__ = "0.5.0"

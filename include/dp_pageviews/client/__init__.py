"""Algorithm 1: a device flags only its first k pages of a UTC day. Standard library only."""

from dp_pageviews.client.filter import Annotation, annotate
from dp_pageviews.client.middleware import (
    INCLUDE_KEY,
    TIME_KEY,
    ASGIMiddleware,
    CookiePolicy,
    WSGIMiddleware,
)

__all__ = [
    "INCLUDE_KEY",
    "TIME_KEY",
    "ASGIMiddleware",
    "Annotation",
    "CookiePolicy",
    "WSGIMiddleware",
    "annotate",
]

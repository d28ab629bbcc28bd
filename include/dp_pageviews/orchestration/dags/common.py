"""What all DAGs of a home share."""

from typing import Any

from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.settings.homes import Home


def tags_of(home: Home) -> list[str]:
    return ["dp-pageviews", home.name] if home.name else ["dp-pageviews"]


def common_args(home: Home, *, alerts: bool = True) -> dict[str, Any]:
    """Returns default_args, through which each operator gets the home."""
    args: dict[str, Any] = {"owner": "dp-pageviews", "home": str(home)}
    if alerts:
        args["on_failure_callback"] = FailureNotifier(str(home))
    return args

"""The adaptive threshold rule, as it is published beside each file."""

from dp_pageviews.policy.value import Value

PER_MILLION = 1_000_000


class AdaptiveRule(Value):
    """A cell that is expected to be large needs less evidence than one expected to be empty."""

    formula: str = (
        "For a lower-risk country and a project listed in shares: "
        "the threshold is floor if public_views * shares[project].get(country, 0) >= "
        "likely_from * 1000000, and ceiling if not. "
        "public_views is the page's total in the day's public pageview_complete dump. "
        "Every other cell has its tier's threshold."
    )
    floor: int
    ceiling: int
    likely_from: int
    learnt_from: tuple[str, ...]
    shares: dict[str, dict[str, int]]
    """Each project's readers by country, in parts per million."""

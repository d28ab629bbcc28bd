"""A draw's accuracy report, as it is stored in private/."""

from dp_pageviews.ledger.versions import VersionFolder
from dp_pageviews.policy.bounds import PAPER_FIGURES
from dp_pageviews.policy.eras import EraName
from dp_pageviews.policy.value import Value
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored


class Ratio(Value):
    count: int
    total: int

    @property
    def share(self) -> float:
        return self.count / self.total if self.total else 0.0

    def __str__(self) -> str:
        return f"{100 * self.share:.4g}% ({self.count:,} of {self.total:,})"


class Accuracy(Value):
    """The paper's metrics against one baseline."""

    within_10: Ratio
    within_25: Ratio
    within_50: Ratio
    drop_rate_overall: Ratio
    drop_rate: Ratio
    top_1000_drop_rate: Ratio
    spurious_rate: Ratio
    spurious_by_country: dict[str, Ratio]


def metric_labels(drop_rate_above: int | str) -> dict[str, str]:
    return {
        "within_10": "Counts within 10%",
        "within_25": "Counts within 25%",
        "within_50": "Counts within 50%",
        "drop_rate": f"Drop rate above {drop_rate_above}",
        "top_1000_drop_rate": "Drop rate in the top 1000",
        "drop_rate_overall": "Drop rate of all non-empty cells",
        "spurious_rate": "Spurious rate",
    }


class Metrics(Value):
    rows: int
    drop_rate_above: int
    flagged: Accuracy
    """Against the views that the mechanism counts. In the hourly table, that is all of them."""
    all_views: Accuracy

    def gated_rates(self) -> dict[str, float]:
        """Returns the rates by the names of their bounds, each against the gate's baseline."""
        return {
            "spurious_rate": self.all_views.spurious_rate.share,
            "drop_rate": self.flagged.drop_rate.share,
            "within_50": self.flagged.within_50.share,
        }

    def table(self) -> list[tuple[str, Ratio, Ratio]]:
        return [
            (label, getattr(self.flagged, name), getattr(self.all_views, name))
            for name, label in metric_labels(self.drop_rate_above).items()
        ]


def paper_figures(era: EraName) -> list[str]:
    """What the paper reports for each line of `Metrics.table`, if anything."""
    figures = []
    for name in metric_labels(0):
        share = getattr(PAPER_FIGURES[era], name, None)
        side = "over" if name == "within_50" else "under"
        figures.append(f"{side} {100 * share:g}%" if share else "")
    return figures


class Check(Value):
    """A figure and the range that it must lie in."""

    name: str
    description: str
    observed: float
    low: float | None = None
    high: float | None = None
    is_hard: bool = True

    @property
    def is_met(self) -> bool:
        is_high_enough = self.low is None or self.low <= self.observed
        return is_high_enough and (self.high is None or self.observed <= self.high)


class Report(Stored):
    metrics: Metrics
    checks: tuple[Check, ...]

    def applied_limits(self) -> dict[str, float]:
        """Returns the limits of the checks on `gated_rates`, by the checks' names."""
        return {
            check.name: (check.low if check.high is None else check.high) or 0
            for check in self.checks
            if check.name.removesuffix("_target") in self.metrics.gated_rates()
        }


def report_file(draw: VersionFolder) -> Location:
    return draw.report / "report.json"

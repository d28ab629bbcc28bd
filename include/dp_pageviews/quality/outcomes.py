"""The paper's outcomes for a range of days, from the public files and the ledger's rates."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.bounds import PAPER_FIGURES
from dp_pageviews.policy.eras import EraName
from dp_pageviews.quality.rates import SPURIOUS_COUNTRIES, Rates, rates_of
from dp_pageviews.quality.report import metric_labels
from dp_pageviews.settings import Settings


@dataclass(frozen=True)
class Figure:
    name: str
    label: str
    median: float
    worst: float
    paper: float | None
    """The bound that the paper reports, if it has one."""

    def in_words(self) -> list[str]:
        if self.name == SPURIOUS_COUNTRIES:
            paper = f"at most {self.paper:g}" if self.paper else ""
            return [f"{self.median:g}", f"{self.worst:g}", paper]
        side = "over" if _is_better_if_high(self.name) else "under"
        paper = f"{side} {100 * self.paper:g}%" if self.paper else ""
        return [f"{100 * self.median:.4g}%", f"{100 * self.worst:.4g}%", paper]


@dataclass(frozen=True)
class MethodAccuracy:
    method: EraName
    days: int
    figures: dict[str, Figure]


@dataclass(frozen=True)
class Outcomes:
    days: int
    """The number of days that have a public file."""
    median_rows: float
    total_rows: int
    median_views: float
    total_views: int
    accuracy: list[MethodAccuracy]
    days_without_rates: int


def outcomes_of(settings: Settings, days: Sequence[date]) -> Outcomes:
    described = (DatasetFolder.of(settings, day).metadata(day) for day in days)
    rows = []
    views = []
    by_method = defaultdict(list)
    for public in described:
        if public and not public.withdrawn_at:
            rows.append(public.rows)
            views.append(sum(public.country_totals.values()))
            if rates := _rates_behind(settings, public):
                by_method[public.method].append(rates)
    return Outcomes(
        days=len(rows),
        median_rows=median(rows or [0]),
        total_rows=sum(rows),
        median_views=median(views or [0]),
        total_views=sum(views),
        accuracy=[_accuracy_of(method, rates) for method, rates in by_method.items()],
        days_without_rates=len(rows) - sum(map(len, by_method.values())),
    )


def _rates_behind(settings: Settings, public: Metadata) -> Rates | None:
    for draw in Ledger(settings, read_only=True).draws(public.day):
        if draw.number == public.draw and draw.record.draw_id == public.draw_id:
            return rates_of(draw)
    return None


def _accuracy_of(method: EraName, days: Sequence[Rates]) -> MethodAccuracy:
    sizes = sorted({day.drop_rate_above for day in days})
    labels = metric_labels(" or ".join(map(str, sizes)))
    labels[SPURIOUS_COUNTRIES] = "Countries with over 3% spurious rows"
    figures = {}
    for name, label in labels.items():
        values = [day.figures[name] for day in days]
        worst = min(values) if _is_better_if_high(name) else max(values)
        paper = getattr(PAPER_FIGURES[method], name, None)
        figures[name] = Figure(name, label, median(values), worst, paper)
    return MethodAccuracy(method, len(days), figures)


def _is_better_if_high(name: str) -> bool:
    return name.startswith("within")

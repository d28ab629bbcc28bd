"""A draw's overall rates. They are private, but they are rounded and so outlast its report."""

from typing import Self

from dp_pageviews.ledger.versions import VersionFolder
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE
from dp_pageviews.quality.report import Metrics, Report, metric_labels, report_file
from dp_pageviews.storage.stored import Stored

RATES = "rates.json"
SPURIOUS_COUNTRIES = "spurious_countries"


class Rates(Stored):
    drop_rate_above: int
    figures: dict[str, float]
    """Each against the baseline that the gate uses."""

    @classmethod
    def of(cls, metrics: Metrics) -> Self:
        shares = {name: getattr(metrics.flagged, name).share for name in metric_labels(0)}
        shares |= metrics.gated_rates()
        figures = {name: _rounded(share) for name, share in shares.items()}
        by_country = metrics.all_views.spurious_by_country.values()
        figures[SPURIOUS_COUNTRIES] = sum(r.share > COUNTRY_SPURIOUS_RATE for r in by_country)
        return cls(drop_rate_above=metrics.drop_rate_above, figures=figures)


def rates_of(draw: VersionFolder) -> Rates | None:
    """A draw that was validated before rates were kept may still have its report."""
    if rates := Rates.load(draw.path / RATES):
        return rates
    report = Report.load(report_file(draw))
    return Rates.of(report.metrics) if report else None


def _rounded(share: float) -> float:
    """Keeps two digits of the share or, if it is near 1, of what it lacks."""
    if share > 0.5:
        return round(1 - float(f"{1 - share:.2g}"), 12)
    return float(f"{share:.2g}")

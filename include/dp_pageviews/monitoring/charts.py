"""The on-call page's charts: each day's rows and rates, with the limits that the gate applied."""

from datetime import date

from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.pages import number, percent
from dp_pageviews.pages.charts import Chart, line_chart

_RATES = {
    "spurious_rate": "Spurious rate",
    "drop_rate": "Drop rate",
    "within_50": "Counts within 50%",
}


def charts_of(status: Status, days: list[DayStatus]) -> list[Chart]:
    if not days:
        return []
    labels = _labels_between(days[0].day, days[-1].day)
    rows = [(day.day.toordinal(), day.rows or 0) for day in days]
    y_range = (0, 1.1 * max(1, *(count for _, count in rows)))
    dots = {"day": 2.0}
    charts = [
        line_chart(
            "Rows", {"day": rows}, x_labels=labels, y_format=number, y_range=y_range, dots=dots
        )
    ]
    dots |= {"warning limit": 1.0, "failure limit": 1.0}
    for name, title in _RATES.items():
        series = _series_of(name, status, days)
        if series["day"]:
            charts.append(line_chart(title, series, x_labels=labels, y_format=percent, dots=dots))
    return charts


def _labels_between(first: date, last: date) -> dict[float, str]:
    start = first.toordinal()
    end = last.toordinal()
    if start == end:
        start -= 1
        end += 1
    ticks = {start + round(n * (end - start) / 4) for n in range(5)}
    return {x: f"{date.fromordinal(x):%b %-d}" for x in sorted(ticks)}


def _series_of(
    rate: str, status: Status, days: list[DayStatus]
) -> dict[str, list[tuple[int, float]]]:
    """Returns the rate and its two limits, for the days that still have a report."""
    checks = {"warning limit": f"{rate}_target", "failure limit": rate}
    series: dict[str, list[tuple[int, float]]] = {label: [] for label in ("day", *checks)}
    for day in days:
        facts = status.facts[day.day]
        if not facts.rates:
            continue
        x = day.day.toordinal()
        series["day"].append((x, facts.rates[rate]))
        for label, check in checks.items():
            if facts.limits and check in facts.limits:
                series[label].append((x, facts.limits[check]))
    return series

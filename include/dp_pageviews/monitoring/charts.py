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
    first, last = days[0].day.toordinal(), days[-1].day.toordinal()
    ends = (first, last) if last > first else (first - 1, last + 1)
    ticks = {ends[0] + round(n * (ends[1] - ends[0]) / 4) for n in range(5)}
    labels: dict[float, str] = {x: f"{date.fromordinal(x):%b %-d}" for x in sorted(ticks)}
    rows = [(day.day.toordinal(), day.rows or 0) for day in days]
    y_range = (0, 1.1 * max(1, *(count for _, count in rows)))
    dots = {"day": 2.0}
    charts = [
        line_chart(
            "Rows", {"day": rows}, x_labels=labels, y_format=number, y_range=y_range, dots=dots
        )
    ]

    facts = {day.day.toordinal(): status.facts[day.day] for day in days}
    figures = {x: (found.rates, found.limits or {}) for x, found in facts.items() if found.rates}
    if not figures:
        return charts
    dots |= {"warning limit": 1.0, "failure limit": 1.0}
    for name, title in _RATES.items():
        series = {"day": [(x, rates[name]) for x, (rates, _) in figures.items()]}
        for label, check in (("warning limit", f"{name}_target"), ("failure limit", name)):
            series[label] = [
                (x, limits[check]) for x, (_, limits) in figures.items() if check in limits
            ]
        charts.append(line_chart(title, series, x_labels=labels, y_format=percent, dots=dots))
    return charts

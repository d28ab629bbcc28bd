"""The tuning report."""

from collections.abc import Callable, Mapping, Sequence

from dp_pageviews.pages import number, percent, render
from dp_pageviews.pages.charts import Chart, Points, line_chart
from dp_pageviews.plan import Plan
from dp_pageviews.quality.report import metric_labels
from dp_pageviews.tuning.advice import epsilon_of
from dp_pageviews.tuning.contribution import Bound
from dp_pageviews.tuning.expected import Expected

_SPURIOUS_RATE = "Spurious rate"
_DROP_RATE = "Drop rate"
_LOGARITHMIC = (_SPURIOUS_RATE, _DROP_RATE)
_LEAST_RATE = 1e-7  # Where the logarithmic axes stop.
_FIGURES: dict[str, Callable[[Expected], float]] = {
    "Rows": lambda e: e.rows,
    _SPURIOUS_RATE: lambda e: max(e.all_views["spurious_rate"], _LEAST_RATE),
    _DROP_RATE: lambda e: max(e.flagged["drop_rate"], _LEAST_RATE),
    "Counts within 50%": lambda e: e.flagged["within_50"],
}


def tuning_page(
    plan: Plan,
    grid: Sequence[Expected],
    choices: Mapping[str, Expected],
    advice: str,
    bounds: Sequence[Bound],
    *,
    synthetic: bool,
) -> str:
    symbol = "ρ" if plan.mechanism.is_gaussian else "ε"
    paper = choices["Paper"]
    sections = [
        (
            heading,
            "The other two settings are the paper's. The large dot is the paper's choice.",
            _sweep(grid, paper, axis),
        )
        for axis, heading in (
            ("tau", "Release threshold τ"),
            ("t", "Ingestion threshold t"),
            ("budget", f"Budget {symbol}"),
        )
    ]
    if bounds:
        note = "From synthetic devices, since the input names none. τ moves with the noise."
        sections.append(("Pages counted per device, k", note, _contribution_charts(bounds)))
    return render(
        "tuning.html",
        day=plan.day,
        synthetic=synthetic,
        symbol=symbol,
        advice=advice,
        choices=choices,
        epsilons=[epsilon_of(plan.mechanism, each.budget) for each in choices.values()],
        labels=metric_labels(plan.parameters.drop_rate_above),
        sections=sections,
        grid=grid,
    )


def _sweep(grid: Sequence[Expected], paper: Expected, axis: str) -> list[Chart]:
    others = {"t", "tau", "budget"} - {axis}
    line = [e for e in grid if all(getattr(e, name) == getattr(paper, name) for name in others)]
    return [
        _marked(title, [(getattr(e, axis), figure(e)) for e in line], getattr(paper, axis))
        for title, figure in _FIGURES.items()
    ]


def _contribution_charts(bounds: Sequence[Bound]) -> list[Chart]:
    return [
        _marked("Rows", [(bound.k, bound.rows) for bound in bounds], 10),
        _marked("Views flagged", [(bound.k, bound.flagged_share) for bound in bounds], 10),
    ]


def _marked(title: str, points: Points, papers: float) -> Chart:
    xs = [x for x, _ in points]
    return line_chart(
        title,
        {"expected": points, "paper": [point for point in points if point[0] == papers]},
        x_labels={x: f"{x:g}" for x in xs[:: 1 + len(xs) // 9]},
        y_format=number if title == "Rows" else percent,
        dots={"expected": 2, "paper": 6},
        logarithmic=title in _LOGARITHMIC,
    )

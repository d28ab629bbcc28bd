"""Line charts as inline SVG, coloured by the page's own style sheet."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pygal
from markupsafe import Markup

Points = Sequence[tuple[float, float]]
Format = Callable[[float], str]


@dataclass(frozen=True)
class Chart:
    title: str
    legend: list[tuple[int, str]]
    """The colour's number and the name of each series."""
    svg: Markup


def line_chart(
    title: str,
    series: Mapping[str, Points],
    *,
    x_labels: Mapping[float, str],
    y_format: Format,
    y_range: tuple[float, float] | None = None,
    dots: Mapping[str, float] | None = None,
    logarithmic: bool = False,
) -> Chart:
    """`dots` gives the radius of the points of the series that show them."""
    chart = pygal.XY(
        width=480,
        height=190,
        margin=8,
        margin_right=30,
        css=[],
        js=[],
        show_legend=False,
        disable_xml_declaration=True,
        max_scale=5,
        range=y_range,
        truncate_label=-1,
        value_formatter=(lambda y: y_format(10**y)) if logarithmic else y_format,
        x_labels=[{"value": x, "label": label} for x, label in x_labels.items()],
    )
    for name, points in series.items():
        radius = (dots or {}).get(name, 0)
        drawn = [(x, math.log10(y)) for x, y in points if y > 0] if logarithmic else list(points)
        chart.add(name, drawn, show_dots=bool(radius), dots_size=radius)
    legend = [(n, name) for n, (name, points) in enumerate(series.items()) if points]
    svg = re.sub(
        r"(?s)<(script|desc|title)\b.*?(/>|</\1>)|<!--.*?-->", "", chart.render(is_unicode=True)
    )
    # Its ids are random, and the same data should give the same page.
    svg = re.sub(r' id="[^"]*"', "", svg)
    return Chart(title, legend, Markup(svg))

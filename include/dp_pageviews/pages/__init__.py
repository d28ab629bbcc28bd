"""HTML for readers, on-call and tuning. Every page is self-contained and escapes all text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def number(value: float) -> str:
    return f"{value:,.0f}"


_environment = Environment(
    loader=PackageLoader(__name__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.filters.update(number=number, percent=percent)


def render(template: str, **values: Any) -> str:
    return _environment.get_template(template).render(values)

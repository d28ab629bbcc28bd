"""What all pages share. Each is self-contained, escapes all text, and lives with its owner."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def number(value: float) -> str:
    return f"{value:,.0f}"


_environment = Environment(
    loader=FileSystemLoader(sorted(Path(__file__).parents[1].glob("*/templates"))),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.filters.update(number=number, percent=percent)


def render(template: str, **values: Any) -> str:
    return _environment.get_template(template).render(values)

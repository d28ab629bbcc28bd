"""What all pages share. Each is self-contained, escapes all text, and lives with its owner."""

import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def number(value: float) -> str:
    return f"{value:,.0f}"


def short_size(size: int) -> str:
    """Returns the size as Apache's listings give it, such as 512, 1.2K or 16K."""
    scaled = float(size)
    unit = ""
    for larger in "KMGT":
        if scaled >= 973:
            scaled = scaled / 1024
            unit = larger
    return f"{scaled:.{1 if unit and scaled < 9.95 else 0}f}{unit}"


def with_code(text: str) -> Markup:
    """Our messages put commands in backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


_environment = Environment(
    loader=FileSystemLoader(sorted(Path(__file__).parents[1].glob("**/templates"))),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.filters.update(
    number=number, percent=percent, short_size=short_size, with_code=with_code
)


def render(template: str, **values: Any) -> str:
    return _environment.get_template(template).render(values)


def is_our_page(html: bytes) -> bool:
    """Every release has had these two parts of base.html."""
    policy = b"default-src 'none'; style-src 'unsafe-inline'; script-src"
    return policy in html and b'<link rel="icon" href="data:,">' in html

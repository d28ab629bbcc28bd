"""The names that the manual shows exist, and say what they are for."""

import inspect
import pkgutil
import re

import pytest

from tools.local_airflow import CHECKOUT


def documented_names():
    page = (CHECKOUT / "docs/interface.md").read_text()
    for module, cell in re.findall(r"(?m)^\| `(dp_pageviews[\w.]*)` \|([^|]*)\|", page):
        for name in re.findall(r"`([\w.]+)", cell):
            yield f"{module}:{name}"


def lacks_docstring(offered):
    """A dataclass gets its signature as a docstring."""
    if not (inspect.isfunction(offered) or inspect.isclass(offered)):
        return False
    return not offered.__doc__ or offered.__doc__.startswith(f"{offered.__name__}(")


@pytest.mark.slow
def test_the_interface_in_the_manual_exists():
    objects = {name: pkgutil.resolve_name(name) for name in documented_names()}
    assert len(objects) > 30
    assert [name for name, each in objects.items() if lacks_docstring(each)] == []

"""A program written against a release keeps working."""

import ast
import inspect
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

from dp_pageviews.compat.moved import RENAMED
from tests.compat.names import names_in
from tests.support.homes import run_process
from tests.support.released import released_tree
from tools.local_airflow import CHECKOUT

RELEASED = [
    line for file in Path(__file__).parent.glob("names_*.txt") for line in file.read_text().split()
]


def fault_of(line):
    name, has_arguments, listed = line.removesuffix(")").partition("(")
    try:
        found = pkgutil.resolve_name(name)
        if has_arguments:
            ahead, _, after = listed.partition("*")
            positional, keywords = ([n for n in part.split(",") if n] for part in (ahead, after))

            def named(names):
                return {n.rstrip("="): None for n in names}

            def required(names):
                return [n for n in names if not n.endswith("=")]

            signature = inspect.signature(found)
            signature.bind(*positional, **named(keywords))
            signature.bind(**named(positional + keywords))
            signature.bind(*required(positional), **named(required(keywords)))
    except (ImportError, AttributeError, TypeError) as error:
        return f"{line}: {error}"
    return None


@pytest.mark.slow
def test_every_released_name_imports_from_its_old_path_and_takes_its_old_arguments():
    assert len(RELEASED) > 427
    assert list(filter(None, map(fault_of, RELEASED))) == []


@pytest.mark.parametrize(
    "line",
    [
        "dp_pageviews.release.ledger:Ledgers",
        "dp_pageviews.release.private:no_such_name",
        "dp_pageviews.release.no_such_module:Ledger",
        "dp_pageviews.steps:validate(settings,date)",
        "dp_pageviews.steps:validate(settings,day=)",
    ],
)
def test_a_break_would_be_noticed(line):
    assert fault_of(line)


def test_an_old_path_gives_the_very_objects_in_every_form_of_import():
    script = """
import pickle, dp_pageviews.release.ledger
from dp_pageviews.release import area
from dp_pageviews.release.private import *
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.publishing.area import Area
assert dp_pageviews.release.ledger.Ledger is Ledger and area.Area is Area
assert pickle.loads(b"cdp_pageviews.release.ledger\\nLedger\\n.") is Ledger
assert write_atomically and private_folder
"""
    result = run_process([sys.executable, "-W", "error", "-c", script])
    assert result.code == 0, result.output


def lacks_docstring(offered):
    """A dataclass gets its signature as a docstring."""
    if not (inspect.isfunction(offered) or inspect.isclass(offered)):
        return False
    return not offered.__doc__ or offered.__doc__.startswith(f"{offered.__name__}(")


@pytest.mark.slow
def test_the_interface_in_the_manual_exists():
    page = (CHECKOUT / "docs/interface.md").read_text()
    rows = re.findall(r"(?m)^\| `(dp_pageviews[\w.]*)` \|([^|]*)\|", page)
    names = [f"{module}:{n}" for module, cell in rows for n in re.findall(r"`([\w.]+)", cell)]
    assert len(names) > 30 and list(filter(None, map(fault_of, names))) == []
    objects = {name: pkgutil.resolve_name(name) for name in names}
    assert [name for name, each in objects.items() if lacks_docstring(each)] == []
    assert set(names) <= {line.partition("(")[0] for line in RELEASED}


@pytest.mark.slow
def test_every_released_module_imports_and_its_renamed_names_resolve(tmp_path):
    sources = [released_tree(tmp_path / name, name) / "include" for name in ("0.2", "0.3")]
    renamed = set()
    for source in sources:
        for file in source.rglob("*.py"):
            if file.stem == "__main__":
                continue
            name = ".".join(file.relative_to(source).with_suffix("").parts)
            module = import_module(name.removesuffix(".__init__"))
            defined = {old for old, _ in names_in(ast.parse(file.read_text()).body)}
            for old in defined & set(RENAMED):
                assert hasattr(module, old), f"{name}:{old}"
                renamed.add(old)
    assert renamed == set(RENAMED)

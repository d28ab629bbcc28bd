"""The import rules that keep the layers apart, privacy/ auditable and Airflow's processes light."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dp_pageviews
from tools.local_airflow import CHECKOUT

PACKAGE = Path(dp_pageviews.__file__).parent
# From the top. Those on one line may not import each other.
LAYERS = [
    ("compat",),
    ("cli", "orchestration"),
    ("steps",),
    ("tuning",),
    ("ingest", "simulation"),
    ("monitoring",),
    ("aggregate",),
    ("quality",),
    ("publishing",),
    ("ledger",),
    ("plan",),
    ("inputs",),
    ("dataset",),
    ("spark", "pages"),
    ("storage",),
    ("privacy",),
    ("settings",),
    ("policy", "errors"),
    ("client",),
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PARTS = {part.stem: part for part in PACKAGE.iterdir() if part.stem in DEPTH}


def nodes_of(part):
    for file in part.rglob("*.py") if part.is_dir() else [part]:
        yield from ((file, node) for node in ast.walk(ast.parse(file.read_text())))


def imports_of(part):
    """Wherever they stand, inside functions too."""
    modules = set()
    for file, node in nodes_of(part):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
            module = resolve_name("." * node.level + (node.module or ""), package)
            modules |= {f"{module}.{alias.name}" for alias in node.names}
    return modules


def own_parts(name):
    found = {m.split(".")[1] for m in imports_of(PARTS[name]) if m.startswith("dp_pageviews.")}
    return found - {name, "__version__"}


def test_every_folder_has_a_layer_and_little_is_loose():
    sources = {file.relative_to(PACKAGE).parts[0] for file in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in sources} == {*DEPTH, "__init__", "__main__"}
    loose = {name for name, part in PARTS.items() if part.is_file()}
    assert loose == {"steps", "settings", "errors", "plan"}


@pytest.mark.parametrize("name", DEPTH)
def test_a_folder_imports_only_those_below_it(name):
    assert {other for other in own_parts(name) if DEPTH.get(other, -1) <= DEPTH[name]} == set()


def test_the_tests_mirror_the_package():
    folders = {file.parent.name for file in (CHECKOUT / "tests").glob("*/test_*.py")}
    assert folders - {"system"} <= PARTS.keys()


def test_privacy_imports_only_policy():
    assert own_parts("privacy") == {"policy"}


def test_the_client_needs_only_the_standard_library():
    outside = {module.split(".")[0] for module in imports_of(PACKAGE / "client")}
    assert outside - sys.stdlib_module_names == {"dp_pageviews"}


def test_only_orchestration_imports_airflow():
    users = {
        n for n, part in PARTS.items() if any(m.startswith("airflow") for m in imports_of(part))
    }
    assert users == {"orchestration"}


def test_only_storage_touches_files():
    calls = {
        *("read_bytes", "read_text", "write_bytes", "write_text", "touch", "mkdir", "unlink"),
        *("rmtree", "rename", "iterdir", "glob", "rglob", "scandir", "stat", "is_file", "is_dir"),
    }
    found = {
        str(file.relative_to(PACKAGE))
        for name, part in PARTS.items()
        for file, node in nodes_of(part)
        if name not in ("storage", "compat")
        and (
            (isinstance(node, ast.Attribute) and node.attr in calls)
            or (isinstance(node, ast.Name) and node.id in ("open", "fsspec"))
        )
    }
    assert found == {
        "settings.py",  # Its own file, which says where the stores are.
        "pages/__init__.py",  # The package's templates.
        "spark/launch.py",  # The container's memory limit.
        "orchestration/operators.py",  # Where spark-submit is.
    }

"""The import rules that keep the layers apart, privacy/ auditable and Airflow's processes light."""

import ast
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dp_pageviews
from tools.local_airflow import CHECKOUT

PACKAGE = Path(dp_pageviews.__file__).parent
# From the top. Those on one line may not import each other.
LAYERS = [
    ("cli", "orchestration"),
    ("steps",),
    ("tuning",),
    ("ingest", "simulation"),
    ("importing",),
    ("monitoring",),
    ("aggregate",),
    ("quality",),
    ("publishing",),
    ("website",),
    ("sources",),
    ("guarantee",),
    ("ledger",),
    ("plan",),
    ("inputs",),
    ("dataset",),
    ("spark", "pages"),
    ("privacy",),
    ("settings",),
    ("storage",),
    ("policy", "errors"),
    ("client",),
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PARTS = {part.stem: part for part in PACKAGE.iterdir() if part.stem in DEPTH}


@cache
def tree_of(file):
    return ast.parse(file.read_text())


def nodes_of(part):
    for file in part.rglob("*.py") if part.is_dir() else [part]:
        yield from ((file, node) for node in ast.walk(tree_of(file)))


@cache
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


def imported_parts(name):
    found = {m.split(".")[1] for m in imports_of(PARTS[name]) if m.startswith("dp_pageviews.")}
    return found - {name, "__version__"}


def test_every_folder_has_a_layer_and_little_is_loose():
    sources = {file.relative_to(PACKAGE).parts[0] for file in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in sources} == {*DEPTH, "__init__", "__main__"}
    loose = {name for name, part in PARTS.items() if part.is_file()}
    assert loose == {"errors", "plan"}


@pytest.mark.parametrize("name", DEPTH)
def test_a_folder_imports_only_those_below_it(name):
    assert {other for other in imported_parts(name) if DEPTH.get(other, -1) <= DEPTH[name]} == set()


def test_the_tests_mirror_the_package():
    tests = CHECKOUT / "tests"
    folders = {str(file.parent.relative_to(tests)) for file in tests.rglob("test_*.py")}
    assert {name for name in folders if not (PACKAGE / name).is_dir()} == {"system", "upgrades"}


def test_privacy_imports_only_policy():
    assert imported_parts("privacy") == {"policy"}


def modules_reached_from(names):
    reached, pending = set(), [file for name in names for file in PARTS[name].rglob("*.py")]
    while pending:
        reached.add(file := pending.pop())
        for name in imports_of(file):
            paths = (
                PACKAGE.parent / f"{m.replace('.', '/')}.py"
                for m in (name, name.rpartition(".")[0])
            )
            pending += [path for path in paths if path.exists() and path not in reached]
    return {".".join(file.relative_to(PACKAGE).with_suffix("").parts) for file in reached}


def test_what_shapes_public_files_cannot_reach_true_counts():
    reached = modules_reached_from(["publishing", "website", "dataset"])
    private = ("aggregate", "quality", "monitoring", "tuning", "ingest", "sources")
    private += ("privacy.counting",)
    private += ("inputs.discovery", "inputs.rows.readers")
    assert {"ledger.versions", "privacy.sampler"} <= reached
    assert {module for module in reached if module.startswith(private)} == set()
    words = {"truth", "report", "kept", "all_views", "viewed", "kept_pages", "daily_counts"}
    used = {
        str(
            getattr(node, "attr", None) or getattr(node, "value", None) or getattr(node, "name", "")
        )
        .lower()
        .partition("/")[0]
        for name in ("publishing", "website", "dataset")
        for _, node in nodes_of(PARTS[name])
    }
    assert used & words == set() and "sha256" in used


def test_the_website_cannot_reach_the_ledger():
    reached = modules_reached_from(["website"])
    assert "guarantee.entries" in reached
    assert {module for module in reached if module.startswith("ledger")} == set()
    used = [ast.unparse(n) for _, n in nodes_of(PARTS["website"]) if isinstance(n, ast.Attribute)]
    assert [name for name in used if name.endswith(".private")] == []


def test_every_package_that_we_import_is_declared():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    lists = [project["project"]["dependencies"], project["dependency-groups"]["airflow"]]
    lists += project["project"]["optional-dependencies"].values()
    declared = {canonicalize_name(Requirement(line).name) for lines in lists for line in lines}
    providers = packages_distributions()
    imported = {module.split(".")[0] for module in imports_of(PACKAGE)}
    undeclared = set()
    for name in imported - sys.stdlib_module_names - {"dp_pageviews"}:
        if not declared & set(map(canonicalize_name, providers.get(name, [name]))):
            undeclared.add(name)
    assert undeclared == set()


def test_only_the_publisher_encodes_counts_for_the_download_area():
    users = {
        str(file.relative_to(PACKAGE))
        for file in PACKAGE.rglob("*.py")
        if {"dp_pageviews.dataset.parquet", "dp_pageviews.guarantee.admission.entry_for"}
        & imports_of(file)
    }
    assert users == {
        "publishing/publisher.py",
        "publishing/removal.py",  # It only takes rows out of what is public.
    }


def test_few_modules_ask_whether_the_source_is_a_site():
    def asks(node):
        return isinstance(node, ast.Attribute) and ast.unparse(node).endswith("settings.site")

    found = {
        str(file.relative_to(PACKAGE))
        for part in PARTS.values()
        for file, node in nodes_of(part)
        if asks(node)
    }
    assert found == {
        "sources/__init__.py",  # It chooses the source.
        "settings/loading.py",
        "plan.py",  # The site's name and unit are published.
        "inputs/layout.py",  # A site's home takes no tables.
        "ingest/access_logs/loading.py",  # And only a site's takes logs.
        "tuning/tuner.py",
        "steps/site_setup.py",
    }


def test_only_storage_asks_whether_a_location_is_a_url():
    users = {
        n for n, part in PARTS.items() if "dp_pageviews.storage.locations.Url" in imports_of(part)
    }
    assert users == {"storage"}


def test_no_two_modules_import_each_other():
    files = {
        ".".join(f.relative_to(PACKAGE.parent).with_suffix("").parts): f
        for f in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {m for name in imports_of(file) for m in (name, name.rpartition(".")[0])}
        & files.keys()
        for module, file in files.items()
    }
    TopologicalSorter(graph).prepare()  # Raises on a cycle.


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
        if name != "storage"
        and (
            (isinstance(node, ast.Attribute) and node.attr in calls)
            or (isinstance(node, ast.Name) and node.id in ("open", "fsspec"))
        )
    }
    assert found == {
        "pages/__init__.py",  # The package's templates.
        "spark/launch.py",  # The container's memory limit.
        "orchestration/operators.py",  # Where spark-submit is.
    }

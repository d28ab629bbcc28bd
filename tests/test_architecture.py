"""The import rules that keep privacy/ auditable and Airflow's processes light."""

import ast
import sys
from pathlib import Path

import dp_pageviews

PACKAGE = Path(dp_pageviews.__file__).parent


def imports_of(folder):
    modules = set()
    for file in folder.rglob("*.py") if folder.is_dir() else [folder]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    return modules


def own_packages(folder):
    return {m.split(".")[1] for m in imports_of(PACKAGE / folder) if m.startswith("dp_pageviews.")}


def test_privacy_imports_only_policy():
    assert own_packages("privacy") == {"privacy", "policy"}
    assert own_packages("policy") == {"policy"}


def test_the_client_needs_only_the_standard_library():
    assert own_packages("client") == {"client"}
    outside = {module.split(".")[0] for module in imports_of(PACKAGE / "client")}
    assert outside - sys.stdlib_module_names == {"dp_pageviews"}


def test_only_orchestration_imports_airflow():
    parts = [part for part in PACKAGE.iterdir() if part.is_dir() or part.suffix == ".py"]
    users = {part.name for part in parts if any(m.startswith("airflow") for m in imports_of(part))}
    assert users == {"orchestration"}

"""Version 0.1.0: its source, taken from the history, and a home that it stored."""

import os
import subprocess
import tarfile
from pathlib import Path

import pytest

from dp_pageviews.settings import load_settings
from tools.local_airflow import CHECKOUT

COMMIT = "cd24d1b"


def released_tree(folder):
    archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {COMMIT} in the checkout's history")
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def with_package_of(tree):
    return {**os.environ, "PYTHONPATH": str(tree / "include")}


def stored_home(folder):
    """Synthetic. 2020-06-01 was redrawn in a wider unit, 2024-06-01 is published, 2024-06-02 is
    drawn, 2024-06-03 is ingested and 2024-06-04 has failed. Never make it again: add another."""
    with tarfile.open(Path(__file__).parents[1] / "compat/home_0_1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return load_settings(folder)

"""Released versions: their source, taken from the history, and homes that they stored."""

import os
import subprocess
import tarfile
from pathlib import Path

import pytest

from dp_pageviews.settings import load_settings
from tools.local_airflow import CHECKOUT

COMMITS = {"0.1": "cd24d1b", "0.2": "17ec1d7", "0.3": "7c19102", "0.4": "88552af"}


def released_tree(folder, version="0.1"):
    commit = COMMITS[version]
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {commit} in the checkout's history")
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def with_package_of(tree):
    return {**os.environ, "PYTHONPATH": str(tree / "include")}


def stored_home(folder, version="0.1"):
    """A synthetic home as that version stored it. Never make one again: add another.

    0.1: 2020-06-01 was redrawn in a wider unit, 2024-06-01 is published, 2024-06-02 is drawn,
    2024-06-03 is ingested and 2024-06-04 has failed.

    0.2, with weeks and months on: 2017-02-09 to 02-13 are published and keep their noisy counts.
    2017-W06 is rolled up, and 2017-W07 with gaps. 2024-06-01 was redrawn with a smaller k,
    2024-06-02 is drawn, 2024-06-03 is a commit that nobody unpacked, and 2024-06-04 has failed.

    0.3, a site with weeks and months on: 2024-06-03 to 06-09 are published, and all but 06-03 and
    06-05 are empty. 2024-W23 is rolled up. 2024-06-04 was then redrawn, and was empty again.
    2024-06-10 is drawn, 2024-06-11 is loaded with a cookie's flags, and 2024-06-12 has failed.

    0.4 site, with totals and weeks on: 2024-06-03 to 06-10 were published, and 2024-W23 is rolled
    up. Then the page /install/ and the day 2024-06-10 were withdrawn.

    0.4 imports: 2020-06-01 and 2024-06-01 are credited to Wikimedia, and 2024-06-02 to another
    publisher. Then the page Filler_3 was withdrawn.
    """
    name = f"upgrades/home_{version.replace('.', '_').replace(' ', '_')}.tar.xz"
    with tarfile.open(Path(__file__).parents[1] / name) as archive:
        archive.extractall(folder, filter="data")
    return load_settings(folder)

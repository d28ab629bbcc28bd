"""Data folders and the command line."""

import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pytest

from dp_pageviews.dataset.folder import counts_name
from dp_pageviews.settings import load_settings

DAY = date(2024, 6, 1)
HISTORICAL_DAY = date(2020, 6, 1)
PRE_2017_DAY = date(2016, 6, 1)
# Tiny inputs are over before the optimising compiler pays off.
QUICK_SPARK = """
[spark]
driver_memory = "1g"
conf."spark.driver.extraJavaOptions" = "-XX:TieredStopAtLevel=1"
"""
_SHARED = Path(__file__).resolve().parents[3] / "shared"


def home_with(folder, toml="", spark=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "dp-pageviews.toml").write_text(toml + QUICK_SPARK + spark)
    return load_settings(folder)


def public_file(settings, day=DAY):
    return Path(settings.paths.public) / counts_name(day)


def wikimedia_file(name):
    """Wikimedia's public data is not part of the repository."""
    if not (_SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return _SHARED / name


@dataclass
class Result:
    code: int
    output: str


def command(settings, name, *arguments):
    return [
        sys.executable,
        "-m",
        "dp_pageviews",
        name,
        "--home",
        str(settings.home),
        *map(str, arguments),
    ]


def run_process(arguments, **options):
    done = subprocess.run(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    return Result(done.returncode, done.stdout)

"""Simulated input for the benchmarks, kept between runs because it is slow to make."""

import subprocess
import sys

from dp_pageviews.inputs.layout import dump_path
from dp_pageviews.settings import load_settings
from tools.local_airflow import CHECKOUT


def simulated(scale, days, seed=0):
    settings = load_settings(CHECKOUT / f".local/bench/scale-{scale:g}-seed-{seed}")
    for day in days:
        if not dump_path(settings, day).exists():
            options = [
                f"--home={settings.home}",
                f"--day={day}",
                f"--scale={scale}",
                f"--seed={seed}",
            ]
            command = [sys.executable, "-m", "dp_pageviews", "simulate", *options]
            subprocess.run(command, check=True, stdout=sys.stderr)
    return settings


def home_reading(source, folder, extra="", options=None, **elsewhere):
    """An empty home, with default settings, on another's input."""
    folder.mkdir(exist_ok=True)
    names = ("pageview_actor", "pageview_hourly", "pageview_complete", "page_items")
    paths = {name: getattr(source.paths, name) for name in names} | elsewhere
    lines = "".join(f"{name} = '{path}'\n" for name, path in paths.items())
    (folder / "dp-pageviews.toml").write_text(f"[paths]\n{lines}{extra}")
    return load_settings(folder, options)

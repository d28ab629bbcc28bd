"""The commands of the tutorials, as they are written."""

import os
import sys
from datetime import date
from pathlib import Path

import pytest

from dp_pageviews.policy.eras import days_between
from tests.support.homes import run_process
from tests.support.imports import publisher_of, row
from tests.test_docs import code_in
from tools.local_airflow import CHECKOUT

pytestmark = pytest.mark.extended
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    "page", ["tutorial-first-release.md", "tutorial-your-site.md", "tutorial-events.md"]
)
def test_a_tutorial_ends_with_a_published_day(tmp_path, page):
    (tmp_path / "tools").symlink_to(CHECKOUT / "tools")
    result = run_process(["sh", "-ec", "".join(code_in(page, "sh"))], cwd=tmp_path, env=ENVIRONMENT)
    assert result.code == 0 and "arning" not in result.output, result.output
    (file,) = tmp_path.glob(".local/*/public/country_project_page/2024-06-01.tsv")
    if "first" not in page:
        assert "Released 3 of 3 days" in result.output
        assert "dashboard/scripts/main.js" in (file.parents[1] / "index.html").read_text()
    else:
        assert file.read_text().splitlines()[0] in result.output


def test_the_researchers_tutorial_ends_with_a_pages_counts(tmp_path):
    """Our own server stands in for Wikimedia's."""
    days = days_between(date(2024, 6, 1), date(2024, 6, 7))
    contents = {day: row("MX", title="Claudia_Sheinbaum", count=4321).encode() for day in days}
    (command,), (query,) = (code_in("tutorial-research.md", kind) for kind in ("sh", "python"))
    with publisher_of(contents) as (_, url):
        script = f"{command.strip()} --url {url} --publisher wikimedia"
        result = run_process(["sh", "-ec", script], cwd=tmp_path, env=ENVIRONMENT)
    assert result.code == 0, result.output
    assert run_process([sys.executable, "-c", query], cwd=tmp_path).output.count("4321") == 7

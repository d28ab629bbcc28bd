"""The commands of the tutorials, as they are written."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.homes import run_process
from tests.test_docs import code_in
from tools.local_airflow import CHECKOUT

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("page", ["tutorial-first-release.md", "tutorial-your-site.md"])
def test_a_tutorial_ends_with_a_published_day(tmp_path, page):
    (tmp_path / "tools").symlink_to(CHECKOUT / "tools")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    result = run_process(["sh", "-ec", "".join(code_in(page, "sh"))], cwd=tmp_path, env=environment)
    assert result.code == 0 and "arning" not in result.output, result.output
    (file,) = tmp_path.glob(".local/*/public/country_project_page/2024-06-01.tsv")
    if "site" in page:
        assert "Released 3 of 3 days" in result.output
        assert "dashboard.js" in (file.parents[1] / "index.html").read_text()
    else:
        assert file.read_text().splitlines()[0] in result.output

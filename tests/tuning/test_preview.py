"""`preview` for a site's logs and for Wikimedia's tables. That of events is tested with them."""

import pandas as pd
import pytest

from tests.support.homes import DAY, HISTORICAL_DAY
from tests.support.inputs import write_day
from tests.support.site import covering, line, log_of, site_home

pytestmark = pytest.mark.usefixtures("tasks_here")


def files_in(home):
    found = {file.relative_to(home.home) for file in home.home.rglob("*") if file.is_file()}
    return {file for file in found if "logs" not in file.parts and file.name[0] != "."}


def test_logs_are_previewed_without_being_loaded(cli, tmp_path):
    home = site_home(tmp_path, "logs = 'access.log'\n[eras.current]\nclient_max_pages = 1")
    lines = [
        line(path, f"20.0.0.{n}", at) for n in range(200) for at, path in enumerate(["/", "/faq/"])
    ]
    log_of(home, covering([*lines, line("/", agent="curl/8"), line("/unlisted/")]))
    before = files_in(home)
    result = cli(home, "preview", "--day", DAY)
    for words in ("1 from a bot", "1 for a page that is not", "Visitors: 201", "50%", ": 1 (/)"):
        assert words in result.output
    assert files_in(home) == before and "wiki" not in result.output.lower()
    assert cli(home, "preview", "--day", "2024-06-05").code == 3


@pytest.mark.parametrize(("day", "error"), [(DAY, "±36"), (HISTORICAL_DAY, "±90")])
def test_a_table_is_previewed_without_a_draw(cli, settings, day, error):
    cells = {"project": "en.wikipedia", "page_id": [1, 2], "country": ["DE", "CN"], "views": 4800}
    write_day(settings, day, pd.DataFrame(cells))
    before = files_in(settings)
    result = cli(settings, "preview", "--day", day)
    for words in (
        "is private",
        "about 1 rows",
        "4,800 from countries that are not",
        "1 (DE)",
        error,
    ):
        assert words in result.output
    assert files_in(settings) == before

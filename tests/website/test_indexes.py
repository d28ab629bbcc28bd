import html
import json
import re
import shutil
import subprocess
from contextlib import chdir
from datetime import timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import duckdb
import frictionless
import pytest

from dp_pageviews import steps
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, PRE_2017_DAY, public_file
from tests.support.servers import serving

SCRIPT = "</script><script>document.title='taken'</script><img/src=x/onerror=alert(1)>"
TITLES = [
    '"Weird_Al"_Yankovic',
    '"Heroes',
    "NaN",
    "Null",
    "=LOVE",
    "1759",
    "東京",
    "a\\b#c,d'e",
    SCRIPT,
]


def publish(settings, day):
    with_verdict(drawn(settings, day, titles=TITLES))
    steps.publish(settings, day)
    return public_file(settings, day)


def snippet(file, name):
    page = file.with_name("index.html").read_text()
    return html.unescape(re.search(f'(?s)<pre id="{name}">(.*?)</pre>', page)[1])


def with_pandas(code):
    namespace = {}
    exec(code, namespace)
    return namespace["views"].to_numpy().tolist()


def with_duckdb(code):
    return duckdb.connect().sql(code).fetchall()


def with_r(code):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    show = """stopifnot(!anyNA(views))
        writeLines(do.call(paste, c(views, sep = "\\t")), useBytes = TRUE)"""
    output = subprocess.run(
        ["Rscript", "-"], input=f"{code}\n{show}\n".encode(), capture_output=True, check=True
    )
    return [line.split("\t") for line in output.stdout.decode().splitlines()]


@pytest.mark.parametrize("day", [DAY, PRE_2017_DAY], ids=str)
@pytest.mark.parametrize(
    ("name", "load"), [("pandas", with_pandas), ("duckdb", with_duckdb), ("r", with_r)]
)
def test_the_pages_own_snippets_lose_nothing(settings, day, name, load):
    file = publish(settings, day)
    with chdir(file.parent):
        rows = load(snippet(file, name))
    assert [list(map(str, row)) for row in rows] == [
        line.split("\t") for line in file.read_text().splitlines()
    ]


@pytest.mark.parametrize("day", [DAY, PRE_2017_DAY], ids=str)
def test_frictionless_accepts_the_package_and_would_notice_an_edit(settings, day):
    file = publish(settings, day)
    package = str(file.with_name("datapackage.json"))
    report = frictionless.validate(package)
    assert report.valid, report.flatten(["type", "note"])
    rows = frictionless.Package(package).resources[0].read_rows()
    assert set(TITLES) <= {row["page_title"] for row in rows}
    file.write_bytes(file.read_bytes().replace(b"NaN", b"Nan"))
    assert not frictionless.validate(package).valid


def test_the_metadata_describes_the_file(settings):
    file = publish(settings, DAY)
    metadata = json.loads(file.with_suffix(".json").read_text())
    assert (metadata["budget"]["rho"], metadata["threshold"], metadata["interval_95"]) == (
        0.015,
        90,
        36,
    )
    assert metadata["mechanism"]["noise"] == "discrete_gaussian"
    assert metadata["rows"] == len(file.read_text().splitlines())
    assert metadata["sha256"] in file.with_name("SHA256SUMS").read_text()
    assert metadata["countries"]["NA"] == "Namibia" and "CN" not in metadata["countries"]


def test_the_index_works_from_a_static_server_and_titles_stay_text(browser, settings):
    folder = publish(settings, DAY).parent
    publish(settings, DAY - timedelta(days=1))
    handler = partial(SimpleHTTPRequestHandler, directory=folder.parent)
    with (
        serving(ThreadingHTTPServer(("127.0.0.1", 0), handler)) as port,
        browser.new_context() as context,
    ):
        tab, requested = context.new_page(), []
        tab.on("request", lambda request: requested.append(request.url))
        tab.goto(f"http://127.0.0.1:{port}/")
        tab.click(f"text={folder.name}")
        tab.select_option("#country", "NA")
        assert tab.locator("h2").first.inner_text() == f"Top pages on {DAY}"
        shown = tab.locator("table[data-country]:visible")
        assert shown.get_attribute("data-country") == "NA" and shown.locator(".error").count() == 10
        assert "± 36" in shown.inner_text()
        assert SCRIPT in tab.locator("bdi").all_text_contents()
        assert tab.title() == folder.name and tab.locator("img").count() == 0
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requested)

"""The lookup while files are being published, and when making it fails."""

from datetime import UTC, datetime, timedelta
from urllib.request import urlopen

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.storage import files
from dp_pageviews.storage.markers import MARKER
from dp_pageviews.website.lookup import data as update
from tests.support import web_servers
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with
from tests.support.lookup import loaded, publish_rows, static_server, table_of

pytestmark = pytest.mark.slow
DAYS = [DAY + timedelta(days=n) for n in range(4)]
ROWS = [("en.wikipedia", 7, "Douglas_Adams", "Q42", "DE", 400)]


def kinds_of_alert(home):
    return [alert.kind for alert in run_checks(home, datetime.now(UTC)).findings]


def test_a_failure_leaves_the_day_published_and_is_tried_again(settings, cli, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    draw = with_verdict(drawn(settings))
    with monkeypatch.context() as patch:
        patch.setattr(update, "BlockFiles", fail)
        result = cli(settings, "publish", "--day", DAY)
        with pytest.raises(PipelineError, match="cannot be made"):
            steps.mend(settings)
    assert result.code == 0 and "Warning: The lookup" in result.output
    assert draw.is_published and Status(settings).of(DAY).state == "published"
    assert "Lookup behind" in kinds_of_alert(settings)

    steps.mend(settings)
    assert list(settings.public_root.glob(f"lookup/*/*/top/{DAY}.tsv.gz"))
    assert "Lookup behind" not in kinds_of_alert(settings)


def test_it_can_be_turned_off(settings):
    publish_rows(settings, DAYS[0], ROWS)
    publish_rows(home_with(settings.home, "publishing.lookup = false\n"), DAYS[1], ROWS)
    assert files.walk(settings.public_root / "lookup") == []
    pages = list(settings.public_root.rglob("*.html"))
    assert len(pages) == 2 and not any("lookup.html" in page.read_text() for page in pages)


def test_the_last_manifest_in_a_cache_still_leads_to_its_files(settings):
    blocks = []
    for day in DAYS[:3]:
        publish_rows(settings, day, ROWS)
        blocks.append({path.parent.name for path in settings.public_root.glob("lookup/*/*/top")})
    assert blocks[0] < blocks[1] and len(blocks[2]) == 2 and not blocks[0] & blocks[2]


def test_an_open_page_recovers_and_names_a_withdrawn_day(settings, browser, cli):
    publish_rows(settings, DAYS[0], ROWS)
    with static_server(settings.public_root) as url, browser.new_page() as tab:
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html")
        table_of(tab)
        for day in DAYS[1:]:
            publish_rows(settings, day, ROWS)
        assert cli(settings, "withdraw", "--day", DAYS[1], "--reason", "x", "--yes").code == 0
        tab.fill("#query", "Doug")
        tab.click("#suggestions a")
        tab.wait_for_url("**page=Douglas*")
        notes = [row[3] for row in table_of(tab)]
    assert notes == ["", "", "This day was withdrawn by the publisher.", ""]


def test_it_says_that_a_country_was_withdrawn(settings, tab, cli):
    publish_rows(settings, DAY, [*ROWS, (*ROWS[0][:4], "FR", 300)])
    assert cli(settings, "withdraw", "--country", "DE", "--reason", "x", "--yes").code == 0
    with static_server(settings.public_root) as url:
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?page=Douglas_Adams&country=DE")
        assert "This country was withdrawn by the publisher." in loaded(tab).inner_text("#view")
        assert "Germany (withdrawn)" in tab.text_content("main")


def test_only_files_that_never_change_may_be_cached(bucket, tmp_path):
    home = home_with(tmp_path, f"paths.public = '{bucket.root}/public'\n")
    publish_rows(home, DAY, ROWS)
    for name in public_names(home):
        header = bucket.request("HEAD", f"/public/{name}").getheader("Cache-Control")
        assert expected_caching(name) in header, name


def test_nginx_sends_the_same_headers(settings):
    publish_rows(settings, DAY, ROWS)
    with web_servers.download_server(settings.public_root) as (url, _):
        for name in public_names(settings) - {MARKER}:
            with urlopen(f"{url}/{name}") as reply:
                assert expected_caching(name) in reply.headers["Cache-Control"], name


def public_names(home):
    names = {file.name for file in files.walk(home.public_root)}
    assert {name.rpartition(".")[2] for name in names} >= {"gz", "js", "html", "tsv", "json"}
    return names


def expected_caching(name):
    return "immutable" if name.endswith((".gz", ".js", "world.json")) else "no-cache"

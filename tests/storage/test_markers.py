"""We write only to stores that are ours, and there we replace or delete only what we wrote."""

import os
import shutil
from datetime import date
from pathlib import Path

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.storage.markers import MARKER
from tests.monitoring.test_doctor import VERSIONING
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.imports import file_of, filler
from tests.support.inputs import write_day
from tests.support.released import stored_home
from tools import synthetic_site

OWNERS_FILES = [
    "public/index.html",
    "public/datasets.html",
    "private/logs/access.log",
    "private/logs/2024-06-01-access.log",
    "private/scratch/drafts/chapter.txt",
    "private/alerts/2020.txt",
    "private/tuning/piano.html",
]
INIT = ["init", "--site", "example.org", "--pages", "sitemap.xml", "--logs", "logs/access.log*"]


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"The owner's {name}")
        os.utime(folder / name, (1e9, 1e9))


def contents_of(folder):
    return {
        path: (path.stat().st_mode, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


@pytest.fixture
def site_folder(tmp_path, monkeypatch):
    synthetic_site.write_site(tmp_path)
    synthetic_site.write_log(tmp_path / "logs/access.log", DAY, 500)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("name", OWNERS_FILES)
def test_init_refuses_a_folder_with_the_owners_files(cli, site_folder, name):
    put(site_folder, name)
    before = contents_of(site_folder)
    store, _, inside = name.partition("/")
    result = cli(None, *INIT)
    assert result.code == 2
    assert inside in result.output
    assert f"paths.{store}" in result.output
    assert contents_of(site_folder) == before

    assert cli(None, *INIT, "--set", f"paths.{store}=stats/{store}").code == 0


@pytest.mark.parametrize("command", [["run", "--day", DAY], ["expire"], ["tune", "--day", DAY]])
def test_no_command_touches_a_foreign_private_folder(cli, settings, command):
    put(settings.home, *OWNERS_FILES[2:])
    before = contents_of(settings.home)
    assert cli(settings, *command).code != 0
    assert contents_of(settings.home) == before


@pytest.mark.slow
def test_a_web_root_is_refused_before_the_draw_and_before_publishing(cli, tmp_path):
    put(tmp_path, "www/index.html")
    before = contents_of(tmp_path / "www")
    home = home_with(tmp_path / "home", "paths.public = '../www'")
    write_day(home, DAY)
    with pytest.raises(UsageError, match=r"such as index\.html"):
        steps.run(home, DAY)
    assert Ledger(home).days() == []

    with_verdict(drawn(home))
    other = file_of(tmp_path / "files", date(2024, 6, 2), filler("US", 90))
    for command in (
        ["publish", "--day", DAY],
        ["import", other, "--publisher", "wikimedia"],
        ["withdraw", "--day", DAY, "--reason", "A test", "--yes"],
    ):
        assert cli(home, *command).code == 2
    assert contents_of(tmp_path / "www") == before


def test_new_volumes_and_repositories_are_taken_and_marked(settings):
    put(settings.home, "public/.git/HEAD", "public/.htaccess", "private/lost+found/12")
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    assert (settings.paths.private / MARKER).exists()
    assert (settings.public_root / MARKER).exists()

    # The marker is enough, even when the records are lost.
    for name in ("country_project_page", "scripts"):
        shutil.rmtree(settings.public_root / name)
    steps.publish(settings, DAY)
    assert public_file(settings).exists()


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1", "0.3", "0.4 site", "0.4 imports"])
def test_a_home_that_an_earlier_release_shared_works_and_keeps_the_owners_files(tmp_path, version):
    home = stored_home(tmp_path, version)
    ours = ["private/logs/2024-06-01-errors.log", f"private/scratch/{'b' * 32}/shuffle"]
    owners = [*OWNERS_FILES, f"private/scratch/{'a' * 32}/cached.png"]
    put(tmp_path, *owners, *ours, f"private/scratch/{'b' * 32}.lock")
    steps.expire(home)
    assert steps.reindex(home)
    for name in owners:
        assert (tmp_path / name).read_text() == f"The owner's {name}"
    assert not any((tmp_path / name).exists() for name in ours)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1", "0.2", "0.3", "0.4 site"])
def test_the_front_page_of_an_earlier_release_is_replaced(tmp_path, version):
    home = stored_home(tmp_path, version)
    with (front := tmp_path / "public/index.html").open("a") as page:
        page.write("Outdated")
    steps.reindex(home)
    assert "Outdated" not in front.read_text()


@pytest.mark.slow
def test_an_area_that_import_adopts_keeps_its_other_files(cli, settings):
    others = ["index.html", "readme.txt", "country_project_page/2024-05-01.parquet"]
    put(settings.public_root, *others)
    file = file_of(settings.public_root / "country_project_page", DAY, filler("US", 90))
    result = cli(settings, "import", file, "--publisher", "wikimedia")
    assert result.code == 0
    assert "index.html is not ours" in result.output
    assert file.with_suffix(".json").exists()
    for name in others:
        assert (settings.public_root / name).read_text() == f"The owner's {name}"


def test_a_bucket_that_keeps_old_versions_is_refused_unless_they_expire(spark, bucket, tmp_path):
    toml = f"paths.private = '{bucket.root}/private'\n"
    home = home_with(tmp_path, toml)
    write_day(home, DAY)
    bucket.request("PUT", "?versioning", VERSIONING)
    with pytest.raises(InputError, match=r"storage\.old_versions_expire"):
        steps.aggregate(home, DAY)
    assert Ledger(home).days() == []

    steps.aggregate(home_with(tmp_path, toml + "storage.old_versions_expire = true"), DAY)
    assert Ledger(home).days() == [DAY]


@pytest.mark.slow
def test_an_area_that_hides_outages_is_refused(cli, tmp_path):
    home = home_with(tmp_path, "paths.public = 'ftp://127.0.0.1:9/public'")
    write_day(home, DAY)
    result = cli(home, "run", "--day", DAY)
    assert result.code == 3
    assert "outage as an absent file" in result.output
    assert not Path(tmp_path, "private/ledger").exists()

"""What every store must do, and what none may take for an absence."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

from dp_pageviews.errors import StoreError
from dp_pageviews.storage import files, locks, remote, s3
from dp_pageviews.storage.commit import supports_create_once
from dp_pageviews.storage.gcs_and_azure import GcsStore
from dp_pageviews.storage.locations import Url
from dp_pageviews.storage.options import options_for
from tests.support.s3 import as_directory_bucket, with_empty_pages
from tests.support.servers import serving


@pytest.fixture(
    params=[
        "folder",
        "memory",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("s3", "hadoop")),
    ]
)
def root(request, tmp_path):
    if request.param == "s3":
        return request.getfixturevalue("bucket").root / "root"
    if request.param == "hadoop":
        request.getfixturevalue("spark")
        return Url(f"file://{tmp_path}/root", is_hadoop=True)
    return tmp_path / "root" if request.param == "folder" else Url(f"memory://{tmp_path.name}")


def test_read_list_replace_and_delete(root):
    assert (files.read(root / "a"), files.names(root), files.walk(root)) == (None, [], [])
    for name in ("a", "ab", "b/c d=é", "b/e/f"):
        files.replace(root / name, b"first")
    before = files.info(root / "a")
    files.replace(root / "a", b"and second")
    assert files.info(root / "a").stamp != before.stamp and files.info(root / "b") is None
    assert files.read_range(root / "a", 4, 7) == b"sec" and files.names(root) == ["a", "ab", "b"]
    assert [(e.name, e.size) for e in files.walk(root / "b")] == [("c d=é", 5), ("e/f", 5)]
    with files.reading(root / "a") as stream:
        assert stream.read() == b"and second"
    for name in ("a", "b", "never there"):
        files.delete(root / name)
    assert [entry.name for entry in files.walk(root)] == ["ab"]


def test_of_eight_that_create_one_file_one_does(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        won = list(pool.map(lambda n: files.create(tmp_path / "f", b"%d" % n), range(8)))
    assert won.count(True) == 1 and files.read(tmp_path / "f") == b"%d" % won.index(True)
    assert files.names(tmp_path) == ["f"]


LOOKS = [files.read, files.info, files.names, files.walk]


@pytest.mark.parametrize("look", LOOKS)
def test_a_missing_bucket_a_denial_or_an_outage_is_not_an_absence(bucket, monkeypatch, look):
    with pytest.raises(StoreError, match="bucket, does not exist"):
        look(Url("s3://no-such-bucket/a", bucket.options))
    monkeypatch.setattr(s3, "_ATTEMPTS", 1)
    impatient = {**bucket.options, "config_kwargs": {"retries": {"max_attempts": 0}}}
    for status, words in ((403, "denied"), (503, "does not answer")):
        bucket.proxy.fault = lambda request, status=status: status
        with pytest.raises(StoreError, match=words):
            look(Url(f"{bucket.root}/a", impatient))


@pytest.mark.parametrize("fault", [with_empty_pages, as_directory_bucket])
def test_every_file_is_found_however_a_listing_is_paged_and_ordered(bucket, fault):
    bucket.proxy.fault = fault
    test_read_list_replace_and_delete(bucket.root / "root")

    folder = bucket.root / "hour"
    names = ["part-1", "part-1.crc", "part-10"]
    for name in names:
        files.replace(folder / name, name.encode())
    listed = files.walk(folder)
    assert [entry.name for entry in listed] == names
    for entry in listed:
        found = files.info(folder / entry.name)
        assert (found.name, found.size, found.stamp) == (entry.name, entry.size, entry.stamp)
    assert files.info(folder / "part") is None
    assert supports_create_once(folder)

    # The control: the first page alone shows none of them.
    store, path = files._open(folder)
    first = next(store._pages(f"{path}/"))
    assert first["IsTruncated"]
    assert "Contents" not in first


def test_a_directory_bucket_that_is_missing_or_denied_is_not_an_absence(bucket):
    bucket.proxy.fault = as_directory_bucket
    with pytest.raises(StoreError, match="bucket, does not exist"):
        files.info(Url("s3://no-such-bucket/a", bucket.options))
    bucket.proxy.fault = lambda request: as_directory_bucket(request) or 403
    with pytest.raises(StoreError, match="denied"):
        files.info(bucket.root / "a")


@pytest.mark.parametrize("look", [files.info, files.names, files.walk])
def test_a_listing_that_cannot_be_followed_is_not_an_absence(bucket, look):
    page = b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>"
    bucket.proxy.fault = lambda request: page
    with pytest.raises(StoreError, match="cut short"):
        look(bucket.root / "a")


def test_what_another_process_writes_is_seen_at_once(bucket):
    assert not any(look(bucket.root / "d/a") for look in LOOKS) and not files.names(
        bucket.root / "d"
    )
    bucket.request("PUT", "/d/a", b"new")
    assert files.read(bucket.root / "d/a") == b"new" and files.names(bucket.root / "d") == ["a"]


def test_an_upload_has_its_content_type(bucket):
    files.replace(bucket.root / "index.html", b"")
    assert bucket.request("HEAD", "/index.html").headers["Content-Type"].startswith("text/html")


def test_azures_and_googles_listings_give_stamps_that_change():
    now = datetime.now(UTC)
    azure = [{"size": 1, "last_modified": now, "etag": tag} for tag in "ab"]
    google = [{"size": 1, "updated": now.isoformat(), "generation": n} for n in "12"]
    entries = [remote.file_info("f", info) for info in (*azure, *google)]
    assert len({e.stamp for e in entries}) == 4 and {e.modified for e in entries} == {
        now.timestamp()
    }


def test_a_lease_is_held_by_one_at_a_time_and_outlives_no_holder(bucket, monkeypatch):
    monkeypatch.setattr(locks, "_ABANDONED_SECONDS", 1)
    settings, inside = bucket.home(), []
    files.replace(settings.paths.private / "locks/publish/7", b"of a process that was killed")
    with locks.lock(settings, "publish"):
        monkeypatch.setattr(locks, "_ABANDONED_SECONDS", 60)

    def work(number):
        with locks.lock(settings, "publish"):
            inside.append(number)
            files.read(settings.paths.private / "anything")
            inside.append(number)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert inside[::2] == inside[1::2] and len(inside) == 6


def test_over_http_only_a_404_is_an_absence_and_no_password_is_shown():
    class Server(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(int(self.path[1:]))

        do_HEAD = do_GET

    with serving(HTTPServer(("127.0.0.1", 0), Server)) as port:
        site = Url(f"http://me:hunter2@127.0.0.1:{port}")
        assert files.info(site / "404") is None
        with pytest.raises(StoreError, match=f"^http://127.0.0.1:{port}/503"):
            files.info(site / "503")


def test_a_store_that_can_only_check_and_then_write_promises_nothing(tmp_path):
    assert not supports_create_once(Url(f"memory://{tmp_path.name}"))


def test_s3s_keys_stay_out_of_other_stores_and_tokens_out_of_messages(tmp_path):
    (tmp_path / "dump").write_bytes(b"text")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    options = {"key": "k", "secret": "s", "client_kwargs": {"region_name": "r"}}
    with serving(HTTPServer(("127.0.0.1", 0), handler)) as port:
        assert files.read(Url(f"http://127.0.0.1:{port}/dump", options)) == b"text"
    shown = [
        str(Url(f"{start}@host/a")) for start in ("https://token", "sftp://me:pw", "abfs://box")
    ]
    assert shown == ["https://host/a", "sftp://host/a", "abfs://box@host/a"]


def test_each_store_gets_its_own_options():
    options = {
        "anon": True,
        "account_key": "a",
        "s3": {"key": "k", "anon": False},
        "abfs": {"sas_token": "t"},
    }
    assert options_for("s3", options) == {"anon": False, "key": "k"}
    assert options_for("abfss", options) == {"anon": True, "account_key": "a", "sas_token": "t"}


def test_a_missing_key_that_is_denied_is_absent_only_if_a_listing_says_so(bucket):
    files.replace(bucket.root / "there", b"1")
    bucket.proxy.fault = lambda request: None if "list-type" in request.path else 403
    assert files.read(bucket.root / "not-there") is None
    with pytest.raises(StoreError, match=r"denied.*403, AccessDenied"):
        files.read(bucket.root / "there")


@pytest.mark.parametrize(("seconds", "keeps"), [("604800", True), ("0", False)])
def test_googles_soft_delete_keeps_what_is_deleted(seconds, keeps):
    bucket = {"softDeletePolicy": {"retentionDurationSeconds": seconds}}
    filesystem = SimpleNamespace(call=lambda *_, **__: bucket)
    assert GcsStore(Url("gs://b"), filesystem).keeps_versions("b/private") == keeps


class GoogleWithAnEmptyPage(BaseHTTPRequestHandler):
    """It has the object d/a, which may be listed but not read. Each first page is empty."""

    def do_GET(self):
        address, _, query = self.path.partition("?")
        reply = {"kind": "storage#objects"}
        if address.endswith("/o/d%2Fa"):
            status = 403
        elif "/o/" in address:
            status = 404
        else:
            status = 200
        if "pageToken" in query:
            reply["items"] = [{"name": "d/a", "size": "1"}]
        elif "absent" not in query and "d/a/" not in unquote(query):
            reply["nextPageToken"] = "2"
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode() if status == 200 else b"")

    def log_message(self, *arguments):
        pass


@pytest.mark.slow
def test_an_empty_page_of_googles_is_not_an_absence():
    from gcsfs.core import GCSFileSystem

    with serving(HTTPServer(("127.0.0.1", 0), GoogleWithAnEmptyPage)) as port:
        endpoint = f"http://127.0.0.1:{port}"
        filesystem = GCSFileSystem("a-project", token="anon", endpoint_url=endpoint)
        store = GcsStore(Url("gs://b"), filesystem)
        assert store.names("b/d") == ["a"]
        assert [entry.name for entry in store.walk("b/d")] == ["a"]
        assert store.info("b/absent") is None
        with pytest.raises(StoreError):
            store.info("b/d/a")
        assert not filesystem.exists("b/d/a")  # The control: gcsfs alone calls it absent.

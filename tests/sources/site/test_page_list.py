import gzip
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.sources.site import sitemaps
from dp_pageviews.sources.site.page_list import Addresses
from dp_pageviews.sources.site.sitemaps import read_page_list
from tests.support.homes import home_with
from tests.support.servers import serving

LISTED = [
    "https://example.org",
    "/a/",
    "/caf%C3%A9",
    "/b/index.html",
    "/c d",
    "/?p=1",
    "/w?x=1&y=2",
]


@pytest.mark.parametrize(
    "target, title",
    [
        *(
            (target, "/")
            for target in ("/", "/index.html", "/?utm_source=x", "//", "http://example.org")
        ),
        *(
            (target, "/a/")
            for target in ("/a", "/a/?p=1", "/%61/index.html", "/x/../a", "/a//#top")
        ),
        *((target, "/caf%C3%A9") for target in ("/café", "/caf%c3%a9/", "/cafe%CC%81")),
        ("/b", "/b/index.html"),
        ("/c%20d", "/c%20d"),
        ("/index.php?utm_source=x&p=1", "/?p=1"),
        ("/w?y=2&x=1", "/w?x=1&y=2"),
        *((target, None) for target in ("/A/", "/?p=2", "/w", "/a/b", "", "*", "/a%3Fp", "/%FF")),
    ],
)
def test_a_request_matches_the_page_that_the_owner_means(target, title):
    pages = Addresses(LISTED)
    position = pages.position_of(target)
    assert (None if position is None else pages.titles[position]) == title


def test_a_page_keeps_its_id_and_is_listed_once():
    (page_id,) = Addresses(["/a", "/a/", "https://example.org/a/index.html"]).ids
    assert page_id in Addresses(LISTED).ids and page_id < 2**53


def titles_in(folder, content):
    settings = home_with(folder, '[site]\nname = "a"\npages = "list"\ncountry_header = "C"\n')
    (folder / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sorted(read_page_list(settings, settings.site).titles)


def test_an_index_leads_to_its_sitemaps_and_images_are_no_pages(tmp_path):
    (tmp_path / "maps").mkdir()
    sitemap = """<?xml version="1.0"?><urlset xmlns="s" xmlns:i="i"><url><loc> https://a/x?a=1&amp;b=2
        </loc><i:image><i:loc>https://a/photo.png</i:loc></i:image></url></urlset>"""
    (tmp_path / "maps/1.xml.gz").write_bytes(gzip.compress(sitemap.encode()))
    index = "<sitemapindex><sitemap><loc>https://a/maps/1.xml.gz</loc></sitemap></sitemapindex>"
    assert titles_in(tmp_path, index) == ["/x?a=1&b=2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_text_file_of_paths(tmp_path, encoding):
    assert titles_in(tmp_path, "# Pages\r\n/é \r\n\r\nhttps://a/b\r\n".encode(encoding)) == [
        "/b",
        "/é",
    ]


@pytest.mark.parametrize(
    "content, words",
    [
        ("", "lists no page"),
        ("/a\nabout\n", "Line 2"),
        ("<urlset><url>", "is cut short"),
        ("<html></html>", "not a sitemap"),
        ("<sitemapindex><s><loc>file:///etc/passwd</loc></s></sitemapindex>", "not beside it"),
        (b"\x1f\x8bxx", "damaged"),
        (b"/\xe9", "UTF-8"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        titles_in(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        '<urlset xmlns:x="x"><url><loc>//example.org/a?b=1&c=2</loc>'
        '<x:link rel="alternate" hreflang="de" href="https://example.org/de/"/></url></urlset>',
        "<rss><channel><image><link>https://a/logo</link></image><item><link>https://a/de/</link>"
        "</item><item><link><![CDATA[https://a/a?b=1&c=2]]></link></item></channel></rss>",
        '<feed xmlns="atom"><link rel="self" href="https://a/feed"/><entry><link href="/de/"/>'
        '</entry><entry><link rel="alternate" href="https://a/a?b=1&amp;c=2"/></entry></feed>',
    ],
    ids=["hreflang", "RSS", "Atom"],
)
def test_other_ways_to_list_pages(tmp_path, content):
    assert titles_in(tmp_path, content) == ["/a?b=1&c=2", "/de/"]


def test_the_ending_html_matters_only_if_both_pages_are_listed():
    pages = Addresses(["/guide.html", "/faq", "/both", "/both.html"])
    targets = ["/guide", "/faq.html", "/both", "/both.html"]
    found = [pages.titles[pages.position_of(target)] for target in targets]
    assert found == ["/guide.html", "/faq", "/both", "/both.html"]


def test_one_path_on_two_hosts_is_refused(tmp_path):
    assert titles_in(tmp_path, "https://example.org/\nhttps://www.example.org/") == ["/"]
    with pytest.raises(InputError, match=r"count as one page.*site\.hosts"):
        titles_in(tmp_path, "https://example.org/\nhttps://docs.example.org/")


class Sitemaps(BaseHTTPRequestHandler):
    def do_GET(self):
        body = f"<urlset><url><loc>/of{self.path}</loc></url></urlset>".encode()
        self.send_response(200 if self.headers["X-Key"] == "dummy" else 403)
        if self.path == "/huge":
            body = gzip.compress(b" " * (64 << 20))
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def listed(tmp_path):
    """Reads an index of sitemaps that are on our own server."""

    def read(*names, allowed="sitemap_hosts = '127.0.0.1'"):
        site = f"[site]\nname = 'example.org'\npages = 'list'\ncountry_header = 'C'\n{allowed}\n"
        home = home_with(tmp_path, site + "[storage_options.http.headers]\nX-Key = 'dummy'\n")
        entries = "".join(f"<sitemap><loc>{url}/{name}</loc></sitemap>" for name in names)
        (tmp_path / "list").write_text(f"<sitemapindex>{entries}</sitemapindex>")
        return sorted(read_page_list(home, home.site).titles)

    with serving(server := ThreadingHTTPServer(("127.0.0.1", 0), Sitemaps)):
        url = f"http://127.0.0.1:{server.server_address[1]}"
        yield read


@pytest.mark.slow
def test_a_copy_beside_the_index_does_not_stand_for_its_second_page(tmp_path, listed):
    (tmp_path / "posts.xml").write_text("/beside")
    assert listed("posts.xml", "posts.xml?p=2") == ["/beside", "/of/posts.xml?p=2"]
    with pytest.raises(InputError, match=r"site\.sitemap_hosts"):
        listed("other.xml", allowed="")


@pytest.mark.slow
def test_a_compressed_reply_is_not_unpacked_beyond_the_limit(listed, monkeypatch):
    monkeypatch.setattr(sitemaps, "_MOST_BYTES", 1 << 20)
    with pytest.raises(InputError, match="is over 1 MB"):
        listed("huge")

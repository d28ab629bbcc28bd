import gzip

import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.site.page_list import PageList
from dp_pageviews.inputs.site.sitemaps import read_page_list
from tests.support.homes import home_with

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
    pages = PageList(LISTED)
    position = pages.position_of(target)
    assert (None if position is None else pages.titles[position]) == title


def test_a_page_keeps_its_id_and_is_listed_once():
    (page_id,) = PageList(["/a", "/a/", "https://example.org/a/index.html"]).ids
    assert page_id in PageList(LISTED).ids and page_id < 2**53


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
        ("<urlset><url>", "not a valid sitemap"),
        ("<html></html>", "not a sitemap"),
        ("<sitemapindex><s><loc>file:///etc/passwd</loc></s></sitemapindex>", "not beside it"),
        (b"\x1f\x8bxx", "damaged"),
        (b"/\xe9", "UTF-8"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        titles_in(tmp_path, content)

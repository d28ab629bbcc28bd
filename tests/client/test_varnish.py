"""filter.vcl in a real Varnish, against `annotate`."""

import random
import re
import socket
import subprocess
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import pytest

from dp_pageviews.client import CookiePolicy, annotate
from tests.support.cookies import LASTING, mutated_headers
from tests.support.servers import wait_until
from tests.support.varnish import needs_varnish, our_cookie, varnish

pytestmark = [pytest.mark.slow, needs_varnish]
PROJECTS = ["en.wikipedia", "www.Example.org", "example.org", "wikidata"]


@pytest.mark.parametrize(
    ("settings", "k", "uses_lasting"),
    [
        ("", 10, True),
        ('set req.http.DP-K = "3"; set req.http.DP-Require-Cookie = "1";', 3, False),
    ],
    ids=["defaults", "strict"],
)
def test_random_visits_get_the_flags_and_cookies_of_annotate_from_the_cache(
    settings, k, uses_lasting
):
    rng, now, expected = random.Random(1), datetime.now(UTC), []
    with varnish(settings) as site:

        def issued(days):
            when = now + timedelta(days=days)
            return annotate(
                None, "wikidata", 1, now=when, secret=site.secret, keeps_cookies=True
            ).cookie

        odd = [*map(issued, (-1, 0, 1, 2)), issued(0)[:-1] + "g", issued(0).replace("1.", "2.", 1)]
        odd += [issued(0)[:11] + issued(0)[15:], "", "untrusted", "x" * 3000]
        for cookie in [None] * 30 + odd * 3:
            has_lasting = rng.random() < 0.5
            options = {"k": k, "keeps_cookies": has_lasting and uses_lasting}
            for _ in range(rng.randint(1, 30)):
                project, page = rng.choice(PROJECTS), rng.randint(1, 8)
                result = annotate(cookie, project, page, now=now, secret=site.secret, **options)
                sent = [] if cookie is None else [f"dp_pageviews={cookie}"]
                if has_lasting:
                    sent.append(LASTING)
                reply = site.get(f"/{project}/{page}", "; ".join(sent) or None)
                assert uses_lasting or LASTING not in str(reply)
                cookie = our_cookie(reply) or cookie
                assert cookie == result.cookie
                expected.append((str(page), str(int(result.include))))
        logged = wait_until(lambda: (lines := site.logged())[len(expected) - 1 :] and lines, "logs")
    assert [(page, flag) for _, page, _, flag in logged] == expected
    assert {name for name, *_ in logged} == {"en.wikipedia", "example", "wikidata"}
    assert {datetime.fromisoformat(time).date() for _, _, time, _ in logged} == {now.date()}
    assert len(site.requests) == 32 < len(expected) / 20


def test_the_cookie_reaches_only_its_own_browser():
    with varnish() as site:
        first = site.get("/wikidata/1", LASTING, **{"DP-Cookie": "forged", "DP-K": "0"})
        assert first["Cache-Control"] == "private, max-age=60" and "DP-Page-ID" not in first
        expires = annotate(None, "p", 1, now=datetime.now(UTC), secret=b"s").expires
        assert f"Expires={expires:%a, %d %b %Y} 00:00:00 GMT" in first["Set-Cookie"]
        cookie = our_cookie(first)
        assert len(cookie) == 24

        second = site.get("/wikidata/2", f"a=1; dp_pageviews={cookie}; {LASTING}; theme=dark")
        assert site.requests[-1]["Cookie"] == "a=1; theme=dark" and cookie not in str(
            site.requests[-1]
        )
        assert "theme=light" in second.get_all("Set-Cookie") and len(our_cookie(second)) == 28
        both = f"dp_pageviews={cookie}; dp_pageviews={our_cookie(second)}"
        assert ".x." in our_cookie(site.get("/wikidata/3", both))

        style = site.get("/static/style")
        assert "Set-Cookie" not in style and style["Cache-Control"].startswith("public")


def test_a_new_device_gets_two_cookies_that_differ_only_in_how_long_they_last():
    with varnish() as site:
        lasting, daily = site.get("/wikidata/1").get_all("Set-Cookie")
    scope = "Path=/; HttpOnly; SameSite=Lax; Domain=wikipedia.org; Secure"
    assert re.fullmatch(f"{LASTING}; Expires=[^;]+; Max-Age=34560000; {scope}", lasting)
    assert re.fullmatch(f"dp_pageviews=[^;]+; Expires=[^;]+; Max-Age=[0-9]+; {scope}", daily)


def test_only_a_host_in_a_domain_is_flagged_and_gets_the_widest_domain():
    domains = "m.wikipedia.org wikipedia.org en.m.wikipedia.org .wiktionary.org"
    with varnish(f'set req.http.DP-Domains = "{domains}";') as site:
        for host in ("notwikipedia.org", "www.wikidata.org", "wikipedia.org.", "org", "[::1]:80"):
            reply = site.get("/wikidata/1", LASTING, host=host)
            assert "Set-Cookie" not in reply
            assert reply["Cache-Control"].startswith("public")
        with socket.create_connection(("127.0.0.1", site.connection.port)) as no_host:
            no_host.sendall(f"GET /wikidata/1 HTTP/1.0\r\nCookie: {LASTING}\r\n\r\n".encode())
            answer = no_host.makefile().read()
        assert answer.startswith("HTTP/1.1 200")
        assert "Set-Cookie" not in answer
        for host, domain in {
            "EN.m.wikipedia.org:443": "wikipedia.org",
            "wiktionary.org": "wiktionary.org",
        }.items():
            assert f"Domain={domain};" in site.get("/wikidata/2", LASTING, host=host)["Set-Cookie"]
        lines = wait_until(lambda: (found := site.logged())[7:] and found, "logs", 30)
    assert sorted((page, flag) for _, page, _, flag in lines) == [("1", "0")] * 6 + [("2", "1")] * 2
    assert not any("Cookie" in request for request in site.requests)


@pytest.mark.parametrize("setting", ["DP-Secret", "DP-Domains"])
def test_without_a_required_setting_pages_are_served_and_nothing_is_flagged(setting):
    with varnish(f'set req.http.{setting} = std.getenv("NOT_SET");') as site:
        assert "Set-Cookie" not in site.get("/wikidata/1", LASTING)
        (error,) = wait_until(lambda: site.log_lines("dp_error"), "logs", 30)
        assert error.startswith(setting)
        assert site.logged() == []


def flagged_views(site):
    site.get("/last/1")
    lines = wait_until(
        lambda: (found := site.logged()) and found[-1][0] == "last" and found, "logs"
    )
    return sum(line[-1] == "1" for line in lines[:-1])


def assert_serves_as_without_the_filter(requests, before=""):
    """Each request is for a page that its cookie lacks, so a flag and a new cookie go together."""
    answers = {}
    # Each setting takes room, and so do both cookies, since no request has the lasting one.
    every_setting = 'set req.http.DP-Secure = "1"; set req.http.DP-Require-Cookie = "0";'
    for is_filtered in (False, True):
        with varnish(
            f'{every_setting} set req.http.DP-K = "2";', before=before, is_filtered=is_filtered
        ) as site:
            now = datetime.now(UTC)
            cookie = annotate(
                None, "other", 1, now=now, secret=site.secret, keeps_cookies=True
            ).cookie
            answers[is_filtered] = [
                site.answer(path, [("Cookie", f"a=1; dp_pageviews={cookie}"), *headers])
                for path, headers in requests
            ]
            flagged = flagged_views(site) if is_filtered else None
    served = [with_ for without, with_ in zip(*answers.values(), strict=True) if without[0] == 200]
    assert {status for status, _ in served} == {200}
    cookies = [sent for _, sent in served if sent]
    assert all(cookie.split(".")[2] in sent for sent in cookies)
    assert flagged == len(cookies) > 0 and (200, None) in served
    return flagged, len(served)


def test_every_number_of_request_headers_is_served():
    requests = [("/wikidata/1", [(f"H-{n}", "1") for n in range(size)]) for size in range(70)]
    flagged, served = assert_serves_as_without_the_filter(requests)
    assert 40 < flagged < served < 70


def test_every_number_of_response_headers_is_served():
    requests = [("/wikidata/1", [("Padding", size)]) for size in range(70)]
    flagged, served = assert_serves_as_without_the_filter(requests)
    assert 30 < flagged < served < 70


@pytest.mark.parametrize("step", ["recv", "deliver"])
def test_an_exhausted_workspace_is_served_and_not_flagged(step):
    before = f"""import std; import vtc;
        sub vcl_{step} {{
            if (req.http.Left) {{ vtc.workspace_alloc(client, -std.integer(req.http.Left, 1)); }}
        }}"""
    # Varnish alone needs 32 or 40 bytes, by the length of its request id, so those are left out.
    sizes = [*range(24, 1200, 24), *range(1200, 12_000, 200)]
    others = ("Cookie", "long=" + "x" * 900)
    requests = [("/wikidata/1", [("Left", size), others]) for size in sizes]
    assert_serves_as_without_the_filter(requests, before)


def test_mutated_cookies_are_read_as_python_reads_them():
    with varnish('set req.http.DP-K = "100";') as site:
        policy = CookiePolicy(site.secret, domain="wikipedia.org", k=100)
        now = datetime.now(UTC)
        options = {"now": now, "secret": site.secret, "k": 100, "keeps_cookies": True}
        genuine = [None]
        for page in range(110):
            genuine += [annotate(genuine[-1], "p", page, **options).cookie]
        values = [*genuine[1:3] * 3, *genuine[-12:-9], genuine[-1]]
        flags = 0
        for header in mutated_headers(random.Random(7), values, 1500):
            decision = policy.apply(
                header, ("wikidata", 1), host="wikipedia.org", origin="", now=now
            )
            seen = len(site.requests)
            set_cookies = site.get("/wikidata/1", header).get_all("Set-Cookie")
            ours = [each.split(";")[0] for each in set_cookies if each.startswith("dp_pageviews")]
            assert ours == [each.split(";")[0] for each in decision.set_cookies]
            others = decision.other_cookies.strip()
            assert not others or site.requests[seen]["Cookie"].strip() == others
            flags += decision.include
        assert flagged_views(site) == flags > 100


def test_the_c_compiles_with_the_type_that_varnish_8_gives_a_headers_name(tmp_path):
    """Debian has Varnish 7, so its output is given that one change."""
    (tmp_path / "site.vcl").write_text(f"""vcl 4.1;
        backend site none;
        include "{files("dp_pageviews.client") / "filter.vcl"}";
        sub dp_pageviews_settings {{ }}""")
    command = ["varnishd", "-C", "-j", "none", "-p", "vcc_allow_inline_c=on"]
    paths = ["-n", tmp_path / "state", "-f", tmp_path / "site.vcl"]
    code = subprocess.run([*command, *paths], capture_output=True, text=True, check=True).stderr
    name_type = "const struct { unsigned char size; char text[]; } *what;"
    code, changes = re.subn(r"const char\s+\*what;", name_type, code)
    assert changes == 1
    code = re.sub(r'(\{ HDR_\w+, )"', r'\1(const void *)"', code)  # In Varnish's own part.
    check = ["cc", "-fsyntax-only", "-Werror=incompatible-pointer-types", "-x", "c", "-"]
    result = subprocess.run(check, input=code, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

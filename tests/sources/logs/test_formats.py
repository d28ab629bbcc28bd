"""A synthetic sample of each format. All show one reader who opens /café/ and then /faq/."""

import json
import os
import shlex
from datetime import timedelta
from urllib.parse import quote

import pytest

from dp_pageviews.settings import load_settings
from tests.support.homes import command, run_process
from tests.support.site import DE, FIREFOX, MIDNIGHT, covering, flagged, line, log_of, site_home
from tests.test_docs import code_in
from tools.synthetic_site import write_site

pytestmark = pytest.mark.slow
PAGES = ["/", "/café/", "/faq/"]
REQUESTS = [
    (-5, "/", "example.org"),
    (7200, "/caf%C3%A9/", "example.org"),
    (7300, "/", "other.org"),
    (86_000, "/faq/?utm=1", "example.org"),
    (86_405, "/", "example.org"),
]


def combined(at, target, host):
    return f"{host}:443 " + line(target, DE, (at - MIDNIGHT).total_seconds()).rstrip()


def cloudfront(at, target, host):
    path, _, query = target.partition("?")
    fields = [f"{at:%F}", f"{at:%T}", "FRA56-P1", "512", DE, "GET", "d1.cloudfront.net"]
    agent = FIREFOX.replace(" ", "%20")
    return "\t".join([*fields, quote(path), "200", "-", agent, query or "-", "Hit", host])


def iis(at, target, host):
    path, _, query = target.partition("?")
    agent = FIREFOX.replace(" ", "+")
    return f"{at:%F %T} 10.0.0.1 GET {path} {query or '-'} 443 - {DE} {agent} {host} 200 0 0 15 "


def classic_load_balancer(at, target, host):
    return (
        f"{at:%FT%T}.123456Z web {DE}:50123 10.0.0.1:80 0.000 0.012 0.000 200 200 120 512 "
        f'"GET https://{host}:443{target} HTTP/2.0" "{FIREFOX}" TLS_AES_128_GCM_SHA256 TLSv1.3'
    )


def cloudflare(at, target, host):
    entry = {"ClientIP": DE, "ClientRequestHost": host, "ClientRequestMethod": "GET"}
    entry |= {"ClientRequestURI": target, "ClientRequestUserAgent": FIREFOX, "ClientCountry": "de"}
    start = int(at.timestamp()) * 10**9
    return json.dumps(entry | {"EdgeStartTimestamp": start, "EdgeResponseStatus": 200})


def traefik(at, target, host):
    entry = {"ClientAddr": f"{DE}:50123", "ClientHost": DE, "DownstreamStatus": 200}
    entry |= {"RequestHost": host, "RequestMethod": "GET", "RequestPath": target}
    return json.dumps(entry | {"StartUTC": f"{at:%FT%T}.123456789Z", "request_User-Agent": FIREFOX})


def cloudfront_json(*request):
    names = CLOUDFRONT_HEAD.partition("#Fields: ")[2].split()
    return json.dumps(dict(zip(names, cloudfront(*request).split("\t"), strict=True)))


def traefik_text(at, target, host):
    text = line(f"https://{host}{target}", f"20.9.9.9, {DE}", (at - MIDNIGHT).total_seconds())
    return f'{text.rstrip()} 17 "web@docker" "http://172.18.0.3:80" 2ms'


def split_by_kubernetes(*request):
    text = combined(*request)
    return f"{STAMP} stdout P {text[:30]}\n{STAMP} stdout F {text[30:]}"


def in_journald(at, *rest):
    text = combined(at, *rest)
    message = list(text.encode()) if at.second else text
    return json.dumps({"__REALTIME_TIMESTAMP": "1717243200000000", "MESSAGE": message})


def google_cloud(at, target, host):
    request = {"remoteIp": DE, "requestMethod": "GET", "requestUrl": f"https://{host}{target}"}
    request |= {"status": 200, "userAgent": FIREFOX}
    return json.dumps({"httpRequest": request, "timestamp": f"{at:%FT%T}.123456Z"})


def azure(at, target, host):
    request = {"clientIp": DE, "httpMethod": "GET", "requestUri": f"https://{host}:443{target}"}
    request |= {"httpStatusCode": "200", "userAgent": FIREFOX, "referer": ""}
    return json.dumps({"time": f"{at:%FT%T}.1234567Z", "properties": request})


def haproxy(at, target, host):
    return (
        f"Jun  1 12:00:00 lb haproxy[9]: {DE}:33317 [{at:%d/%b/%Y:%T}.655] web site/one "
        f"10/0/30/69/109 200 2750 - - ---- 1/1/1/1/0 0/0 {{{host}|{FIREFOX}}} "
        f'"GET {target} HTTP/1.1"'
    )


def envoy(at, target, host):
    return (
        f'[{at:%FT%T}.310Z] "GET {target} HTTP/2" 200 - 0 154 22 20 "20.9.9.9,{DE}" "{FIREFOX}" '
        f'"cc21d9b0" "{host}" "10.0.2.1:80"'
    )


def fastly(at, target, host):
    entry = {"timestamp": f"{at:%FT%T%z}", "client_ip": DE, "host": host, "url": target}
    entry |= {"request_method": "GET", "request_referer": "", "request_user_agent": FIREFOX}
    return json.dumps(entry | {"response_status": 200})


def own_json(at, target, host):
    entry = {"ua": FIREFOX, "http": {"line": f"GET {target} HTTP/1.1", "code": "200"}, "h": host}
    local = at + timedelta(hours=2)
    entry |= {"@timestamp": f"{local:%F %T}", "client.ip": DE}
    return json.dumps(dict(sorted(entry.items(), reverse=at.second % 2 == 0)))


def apache(at, target, host):
    return f'{at:%FT%T%z} {host} 10.0.0.1 {DE} GET {target} 200 1234 "{FIREFOX}"'


def in_docker(write):
    return lambda *request: json.dumps({"stream": "stdout", "log": write(*request) + "\n"})


def behind(prefix, write):
    return lambda *request: prefix + write(*request)


STAMP = "2024-06-01T12:00:00.123456789Z"
ERROR = "2024/06/01 12:00:00 [error] 7#7: *1 open() failed\n"
CLOUDFRONT_HEAD = """#Version: 1.0
#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status \
cs(Referer) cs(User-Agent) cs-uri-query x-edge-result-type x-host-header
"""
IIS_HEAD = """#Software: Microsoft Internet Information Services 10.0
#Fields: date time c-ip cs-method cs-uri-stem sc-status cs(User-Agent)
2024-05-31 23:00:00 10.0.0.2 GET / 404 -
#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) \
cs-host sc-status sc-substatus sc-win32-status time-taken
"""
DOCKER_HEAD = 9 * (json.dumps({"log": "2024/06/01 [error] no file\n", "stream": "stderr"}) + "\n")
APACHE = (
    r"""log_format = 'LogFormat "%{%FT%T%z}t %v %h %a %m %U%q %>s %D \"%{User-Agent}i\"" own'"""
)
OWN_KEYS = """time_zone = "Europe/Berlin"
json_keys = { time = "@timestamp", address = "client.ip", request = "http.line", \
status = "http.code", agent = "ua", host = "h" }"""
SAMPLES = {
    "combined": (combined, "", ""),
    "combined, by name": (combined, "", "log_format = 'combined'"),
    "CloudFront": (cloudfront, CLOUDFRONT_HEAD, ""),
    "IIS": (iis, IIS_HEAD, ""),
    "Classic Load Balancer": (classic_load_balancer, "", ""),
    "Application Load Balancer": (behind("h2 ", classic_load_balancer), "", ""),
    "Cloudflare": (cloudflare, "", "country_header = 'ClientCountry'"),
    "Traefik": (traefik, "", ""),
    "own JSON": (own_json, "", OWN_KEYS),
    "Apache's LogFormat": (apache, "", APACHE),
    "Docker": (in_docker(combined), DOCKER_HEAD, ""),
    "Traefik in Docker": (in_docker(traefik), "", ""),
    "own format in Docker": (in_docker(apache), "", APACHE),
    "syslog": (behind("Jun 11 12:00:00 web1 nginx[7]: ", combined), "", ""),
    "rsyslog": (behind("2024-06-01T12:00:00.1+02:00 web1 apache2: ", apache), "", APACHE),
    "RFC 5424": (behind("<190>1 2024-06-01T12:00:00Z web1 nginx 7 - - ", combined), "", ""),
    "RFC 5424 with data": (
        behind(f'<190>1 {STAMP} web1 nginx 7 - [a@1 b="]"][c@1] \ufeff', combined),
        "",
        "",
    ),
    "Kubernetes": (split_by_kubernetes, 9 * f"{STAMP} stderr F {ERROR}", ""),
    "kubectl": (behind("[pod/web-1/nginx] ", combined), 9 * f"[pod/web-1/nginx] {ERROR}", ""),
    "Compose": (behind("web-1  | ", combined), "web-1  | /docker-entrypoint.sh: ready\n", ""),
    "Docker with times": (behind(f"{STAMP} ", combined), "", ""),
    "Heroku": (
        behind(f"{STAMP} app[web.1]: ", combined),
        9 * f"{STAMP} heroku[router]: at=info\n",
        "",
    ),
    "Heroku's drain": (behind(f"83 <190>1 {STAMP} host app web.1 - ", combined), "", ""),
    "journald": (in_journald, "", ""),
    "CloudFront's JSON": (cloudfront_json, "", ""),
    "Traefik's text": (traefik_text, "", ""),
}
EXAMPLES = {
    "Google Cloud": google_cloud,
    "Azure": azure,
    "HAProxy": haproxy,
    "Envoy": envoy,
    "Fastly": fastly,
}


def sample(name):
    write, head, _ = SAMPLES[name]
    lines = [write(MIDNIGHT + timedelta(seconds=at), *rest) + "\n" for at, *rest in REQUESTS]
    return [head, *lines]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_same_views(tmp_path, cli, name):
    home = site_home(tmp_path, f"hosts = 'example.org'\n{SAMPLES[name][2]}\n", PAGES)
    result = cli(home, "ingest", "--kind", "access-log", log_of(home, sample(name)))
    assert "4 views, 0 bots" in result.output and ", 0 unreadable" in result.output
    assert "Warning" not in result.output
    assert flagged(home) == {("/café/", "DE"): 1, ("/faq/", "DE"): 1}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (line().replace("Jun", "Juni"), "line 3. Its field $time_local does not fit"),
        (line().replace("2024", "2999"), "line 3. Its time is"),
        (line(status="OK"), "line 3. Its field $status does not fit"),
        (line().partition(' "-"')[0] + "\n", "has no user agent"),
    ],
)
def test_a_refusal_names_the_line_and_the_field(tmp_path, cli, bad, words):
    home = site_home(tmp_path)
    log = log_of(home, [text.replace("\n", "\r\n") for text in covering([line(), *[bad] * 9])])
    result = cli(home, "ingest", "--kind", "access-log", log)
    assert result.code == 3 and words in result.output and "20.1.2.3" not in result.output


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("Traefik", "request_User-Agent", "other", "The log has no user agent"),
        ("CloudFront", "cs(User-Agent)", "other", "has no cs(user-agent)"),
        ("CloudFront", "\tHit", "", "line 3. It has more or fewer fields"),
        ("Cloudflare", "{", "[{", "line 1. It starts a JSON array"),
        ("Cloudflare", "}", "", "line 1. It is not valid JSON"),
        ("Cloudflare", "Edge", "", "line 1. It has no key ts for its time. See site.json_keys"),
    ],
)
def test_other_formats_say_what_is_wrong_too(tmp_path, cli, name, old, new, words):
    home = site_home(tmp_path, paths=PAGES)
    log = log_of(home, [text.replace(old, new) for text in sample(name)])
    result = cli(home, "ingest", "--kind", "access-log", log)
    assert result.code == 3 and words in result.output


def test_an_ascii_locale_and_many_zeros_at_the_start(tmp_path):
    home = site_home(tmp_path, paths=PAGES)
    log = log_of(home, ["\0" * (20 << 20), *sample("Traefik")])
    environment = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = run_process(command(home, "ingest", "--kind", "access-log", log), env=environment)
    assert result.code == 0 and flagged(home)["/café/", "DE"] == 1, result.output


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_manuals_options_for_init_read_other_formats(tmp_path, cli, name):
    (options,) = [code for code in code_in("logs.md", "sh") if code.startswith(f"# {name}")]
    write_site(tmp_path, PAGES)
    lines = [EXAMPLES[name](MIDNIGHT + timedelta(seconds=at), *rest) for at, *rest in REQUESTS]
    (log := tmp_path / "access.log").write_text("\n".join(lines))
    given = ["--site", "https://example.org/", "--pages", tmp_path / "sitemap.xml", "--logs", log]
    given += [
        "--geoip",
        tmp_path / "countries.mmdb",
        *shlex.split(options.replace("\\\n", ""), comments=True),
    ]
    assert cli(None, "init", "--home", tmp_path, *given).code == 0
    home = load_settings(tmp_path)
    assert ", 0 unreadable" in cli(home, "ingest", "--kind", "access-log", log).output
    assert flagged(home) == {("/café/", "DE"): 1, ("/faq/", "DE"): 1}


@pytest.mark.parametrize("name", ["Traefik", "Docker", "journald"])
def test_a_deeply_nested_line_is_one_unreadable_line(tmp_path, cli, name):
    home = site_home(tmp_path, paths=PAGES)
    nested = '{"a":' * 100_000 + "1" + "}" * 100_000 + "\n"
    result = cli(home, "ingest", "--kind", "access-log", log_of(home, [nested, *sample(name)]))
    assert result.code == 0 and ", 1 unreadable" in result.output

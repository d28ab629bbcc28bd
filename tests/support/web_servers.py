"""A real nginx and a real Apache on loopback. Each takes the client's address from a header."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.servers import free_port, is_listening, wait_until
from tools.local_airflow import CHECKOUT

_NGINX = """daemon off; master_process off; pid {folder}/pid; events {{}}
http {{
    types {{ text/html html; text/javascript js; application/json json; }}
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{
        listen 127.0.0.1:{port}; root {root}; access_log {folder}/access.log combined;
        set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;
    }}
}}"""
_CADDY = """{{
    admin off
    auto_https off
    storage file_system {folder}
}}
http://127.0.0.1:{port} {{
    bind 127.0.0.1
    root * {root}
    file_server
    log {{
        output file {root}/../logs/access.log {{
            roll_size 1MiB
        }}
    }}
}}"""
_APACHE = r"""ServerName example.org
Listen 127.0.0.1:{port}
PidFile {folder}/pid
ErrorLog {folder}/error.log
DocumentRoot {root}
RemoteIPHeader X-Forwarded-For
CustomLog {folder}/access.log "%v:%p %a %l %u %t \"%r\" %>s %O \"%{{Referer}}i\" \"%{{User-Agent}}i\""
"""  # noqa: E501


@contextmanager
def _running(conf, root, *command):
    port = free_port()
    with tempfile.TemporaryDirectory() as name:
        folder, log = Path(name), []
        (folder / "conf").write_text(conf.format(folder=folder, port=port, root=root))
        program = shutil.which(command[0]) or f"/usr/sbin/{command[0]}"
        if not Path(program).exists():
            pytest.skip(f"needs {command[0]}")
        with subprocess.Popen(
            [program, *command[1:], folder / "conf"],
            start_new_session=True,
            env=os.environ | {"XDG_CONFIG_HOME": name, "XDG_DATA_HOME": name},
        ) as server:
            try:
                wait_until(lambda: server.poll() is not None or is_listening(port), command[0], 30)
                yield f"http://127.0.0.1:{port}", log
            finally:
                server.terminate()
        (folder / "access.log").touch()
        log += (folder / "access.log").read_text().splitlines(keepends=True)


def nginx(root, more="", log_format=None):
    """Gives its address, and a list that holds the lines of its log once it has stopped."""
    conf = _NGINX.replace("set_real", more.replace("{", "{{").replace("}", "}}") + " set_real")
    if log_format:
        conf = conf.replace("log combined", "log own").replace(
            "server {", f"log_format own '{log_format}'; server {{", 1
        )
    return _running(conf, root, "nginx", "-e", "stderr", "-c")


def download_server(root):
    """nginx with the configuration that Compose uses."""
    conf = (CHECKOUT / "deploy/nginx.conf").read_text().replace("{", "{{").replace("}", "}}")
    for old, new in {
        "/tmp/": "{folder}/",
        "daemon off;": "daemon off; master_process off;",
        "access_log off": "access_log {folder}/access.log",
        "listen 8000": "listen 127.0.0.1:{port}",
        "/srv/public": "{root}",
    }.items():
        conf = conf.replace(old, new)
    return _running(conf, root, "nginx", "-e", "stderr", "-c")


def caddy(root):
    return _running(_CADDY, root, "caddy", "run", "--adapter", "caddyfile", "--config")


def apache(root):
    modules = "".join(
        f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"
        for name in ("mpm_prefork", "authz_core", "dir", "remoteip")
    )
    return _running(modules + _APACHE, root, "apache2", "-X", "-f")


def dated(lines, day):
    return [
        re.sub(r"\[\d\d/\w+/\d{4}:\d\d", f"[{day:%d/%b/%Y}:12", line, count=1) for line in lines
    ]

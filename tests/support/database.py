"""A PostgreSQL server on loopback, for Airflow."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.servers import free_port, wait_until
from tools.local_airflow import background

INITDB = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)


@contextmanager
def postgresql():
    """Gives the Airflow settings that use it."""
    as_user = (
        ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        if os.geteuid() == 0
        else []
    )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if as_user:
            shutil.chown(folder, "postgres")
        port, data, log = free_port(), f"{folder}/data", Path(folder) / "log"
        create = [INITDB, "-D", data, "-U", "airflow", "-A", "trust", "-E", "UTF8", "--no-locale"]
        subprocess.run([*as_user, *create], check=True, cwd=folder)
        serve = [str(INITDB.with_name("postgres")), "-D", data, "-h", "127.0.0.1", "-p", str(port)]
        with background([*as_user, *serve, "-k", folder, "-F"], log):
            wait_until(lambda: "ready to accept" in log.read_text(), "PostgreSQL", 60)
            url = f"postgresql+psycopg2://airflow@127.0.0.1:{port}/postgres"
            yield {"AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": url}

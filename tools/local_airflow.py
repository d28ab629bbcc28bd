"""An Airflow on SQLite and loopback that runs this checkout's DAGs."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from dp_pageviews.spark.java import use_suitable_java

CHECKOUT = Path(__file__).resolve().parent.parent
USER = "admin"
# Without --skip-serve-logs, the scheduler and the triggerer listen on every interface.
_SERVICES = {
    "api-server": [],
    "scheduler": ["--skip-serve-logs"],
    "triggerer": ["--skip-serve-logs"],
    "dag-processor": [],
}
_START_SECONDS = 240


class LocalAirflow:
    def __init__(
        self,
        folder: Path,
        home: Path | str,
        port: int = 8080,
        *,
        python: str = sys.executable,
        overrides: Mapping[str, str] | None = None,
    ) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self.url = f"http://127.0.0.1:{port}"
        self._python = python
        (folder / "config").mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("airflow_local_settings.py"), folder / "config")
        passwords = folder / "passwords.json"
        if not passwords.exists():
            passwords.write_text(json.dumps({USER: secrets.token_hex(8)}))
        self.password: str = json.loads(passwords.read_text())[USER]
        # A developer's own Airflow settings could point at a real database.
        use_suitable_java()  # spark-submit needs it in the environment.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("AIRFLOW")}
        self.environment = {
            **inherited,
            "PATH": f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}",
            "DP_PAGEVIEWS_HOME": str(home),
            "SPARK_LOCAL_IP": "127.0.0.1",
            "AIRFLOW_HOME": str(folder),
            "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[*]"}),
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(port),
            "AIRFLOW__API__BASE_URL": self.url,
            "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_hex(64),
            "AIRFLOW__CORE__DAGS_FOLDER": str(CHECKOUT / "dags"),
            "AIRFLOW__CORE__PLUGINS_FOLDER": str(CHECKOUT / "plugins"),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__PARALLELISM": "4",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": f"{USER}:admin",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(passwords),
            "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "300",
            "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "false",
            **(overrides or {}),
        }

    def start(self, *arguments: str) -> subprocess.Popen[str]:
        return subprocess.Popen(
            [self._python, "-m", "airflow", *arguments],
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *arguments: str) -> str:
        process = self.start(*arguments)
        output = process.communicate()[0]
        if process.returncode:
            raise RuntimeError(f"airflow {' '.join(arguments)} failed:\n{output[-3000:]}")
        return output

    def prepare(self) -> None:
        self.run("db", "migrate")
        self.run("pools", "import", str(CHECKOUT / "deploy/pools.json"))

    @contextmanager
    def running(self) -> Iterator[list[subprocess.Popen[bytes]]]:
        with ExitStack() as stack:
            services: list[subprocess.Popen[bytes]] = []
            for name, flags in _SERVICES.items():
                command = [self._python, "-m", "airflow", name, *flags]
                log = self.folder / f"{name}.log"
                services.append(stack.enter_context(background(command, log, *self.place_of(name))))
                # A task that starts before the API server listens fails without a log.
                if name == "api-server":
                    self._wait_for(services, "metadatabase")
            self._wait_for(services, "metadatabase", "scheduler", "triggerer", "dag_processor")
            yield services

    def place_of(self, service: str) -> tuple[Mapping[str, str], Path]:
        """Its environment and its working folder."""
        return self.environment, self.folder

    def _wait_for(self, services: list[subprocess.Popen[bytes]], *names: str) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._are_healthy(names):
            if time.monotonic() > deadline or any(s.poll() is not None for s in services):
                raise RuntimeError(f"Airflow did not start. Its logs are in {self.folder}.")
            time.sleep(0.5)

    def _are_healthy(self, names: tuple[str, ...]) -> bool:
        with (
            suppress(OSError),
            urllib.request.urlopen(f"{self.url}/api/v2/monitor/health", timeout=5) as reply,
        ):
            parts = json.load(reply)
            return all(parts[name]["status"] == "healthy" for name in names)
        return False


@contextmanager
def background(
    command: list[str],
    log: Path,
    environment: Mapping[str, str] | None = None,
    folder: Path | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a server for the length of the block, then end it and all that it started."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            command,
            env=environment,
            cwd=folder,
            stdout=output,
            stderr=output,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        family = []
        with suppress(psutil.NoSuchProcess):
            family = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        process.kill()
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()

"""`make compose` on a real engine. It needs ports 8080 and 8000, and uses a project of its own."""

import os
import re
import shutil
import subprocess
import uuid
from datetime import timedelta
from types import SimpleNamespace

import httpx
import pytest

from dp_pageviews.policy.eras import CURRENT, yesterday
from tests.support.airflow import Api
from tests.support.homes import run_process
from tests.support.lookup import table_of
from tests.support.servers import wait_until
from tools.local_airflow import CHECKOUT

HAS_DOCKER = shutil.which("docker") and not run_process(["docker", "info"]).code
pytestmark = [
    pytest.mark.extended,
    pytest.mark.timeout(3600),
    pytest.mark.skipif(not HAS_DOCKER, reason="needs Docker"),
]
UNITS = {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "B": 1}


class Stack:
    def __init__(self, folder):
        self.folder, self.project = folder, f"test{uuid.uuid4().hex[:8]}"
        is_plugin = not run_process(["docker", "compose", "version"]).code
        self._compose = ["docker", "compose"] if is_plugin else ["docker-compose"]

    def run(self, *command):
        named = {} if (self.folder / ".env").exists() else {"COMPOSE_PROJECT_NAME": self.project}
        result = run_process(command, cwd=self.folder, env=os.environ | named)
        assert result.code == 0, result.output
        return result.output

    def compose(self, *arguments):
        return self.run(*self._compose, *arguments)

    def api(self):
        settings = dict(line.split("=", 1) for line in (self.folder / ".env").read_text().split())
        return Api(
            SimpleNamespace(url="http://127.0.0.1:8080", password=settings["ADMIN_PASSWORD"])
        )

    def draws(self, day):
        ledger = f"/data/private/ledger/{day}"
        listed = self.compose("exec", "-T", "api-server", "sh", "-c", f"ls {ledger} || true")
        return re.findall(r"draw-\d+", listed)

    def memory(self):
        containers = self.compose("ps", "-q").split()
        used = self.run("docker", "stats", "--no-stream", "--format", "{{.MemUsage}}", *containers)
        return sum(float(n) * UNITS[unit] for n, unit in re.findall(r"(?m)^([\d.]+)(\w+)", used))


@pytest.fixture
def stack(tmp_path):
    for name in subprocess.check_output(["git", "ls-files"], cwd=CHECKOUT, text=True).splitlines():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / name, follow_symlinks=False)
    yield (stack := Stack(tmp_path))
    stack.compose("down", "--volumes")
    volumes = stack.run("docker", "volume", "ls", "--quiet", f"--filter=name={stack.project}_")
    stack.run("docker", "volume", "rm", *volumes.split())


def download(day):
    return (
        httpx.get(f"http://127.0.0.1:8000/{CURRENT.dataset}/{day}.tsv").raise_for_status().content
    )


def test_make_compose_twice_with_a_killed_scheduler_and_after_down_v(stack, browser):
    day, before = yesterday(), yesterday() - timedelta(days=1)
    output = stack.run("make", "compose")
    assert f"{day} is published" in output and "http://127.0.0.1:8080  (admin" in output
    first, secrets = download(day), (stack.folder / ".env").read_text()

    stack.run("make", "compose")
    api = stack.api()
    assert (stack.folder / ".env").read_text() == secrets and download(day) == first
    assert [run["state"] for run in api.runs()] == ["success"]

    with browser.new_page() as tab:
        tab.goto(f"http://127.0.0.1:8000/{CURRENT.dataset}/lookup.html")
        assert table_of(tab)
    runbook = httpx.get("http://127.0.0.1:8080/dp-pageviews/manual/runbook.md", headers=api.headers)
    assert "Backfilling" in runbook.text

    run, peak = api.trigger(CURRENT.dag_id, day=str(before)), 0
    wait_until(lambda: api.tasks(run)["aggregate"]["state"] == "running", "the Spark job")
    stack.compose("kill", "scheduler")
    stack.compose("start", "scheduler")
    while api.tasks(run)["aggregate"]["state"] not in ("success", "failed"):
        peak = max(peak, stack.memory())
    print(f"peak memory: {peak / 1e9:.1f} GB")
    assert api.finished(run) == "success" and api.tasks(run)["aggregate"]["try_number"] == 2
    assert stack.draws(before) == ["draw-1"] and download(before) and peak < 6e9

    stack.compose("down", "--volumes")
    volumes = [f"--volume={stack.project}_{name}:/{name}" for name in ("private", "public")]
    kept = (f"/private/ledger/{day}/draw-1/counts.tsv", f"/public/{CURRENT.dataset}/{day}.tsv")
    both = stack.run("docker", "run", "--rm", *volumes, "dp-pageviews:local", "cat", *kept)
    assert both == 2 * first.decode()

    for target in ("compose-real", "compose"):
        assert "for real data, so nothing is simulated" in stack.run("make", target)
        assert stack.draws(day) == []
    assert httpx.get(f"http://127.0.0.1:8000/{CURRENT.dataset}/{day}.tsv").status_code == 404
    assert both == stack.run("docker", "run", "--rm", *volumes, "dp-pageviews:local", "cat", *kept)

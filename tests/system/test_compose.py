"""What can be checked without a Docker engine."""

import os
import re
import shutil
import subprocess

import pytest
import yaml

from tests.support.homes import run_process
from tools.local_airflow import CHECKOUT

COMPOSE = CHECKOUT / "docker-compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_file_is_valid_and_needs_fresh_secrets(tmp_path):
    if not shutil.which("docker-compose"):
        pytest.skip("needs docker-compose")
    secrets = tmp_path / "env"
    check = ["docker-compose", "--file", COMPOSE, "--env-file", secrets, "config", "--quiet"]
    secrets.touch()
    assert "make-env.sh" in run_process(check).output
    no_engine = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none", "COMPOSE_PROJECT_NAME": "a"}
    one, other = (
        subprocess.check_output(["sh", CHECKOUT / "deploy/make-env.sh"], text=True, env=no_engine)
        for _ in range(2)
    )
    assert set(one.split()) & set(other.split()) == {"COMPOSE_PROJECT_NAME=a"}
    secrets.write_text(one)
    result = run_process(check)
    assert result.code == 0, result.output


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_checked_unprivileged_and_local(name):
    service = SERVICES[name]
    assert "healthcheck" in service or name == "init"
    if service["image"].startswith("dp-pageviews"):
        assert re.findall(r"(?m)^USER (.*)", (CHECKOUT / "Dockerfile").read_text()) == ["pageviews"]
    else:
        assert service["user"] in ("postgres", "nginx")
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    for key, value in service.get("environment", {}).items():
        assert "${" in value or not re.search("PASSWORD|SECRET|KEY|SQL", key)


def test_nginx_and_spark_see_only_what_they_need_and_cannot_write_it():
    assert SERVICES["downloads"]["volumes"][1:] == ["public:/srv/public:ro"]
    assert SERVICES["spark-worker"]["volumes"] == ["input:/data/input:ro"]


def test_the_image_has_the_tested_versions_and_no_development_tools():
    tested, shipped = (
        set((CHECKOUT / name).read_text().split())
        for name in ("requirements.txt", "deploy/requirements.txt")
    )
    assert shipped < tested
    assert not {pin.partition("==")[0] for pin in shipped} & {"pytest", "mypy", "ruff", "moto"}

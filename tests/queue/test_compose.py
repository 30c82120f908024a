"""docker-compose.yml and the Dockerfile, as far as they can be tried with no Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.harness import Server, free_port, wait_until
from tests.harness.installation import FITQ
from tests.harness.requests import quick_fit

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"


def compose_config(folder, **variables):
    """Run on a copy, so that a developer's own .env plays no part."""
    for command in (["docker-compose"], ["docker", "compose"]):
        if shutil.which(command[0]) and _succeeds([*command, "version"]):
            return subprocess.run(
                [*command, "--file", shutil.copy(COMPOSE, folder), "config", "--format", "json"],
                env={"PATH": os.environ["PATH"], "HOME": str(Path.home()), **variables},
                capture_output=True,
                text=True,
                check=False,
            )
    return pytest.skip("Docker Compose is not installed")


def _succeeds(command, **options):
    return subprocess.run(command, capture_output=True, check=False, **options).returncode == 0


def test_the_file_is_valid_and_publishes_only_the_api_on_loopback(tmp_path):
    outcome = compose_config(tmp_path, POSTGRES_PASSWORD="p@ss/word")
    assert (outcome.returncode, outcome.stderr) == (0, "")
    services = json.loads(outcome.stdout)["services"]
    published = [(name, p["host_ip"]) for name in services for p in services[name].get("ports", [])]
    assert published == [("api", "127.0.0.1")]
    assert {name for name in services if "healthcheck" not in services[name]} == {"migrate"}


def test_there_is_no_built_in_password(tmp_path):
    outcome = compose_config(tmp_path)
    assert outcome.returncode != 0
    assert "POSTGRES_PASSWORD" in outcome.stderr


def test_the_image_does_not_run_as_root():
    assert re.findall(r"^USER (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE) == ["10001"]


def test_the_commands_of_the_services_work_together(install):
    """Only addresses are changed, since here the servers share one machine."""
    site, port = install("redis+postgresql"), free_port()
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    places = {
        "postgres:5432/fitq": site.settings.database_url.partition("@")[2],
        "redis:6379": f"127.0.0.1:{site.redis.port}",
        "5432": str(site.postgres.port),
        "6379": str(site.redis.port),
        "8000": str(port),
    }
    programs = {"fitq": FITQ, "python": sys.executable}

    def here(text):
        return re.sub("|".join(places), lambda found: places[found[0]], str(text))

    def variables(name):
        return {key: here(value) for key, value in services[name].get("environment", {}).items()}

    def start(name, **options):
        program, *arguments = map(here, services[name]["command"])
        return site.start(*arguments, program=programs[program], **options, **variables(name))

    def healthy(name):
        _, program, *arguments = map(here, services[name]["healthcheck"]["test"])
        command = [programs.get(program, program), *arguments]
        return _succeeds(command, env=site.environment(**variables(name)))

    assert healthy("postgres")
    assert healthy("redis")
    assert start("migrate").popen.wait() == 0
    key = site.run("keys", "create", "admin", "--operator", **variables("migrate")).stdout.strip()
    assert not healthy("api")
    assert not healthy("worker")
    workers = [start("worker"), start("worker")]
    api = start("api", kind=Server).wait_until_listening()
    api.client.headers["Authorization"] = f"Bearer {key}"
    assert api.ended(api.submit(quick_fit()))["verdict"] == "good"
    wait_until(lambda: "\nfitq_workers 2.0" in api.client.get("/metrics").text)
    assert healthy("api")
    assert healthy("worker")
    assert [(process.stop(), process.family()) for process in (api, *workers)] == [(0, [])] * 3
    assert not site.settings.data_dir.exists()

"""`fitq serve`, from its start to its end."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.cases import check_case, load_cases
from tests.harness import Server, wait_until
from tests.harness.requests import quick_fit, slow_fit

pytestmark = pytest.mark.slow

CASES = {"enzyme-default", "enzyme-named", "hybrid-trace-lm", "hybrid-trace-qn"}


def test_worked_cases_hold_and_are_still_there_after_a_restart(site):
    server = site.serve()
    cases = [case for case in load_cases("worked") if case["id"] in CASES]
    jobs = [server.ended(server.submit(case["request"])) for case in cases]
    assert len(jobs) == len(CASES)
    assert (server.stop(), server.family()) == (0, [])
    assert [event for event in server.events() if event["level"] != "info"] == []
    server = site.serve(port=server.port)
    for case, job in zip(cases, jobs, strict=True):
        assert server.job(job["id"]) == job
        check_case(case["expect"], job["result"], server.iterations(job["id"]))


def test_ctrl_c_lets_short_work_finish_and_leaves_no_process(install):
    site = install(FITQ_SHUTDOWN_SECONDS=60)
    server = site.serve()
    job_id = server.submit(slow_fit(1))
    wait_until(lambda: server.job(job_id)["status"] == "running")
    server.family()
    os.killpg(server.pid, signal.SIGINT)
    assert (server.popen.wait(), server.family()) == (0, [])
    assert "Traceback" not in server.log
    assert [event["attempt"] for event in server.events(job_id, '"finished"')] == [1]


def test_sigterm_hands_back_long_work_and_answers_those_who_wait(install):
    site = install(FITQ_SHUTDOWN_SECONDS=0.1)
    server = site.serve()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(server.client.post, "/v1/fits?wait=60", json=slow_fit(60))
        wait_until(lambda: server.get("/v1/jobs", status="running")["items"])
        assert (server.stop(), server.family()) == (0, [])
    assert waiting.result().status_code == 202
    assert site.api().job(waiting.result().json()["id"])["status"] == "queued"


def test_a_client_that_stalls_in_its_headers_is_dropped_quietly(install):
    server = install().api()
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as stalled:
        stalled.sendall(b"GET /healthz HTTP/1.1\r\nHo")
        assert stalled.recv(1) == b""
    assert [event for event in server.events() if event["level"] != "info"] == []


def test_no_process_outlives_a_killed_supervisor(install):
    server = install().serve()
    server.ended(server.submit(quick_fit()))
    server.stop(signal.SIGKILL)
    wait_until(lambda: not server.family(), "the orphans to stop")


def test_it_runs_where_processes_are_spawned_as_on_macos(install):
    script = (
        "import multiprocessing, fitq.service.cli; multiprocessing.set_start_method('spawn'); "
        "fitq.service.cli.main(['serve', '--port', '0', '--workers', '1'])"
    )
    server = install().start("-c", script, kind=Server, program=sys.executable)
    server.wait_until_listening()
    assert server.ended(server.submit(quick_fit()))["verdict"] == "good"
    assert server.stop() == 0
    wait_until(lambda: not server.family(), "every process to end")


def test_a_taken_port_is_said_plainly(install):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = install().run("serve", "--port", port)
    (line,) = outcome.stderr.splitlines()
    assert f"port {port} on 127.0.0.1 is already in use" in line
    assert (outcome.returncode, outcome.stdout) == (1, "")


@pytest.mark.parametrize(
    ("arguments", "variables", "words"),
    [
        (["--host", "0.0.0.0"], {}, "fitq keys create"),
        ([], {"FITQ_LEASE_SECONDS": "soon"}, "FITQ_LEASE_SECONDS must be a number"),
        (["--data-dir", "/dev/null/fitq"], {}, "/dev/null/fitq"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(install, arguments, variables, words):
    outcome = install().run("serve", "--port", 0, *arguments, **variables)
    (line,) = outcome.stderr.splitlines()
    assert (outcome.returncode, words in line) == (1, True), line


@pytest.mark.parametrize("command", [[], ["serve"], ["worker"], ["keys", "create"]])
def test_help_loads_no_large_library(command):
    script = "from fitq.service.cli import main; main()"
    arguments = [sys.executable, "-X", "importtime", "-c", script, *command, "--help"]
    outcome = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in outcome.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "sqlalchemy", "celery", "flask"}


def test_keys_work_at_once_and_logs_join_a_request_to_its_job_without_them(install):
    site = install(FITQ_LOG_LEVEL="DEBUG")
    server = site.serve()
    (key,) = site.run("keys", "create", "ann").stdout.splitlines()
    assert server.client.get("/v1/jobs").status_code == 401
    server.client.headers.update({"Authorization": f"Bearer {key}", "X-Request-Id": "r-7"})
    job_id = server.ended(server.submit(quick_fit()))["id"]
    assert server.events(job_id, "accepted")[0]["request_id"] == "r-7"
    assert wait_until(lambda: server.events(job_id, '"finished"'))[0]["verdict"] == "good"
    assert site.run("keys", "revoke", "ann").returncode == 0
    assert server.client.get("/v1/jobs").status_code == 401
    listing = site.run("keys", "list").stdout
    assert "revoked" in listing
    stored = b"".join(file.read_bytes() for file in site.settings.data_dir.iterdir())
    assert key not in listing + server.log + stored.decode("latin-1")


def test_old_jobs_are_deleted_when_retention_is_set(install):
    server = install().serve(FITQ_RETENTION_DAYS=0.2 / 86_400)
    running, ended = server.submit(slow_fit(60)), server.submit(quick_fit())
    server.client.post(f"/v1/jobs/{ended}/cancel")
    wait_until(lambda: server.client.get(f"/v1/jobs/{ended}").status_code == 404)
    assert server.job(running)["finished_at"] is None


def test_the_queue_outlives_the_deletion_of_its_broker(install):
    site = install(FITQ_SPARE_WORKERS=0)
    api, worker = site.api(), site.worker()
    for doomed in ("broker.sqlite", "broker.sqlite*"):
        api.ended(api.submit(quick_fit()))
        for file in site.settings.data_dir.glob(doomed):
            file.unlink()
        psutil.Process(worker.events("ready for jobs", '"fits"')[-1]["pid"]).kill()
        assert api.ended(api.submit(quick_fit()))["status"] == "finished"

"""`fitq fit` as a process of its own: with a server, in a terminal, and under Ctrl-C."""

import json
import os
import pty
import select
import signal
import socket
import subprocess
import sys
from functools import partial

import pytest

from tests.files.reading import SAMPLES
from tests.harness.installation import FITQ
from tests.harness.processes import PATIENCE

DECAY = ("--model", "a*exp(-k*x) + c")
ENDLESS = (
    "--start a=1 --start k=1 --start c=1 --method gradient_descent --max-iterations 1000000 "
    "--option line_search=false --option learning_rate=1e-10 "
    "--option gtol=0 --option xtol=0 --option ftol=0"
)


@pytest.fixture(scope="module")
def server(install_for_module):
    installation = install_for_module()
    server = installation.serve()
    server.key = installation.run("keys", "create", "bench").stdout.strip()
    server.client.headers["Authorization"] = f"Bearer {server.key}"
    server.flags = ("--server", server.url, "--key", server.key)
    return server


def newest_job(server):
    return server.client.get("/v1/jobs?limit=1").json()["items"][0]


@pytest.mark.parametrize("name", ["workbook.xlsx", "missing-marks.csv"])
def test_a_server_gives_the_report_and_the_plot_of_a_local_fit(fitq, server, tmp_path, name):
    arguments = ("fit", SAMPLES / name, *DECAY, "--bounds", "k=0:inf", "--name", "run 7")
    local = fitq(*arguments, "--plot", "local.svg")
    remote = fitq(*arguments, "--plot", "remote.svg", *server.flags)
    assert (remote.exit_code, remote.output) == (0, local.output)
    served = server.client.get(f"/v1/jobs/{newest_job(server)['id']}/plot.svg").content
    assert served == (tmp_path / "remote.svg").read_bytes()


def test_a_json_request_is_sent_as_it_is(fitq, server):
    request = json.dumps({"model": {"residuals": ["a^3 = 8"]}, "tags": ["roots"]})
    done = fitq("fit", "-", "--json", *server.flags, stdin=request)
    assert json.loads(done.stdout)["parameters"]["a"]["value"] == pytest.approx(2)
    assert newest_job(server)["tags"] == ["roots"]


def test_a_missing_key_exits_with_3(fitq, server):
    done = fitq("fit", SAMPLES / "clean.csv", *DECAY, "--server", server.url)
    assert done.exit_code == 3
    assert "needs an API key" in done.stderr


def test_an_unreachable_server_exits_with_3(fitq):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        done = fitq("fit", SAMPLES / "clean.csv", *DECAY, "--server", address)
    assert done.exit_code == 3
    assert f"Cannot reach http://{address}" in done.stderr


@pytest.mark.parametrize("remote", [False, True])
def test_a_terminal_shows_progress_and_ctrl_c_ends_the_fit(server, remote):
    screen, terminal = pty.openpty()
    command = [FITQ, "fit", SAMPLES / "clean.csv", *DECAY, *ENDLESS.split(), *server.flags * remote]
    # A shell's background job ignores Ctrl-C, and would pass that on.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, preexec_fn=heed)
    try:
        shown = b""
        while b"Fitting" not in shown:
            assert select.select([screen], [], [], PATIENCE)[0], shown
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE)[0] == b""
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)
    assert process.returncode == 130
    if remote:
        job = server.client.get(f"/v1/jobs/{newest_job(server)['id']}?wait=30").json()
        assert job["status"] == "cancelled"


def test_a_narrow_locale_still_gets_a_report():
    done = subprocess.run(
        [FITQ, "fit", "-", "--model", "linear"],
        input="時間,Größe\n0,1.1\n1,2.9\n2,5.1\n".encode(),
        env=os.environ | {"PYTHONIOENCODING": "latin-1"},
        capture_output=True,
        check=True,
    )
    assert "'Größe' against".encode("latin-1") in done.stdout
    assert done.stderr == b""


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from fitq.service.cli import main;"
        "main(['fit', '--help'], standalone_mode=False);"
        "sys.exit(', '.join({'numpy', 'matplotlib', 'flask'} & sys.modules.keys()) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--model" in done.stdout

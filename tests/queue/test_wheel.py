"""What `pip install` gives a user, run from a folder that holds none of the source."""

import re
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.harness import Server
from tests.harness.requests import quick_fit

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def run(*command):
    outcome = subprocess.run(command, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


def test_the_wheel_serves_from_any_folder(install, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        tops = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
    assert tops == {"solver", "fitq", "service", "worker", "migrations"}

    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    run(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    # The libraries are borrowed. The editable fitq is not: a folder named here has no .pth read.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert str(home) in run(python, "-I", "-c", "import service; print(service.__file__)")

    arguments = ("serve", "--port", 0, "--workers", 1)
    server = install().start(*arguments, kind=Server, program=home / "bin" / "fitq")
    server.wait_until_listening()
    assert server.ended(server.submit(quick_fit()))["verdict"] == "good"
    for page in ("/", "/docs"):
        text = server.client.get(page).raise_for_status().text
        assets = re.findall(r'(?:src|href)="([^"]+\.(?:js|css))[?"]', text)
        assert assets
        for asset in assets:
            server.client.get(asset).raise_for_status()

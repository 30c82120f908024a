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
FIT = "import fitq; fitq.fit('a*x', [1, 2, 3], [2.1, 3.9, 6.0])"


def run(*command):
    outcome = subprocess.run(command, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


def build(source, folder, *kinds):
    run(sys.executable, "-m", "build", *kinds, "--no-isolation", "--outdir", folder, source)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        return wheel, {name for name in archive.namelist() if ".dist-info" not in name}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the files as they stand, checked out as on Windows: links become text."""
    origin, clone = tmp_path_factory.mktemp("origin"), tmp_path_factory.mktemp("clone")
    git = ("git", "--git-dir", origin, "--work-tree", ROOT)
    run("git", "init", "--bare", origin)
    run(*git, "add", "--all")
    run(*git, "-c", "user.name=fitq", "-c", "user.email=fitq@localhost", "commit", "-m", "All")
    run("git", "clone", "--config", "core.symlinks=false", origin, clone)
    assert (clone / "fitq" / "solver").is_file()
    return clone


def test_every_build_holds_the_same_files_under_one_name(clone, tmp_path):
    _, names = build(ROOT, tmp_path / "links", "--wheel")
    assert {name.split("/")[0] for name in names} == {"fitq"}
    assert {"fitq/solver/version.py", "fitq/service/dashboard/examples/enzyme.json"} <= names
    assert build(clone, tmp_path / "no-links", "--wheel")[1] == names
    assert build(ROOT, tmp_path / "through-an-sdist")[1] == names


def test_a_checkout_without_links_fits(clone):
    script = f"import sys; sys.path.insert(0, {str(clone)!r}); {FIT}; print(fitq.solver.__file__)"
    assert str(clone / "solver") in run(sys.executable, "-I", "-c", script)


def test_an_install_from_git_serves_and_leaves_an_applications_names_alone(
    clone, install, tmp_path
):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    # The libraries are borrowed. The editable fitq is not: a folder named here has no .pth read.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(python, "-I", "-m", "pip", "install", *options, f"git+{clone.as_uri()}")

    application = tmp_path / "application"
    (application / "service").mkdir(parents=True)
    for name in ("solver.py", "worker.py", "migrations.py", "service/orders.py"):
        (application / name).touch()
    (application / "main.py").write_text(
        f"import migrations, service.orders, solver, worker; {FIT}; print(fitq.__file__)"
    )
    assert str(home) in run(python, "-E", application / "main.py")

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

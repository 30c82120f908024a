"""The examples in the README and the manual run as written, and their links lead somewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ROUTES = {"batch": "batches", "comparison": "comparisons"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def server(install_for_module):
    return install_for_module().serve()


@pytest.fixture
def run(server, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(command, script):
        done = subprocess.run(
            [*command, script.replace("http://127.0.0.1:8000", server.url)],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout

    return run


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("sh", "python") if blocks(page, language)],
    ids=lambda each: getattr(each, "name", each),
)
def test_the_examples_of_a_page_run(run, page, language):
    shell = ["bash", "-e", "-o", "pipefail", "-c"]
    run(shell if language == "sh" else [sys.executable, "-c"], "\n".join(blocks(page, language)))


def test_the_readme_shows_the_real_answer(run):
    def check(shown, real):
        if isinstance(shown, dict):
            for key, part in shown.items():
                check(part, real[key])
        elif isinstance(shown, list):
            for part, other in zip(shown, real, strict=True):
                check(part, other)
        elif isinstance(shown, str):
            assert real.startswith(shown.removesuffix(" …"))
        else:
            assert real == pytest.approx(shown, abs=6e-6)

    readme = ROOT / "README.md"
    check(
        json.loads(blocks(readme, "json")[0]),
        json.loads(run(["bash", "-c"], blocks(readme, "sh")[0])),
    )


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.json")), ids=lambda p: p.stem
)
def test_a_ready_request_is_fitted(server, example):
    route = ROUTES.get(example.stem.partition("-")[0], "fits")
    job = server.client.post(f"/v1/{route}?wait=60", json=json.loads(example.read_text())).json()
    assert job["status"] == "finished"
    assert job["result"].get("verdict") != "failed"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]

import os

import pytest
from click.testing import CliRunner

from fitq.service.cli import main


@pytest.fixture
def fitq(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and give click's result."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FITQ_")]:
        monkeypatch.delenv(name)

    def run(*arguments, stdin=None):
        return CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)

    return run

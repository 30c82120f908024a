import pytest

from fitq.solver.compiled import compiler
from fitq.solver.compiled.kernel import Sweep


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(compiler, "_BREAK_EVEN", 0)


@pytest.fixture
def kernel_calls(monkeypatch):
    """A list that grows with each call of a kernel."""
    calls, run = [], Sweep._run
    monkeypatch.setattr(Sweep, "_run", lambda *given: (calls.append(given[1]), run(*given)))
    return calls

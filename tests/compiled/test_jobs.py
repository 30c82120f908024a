"""Which jobs are compiled, and that nothing but the request decides their results."""

import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.curves import FAMILIES
from fitq import fit, fit_batch
from fitq.solver.compiled import compiler, engine

PEAK = FAMILIES[0]


def curve(rows):
    x = PEAK.grid(rows)
    return {"x": x, "y": PEAK.curves(1, x)[0]}


def batch(count):
    return {"x": PEAK.x, "y": PEAK.curves(count)}


@pytest.mark.parametrize(
    ("rows", "options", "compiled"),
    [
        (50, {}, True),
        (200_000, {"method": "lm"}, False),
        (1_000_000, {"method": "lm"}, True),
        (800, {"intervals": "bootstrap", "time_limit": 0.01}, False),
        (800, {"intervals": "bootstrap", "method": "lm"}, True),
    ],
)
def test_only_work_that_repays_it_is_compiled(rows, options, compiled, kernel_calls):
    fit(PEAK.expression, curve(rows), parameters=PEAK.start, search="never", **options)
    assert bool(kernel_calls) is compiled


def test_a_small_job_is_not_compiled_because_its_kernel_is_at_hand(kernel_calls):
    before = fit_batch(PEAK.expression, batch(20), parameters=PEAK.start, method="lm")
    fit_batch(PEAK.expression, batch(8000), parameters=PEAK.start)
    assert kernel_calls
    kernel_calls.clear()
    after = fit_batch(PEAK.expression, batch(20), parameters=PEAK.start, method="lm")
    assert not kernel_calls
    np.testing.assert_equal(after.table(), before.table())


def varied(**columns):
    return curve(45) | columns


WIGGLE = np.sin(np.arange(45.0) ** 2) / 50
KINDS = {
    "plain": {},
    "no start": {"parameters": None},
    "robust": {"loss": "cauchy"},
    "proportional": {"noise": "proportional"},
    "profile": {"intervals": "profile"},
    "bootstrap": {"intervals": "bootstrap"},
    "hybrid": {"method": "hybrid"},
    "differences": {"jacobian": "finite_difference"},
    "weights": {"data": varied(sigma=np.linspace(0.05, 0.1, 45))},
    "prior": {"parameters": PEAK.start | {"b": {"initial": 1, "prior": {"mean": 1, "sigma": 0.1}}}},
    "groups": {
        "data": varied(group=["A", "B", "C"] * 15),
        "parameters": PEAK.start | {"h": {"initial": 5, "per_group": True}},
    },
    "complex": {
        "model": "r/(1 + 1j*x*t)",
        "data": varied(y=3 / (1 + 2j * PEAK.grid(45)) + WIGGLE + 1j * WIGGLE[::-1]),
        "parameters": {"r": 2, "t": 1},
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_compiled_fit_reaches_numpys_result(kind, request, kernel_calls):
    given = {"model": PEAK.expression, "data": varied(), "parameters": PEAK.start} | KINDS[kind]
    with patch.object(compiler, "_UNNOTICED", 0):
        expected = fit(**given)
    assert not kernel_calls
    request.getfixturevalue("always_compiled")
    found = fit(**given)
    assert kernel_calls
    assert found.verdict == expected.verdict
    assert found.values == pytest.approx(expected.values, rel=1e-6)
    assert found.stderr == pytest.approx(expected.stderr, rel=1e-4)


def test_other_names_and_fixed_values_need_no_other_kernel(monkeypatch):
    x = np.linspace(1, 2, 30)
    data = {"x": x, "y": 3 * np.exp(-x) + 0.75}
    fit("a*exp(-k*x) + 0.5", data, parameters={"a": 1, "k": 2})
    monkeypatch.setattr(engine, "_compile", None)
    found = fit("b*exp(-m*x) + 0.75", data, parameters={"b": 1, "m": 2})
    assert found.values == pytest.approx({"b": 3, "m": 1})


@pytest.mark.usefixtures("always_compiled")
def test_no_name_of_the_users_reaches_the_generated_code(monkeypatch):
    texts, module = [], engine._module
    monkeypatch.setattr(engine, "_CACHE", engine._Cache())
    monkeypatch.setattr(engine, "_module", lambda code: texts.append(module(code)) or texts[-1])
    x = np.linspace(1, 2, 30)
    data = {"secret column": x, "y": 3 * x**2 + np.sin(50 * x) / 100}
    fit("secret_size*`secret column`^secret_power", data, parameters={"secret_power": 1})
    assert texts
    assert not any("secret" in text for text in texts)


@pytest.mark.slow
def test_numpy_serves_where_llvmlite_cannot_be_loaded():
    program = """
import sys
sys.modules["llvmlite"] = None
import numpy as np
from fitq import fit
from fitq.solver.compiled import compiler, engine
x = np.linspace(0, 5, 1_000_000)
y = 2 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.01, len(x))
result = fit("a*exp(-k*x)", {"x": x, "y": y}, parameters={"a": 1, "k": 2})
print(engine._compiler(), result.verdict, round(result.values["k"], 2))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["None", "good", "1.0"], done.stderr

"""The compiled steps of `auto` beside NumPy's, which are the reference."""

from unittest.mock import patch

import numpy as np
import pytest

from fitq import fit
from fitq.solver.compiled import compiler
from fitq.solver.history import MOST_ENTRIES, Frame, Trace
from fitq.solver.methods import schedule

X = np.linspace(0.1, 6, 37)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))
DECAY, Y = "a*exp(-k*x) + c", 3 * np.exp(-0.9 * X) + 0.5 + NOISE
START = {"a": 1, "k": 3, "c": 0}
CASES = {
    "rejected steps": (DECAY, Y, {"a": 0.1, "k": 9, "c": 0}, {}),
    "a bound": (DECAY, Y, START | {"k": {"initial": 3, "min": 1.2}}, {}),
    "three rows": (DECAY, np.where(np.arange(len(X)) % 18, np.nan, Y), START, {}),
    "counts": (DECAY, np.round(40 * Y), {"a": 50, "k": 2, "c": 5}, {"noise": "poisson"}),
    "a loss": (DECAY, Y + (X[9] == X), START | {"k": 1}, {"loss": "huber", "loss_scale": 0.05}),
    "few iterations": (DECAY, Y, START, {"max_iterations": 3}),
    "extreme units": ("a*exp(-k*x - 400) + c", Y, START | {"a": 1e174}, {}),
    "an infinite slope": ("sqrt(a)*exp(-k*x) + c", Y, START | {"a": {"initial": 0, "min": 0}}, {}),
    "nearly singular": ("a*exp(-k*(x + 1e-4*x^2)) + b*exp(-k*x)", Y, {"a": 1, "k": 1, "b": 1}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_take_the_same_steps_to_the_same_end(case):
    model, y, start, options = CASES[case]
    with patch.object(schedule, "run_natively", wraps=schedule.run_natively) as spy:
        found = fit(model, X, y, parameters=start, search="never", **options)
    assert spy.called
    with patch.object(compiler, "_UNNOTICED", 0):
        expected = fit(model, X, y, parameters=start, search="never", **options)
    assert found.verdict == expected.verdict
    assert found.values == pytest.approx(expected.values, rel=1e-6)
    for ours, theirs in zip(found.history[:5], expected.history[:5], strict=True):
        assert (ours["step"], ours["accepted"]) == (theirs["step"], theirs["accepted"])
        for name in ("iteration", "trial", "cost", "damping", "gain_ratio"):
            assert (ours[name] or 0) == pytest.approx(theirs[name] or 0, rel=1e-5, abs=1e-12)


def test_a_parameter_that_the_others_span_is_not_identified():
    found = fit("a*b*exp(-k*x)", X, Y - 0.5, parameters={"a": 1, "b": 2, "k": 3})
    best = fit("a*exp(-k*x)", X, Y - 0.5, parameters={"a": 1, "k": 3})
    assert found.values["a"] * found.values["b"] == pytest.approx(best.values["a"], rel=1e-8)
    assert "not_identifiable" in [warning.code for warning in found.warnings]


def test_a_very_long_history_is_thinned_evenly():
    trace, steps, x = Trace(), MOST_ENTRIES // 10, np.zeros((MOST_ENTRIES // 10, 1))
    for first in range(0, 500 * steps, steps):
        trace.add(Frame(np.zeros(steps, int), first + np.arange(steps), 1, True, x, x, *x.T, *x.T))
    gaps = np.diff(trace.table().iteration)
    assert len(gaps) <= MOST_ENTRIES
    assert gaps.max() <= 128

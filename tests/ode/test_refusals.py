"""What a system refuses, and how it stops."""

import threading

import numpy as np
import pytest

from benchmarks.ode_systems import TUNING
from fitq import InputError, fit, fit_batch
from fitq.solver.errors import Cancelled
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.ode import integrator
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

NAN = np.nan
DATA = {"t": [0.0, 1, 2, 3, 4], "y": [5.0, 3.1, 1.8, 1.1, 0.7]}
DOSED = "dy/dt = -k*y; y(0) = 0; y += amt"


@pytest.mark.parametrize(
    ("model", "more", "words"),
    [
        ("dy/dt = -k*y; y(1.5) = a", {}, "before the initial time, 1.5, in rows 1 and 2"),
        ("dy/dt = -k*y; dy/dt = k", {}, "'y'.* two rates"),
        ("dA/dt = -k*A; dB/dt = k*A", {"y": None, "u": [1, 2, 3, 4, 5]}, "observed"),
        (DOSED, {"amt": [np.inf, 0, 0, 0, 0]}, "'amt' is infinite in row 1"),
        (DOSED, {"amt": [5, 1, 0, 0, 0], "t": [0, NAN, 2, 3, 4]}, "has no time in row 2"),
        (
            DOSED,
            {"amt": [5, 0, 0, 0, 0], "t": [-1, 1, 2, 3, 4], "y": [NAN, 3, 2, 1, 1]},
            "dose into 'y' is before the initial time, 0, in row 1",
        ),
        (
            f"{DOSED}*kg",
            {"amt": [5, NAN, 5, NAN, NAN], "kg": [70, NAN, NAN, NAN, NAN]},
            "only some of 'amt' and 'kg' in row 3",
        ),
        ("dy/dt = u - k*y", {"u": [NAN] * 5}, "'u' has no value"),
        ("dy/dt = -k*y; y(0) = c", {"c": [5, 5, NAN, 6, 5]}, "'c' is in an initial value.* row 4"),
        ("dy/dt = interp(u, t - d) - k*y", {"u": [1, 2, 3, 4, 5]}, "interp"),
        ("dA/dt = -k*A; y = convolve(A, u)", {"u": [1, 2, 3, 4, 5]}, "convolve"),
        ("dy/dt = -k*y;" + ";".join(f"dA{i}/dt = y" for i in range(50)), {}, "at most 50 states"),
        ("dy/dt = k*y*log(-y); y(0) = 1", {}, "not finite"),
    ],
)
def test_refusals(model, more, words):
    data = {name: cells for name, cells in (DATA | more).items() if cells is not None}
    with pytest.raises(InputError, match=words):
        fit(model, data)


def test_rows_before_the_start_may_be_left_out():
    result = fit("dy/dt = -k*y; y(1) = a", DATA, select={"where": "t >= 1"})
    assert result.values["a"] == pytest.approx(3.1, rel=0.02)


def test_a_flawed_subject_does_not_stop_its_batch():
    data = {"id": list("aaaaabbbbb"), "t": [0, 1, 2, 3, 4, -1, 1, 2, 3, 4], "y": DATA["y"] * 2}
    result = fit_batch("dy/dt = -k*y; y(0) = a", data, columns={"group": "id"})
    assert list(result.verdict) == ["good", "failed"]


def test_a_start_that_explodes_is_left_behind():
    t = np.linspace(0, 4, 12)
    result = fit("dy/dt = k*y^2; y(0) = 1", {"t": t, "y": 1 / (1 - 0.2 * t)}, parameters={"k": 3})
    assert result.values["k"] == pytest.approx(0.2)


@pytest.fixture
def long_cost():
    """One evaluation of many members, of which each takes all the steps that it may."""
    model = "dy/dt = v; dv/dt = -w^2*y; y(0) = 1; v(0) = 0"
    problem = plan_fit(Request.from_dict({"model": model, "data": DATA}, Limits())).problem
    points = np.linspace(1900, 2000, 200)[:, None]
    return lambda: problem.objective.cost(points, np.zeros(len(points), dtype=np.intp))


def test_cancellation_holds_inside_an_integration(long_cost):
    class Cancelling(Monitor):
        def cancelled(self):
            return True

    with Watch.start(Cancelling(), 60).active(), pytest.raises(Cancelled):
        long_cost()


def test_the_deadline_holds_inside_an_integration(long_cost, monkeypatch):
    monkeypatch.setattr(integrator, "_GRACE_FOR_MANY", 0.0)
    with Watch.start(None, 0).active():
        cut = long_cost()
    assert np.isfinite(cut[0])
    assert np.isinf(cut[-1])
    assert np.isfinite(long_cost()).all()


def test_threads_share_a_system():
    experiment, results = TUNING[1], {}

    def work(seed):
        results[seed] = fit(experiment.model, experiment.data(seed % 2), seed=0).values

    threads = [threading.Thread(target=work, args=[seed]) for seed in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results[0] == results[2] != results[1] == results[3]

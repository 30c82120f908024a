"""A system's fit ends soon after its time limit. A busy machine adds nothing to processor time."""

import time

import numpy as np
import pytest

import fitq
from fitq.solver.ode import integrator

T = np.linspace(0, 10, 40)
DATA = {"t": T, "y": 5 * np.exp(-0.3 * T), "dose": [None, 1] + [None] * 38}
STEPS = "+".join(f"(A>{level})" for level in range(900))
SYSTEMS = {
    "by Python": "dA/dt = -k*A*besselj(0, w*t) + b*sin(300*t); A(0) = a; y = A",
    "conditions": f"dA/dt = b*({STEPS})/1000 - k*A; A(0) = a; y = A",
    "both": f"dA/dt = b*({STEPS})/1000 - k*A*gamma(1 + t); A += 1000*dose; y = A/1000",
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_slow_system_stops_in_time_and_is_not_blamed(name):
    fit, began = fitq.fit, time.process_time()
    result = fit(SYSTEMS[name], DATA, time_limit=0.2)
    assert time.process_time() - began < 3
    assert any("time ran out" in each["message"] for each in result.to_dict()["warnings"])


def test_the_curves_of_a_batch_are_not_blamed_either():
    curves = fitq.fit_batch(SYSTEMS["by Python"], {"t": T, "y": [DATA["y"]] * 3}, time_limit=0.2)
    assert curves.table()["reasons"] == [None] * 3


def test_a_slow_system_leaves_time_for_the_other_models_of_a_comparison(monkeypatch):
    monkeypatch.setattr(integrator, "_GRACE_FOR_ONE", 0)
    monkeypatch.setattr(integrator, "_GRACE_FOR_MANY", 0)
    data = {"t": T, "y": DATA["y"] + 0.01 * np.sin(T * T)}
    ranking = fitq.compare([SYSTEMS["by Python"], *["a*exp(-k*t)"] * 9], data, time_limit=3).ranking
    assert ranking[0]["rss"] < 0.01

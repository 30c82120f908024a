"""Which pairs of a comparison are tested, and the F test itself."""

import numpy as np
import pytest
from scipy import stats

from fitq import compare

X = np.linspace(0.2, 10, 40)
NOISE = np.random.default_rng(0).normal(0, 0.03, len(X))
DECAYS = {"x": X, "y": 3 * np.exp(-2 * X) + 2 * np.exp(-0.3 * X) + 0.5 + NOISE}
RISE = {"x": X, "y": 4 * X**1.3 / (2 + X**1.3) + NOISE}
PEAKS = {"x": X, "y": 3 * np.exp(-((X - 3) ** 2)) + np.exp(-((X - 7) ** 2) / 2) + 0.05 * X + NOISE}
TWO = "a*exp(-k*x) + b*exp(-q*x) + c"


def given(expression, **parameters):
    return {"expression": expression, "parameters": parameters}


NESTED = {
    "a fixed parameter": (DECAYS, given(TWO, c={"initial": 0.4, "fixed": True}), TWO),
    "a tied parameter": (DECAYS, given(TWO, k={"expression": "5*q"}), TWO),
    "an added constant": (DECAYS, "a*exp(-k*x)", "a*exp(-k*x) + c"),
    "an added term": (DECAYS, "a*exp(-k*x) + c", TWO),
    "an added term under other names": (DECAYS, "A*exp(-x/tau) + y0", TWO),
    "an exponent of 1": (RISE, "michaelis_menten", "hill"),
    "an asymmetry of 1": (RISE, "logistic4", "logistic5"),
    "a higher degree": (RISE, "a + b*x", {"name": "polynomial", "degree": 3}),
    "a second peak": (
        PEAKS,
        "gaussian(x, h, m, s) + c",
        "gaussian(x, h1, m1, s1) + gaussian(x, h2, m2, s2) + c + d*x",
    ),
}
UNNESTED = {
    "another form": (RISE, "V*x/(K + x)", "a*(1 - exp(-k*x)) + c"),
    "a limit": (RISE, "a + b*x", "a*exp(-k*x) + c"),
    "as many parameters": (DECAYS, "a*exp(-k*x)", "a*exp(-x/tau)"),
    "a close imitation": (RISE, "V*x/(K + x)", {"name": "polynomial", "degree": 6}),
    "a value that is out of bounds": (
        DECAYS,
        "a*exp(-k*x) + b*exp(-q*x)",
        given(TWO, c={"min": 0.1}),
    ),
    "other fixed values": (
        DECAYS,
        given("a*exp(-k*x) + c", c={"initial": 0.4, "fixed": True}),
        given(TWO, c={"initial": 0.5, "fixed": True}, k={"min": 0.01}, q={"min": 0.01}),
    ),
}


@pytest.mark.parametrize("case", NESTED)
def test_a_nested_pair_gets_the_f_test_of_rs_anova(case):
    data, simpler, fuller = NESTED[case]
    found = compare([fuller, simpler], data, noise="normal")
    (large, small) = (member.statistics for member in found.members)
    extra = small["dof"] - large["dof"]
    ratio = ((small["rss"] - large["rss"]) / extra) / (large["rss"] / large["dof"])
    assert found.to_dict()["tests"] == [
        {
            "simpler": 1,
            "fuller": 0,
            "statistic": pytest.approx(ratio),
            "dof": [extra, large["dof"]],
            "p_value": pytest.approx(stats.f.sf(ratio, extra, large["dof"])),
        }
    ]


@pytest.mark.parametrize("case", UNNESTED)
def test_a_pair_that_is_not_nested_gets_no_test(case):
    data, *models = UNNESTED[case]
    found = compare(models, data)
    assert all(member.converged for member in found.members)
    assert found.tests == []


def test_a_fuller_model_that_missed_its_minimum_gets_no_test():
    peak = "h*exp(-(x - m)^2)"
    models = [given(peak, m=3), given(f"{peak} + c", m=7)]
    found = compare(models, PEAKS, search="never")
    assert found.members[1].rss > found.members[0].rss
    assert found.tests == []


def test_a_parameter_is_tested_shared_against_separate():
    y = np.concatenate([4 * X / (half + X) + NOISE[::step] for half, step in ((2, 1), (2.05, -1))])
    data = {"x": np.tile(X, 2), "y": y, "group": np.repeat(["wild", "mutant"], len(X))}
    own = {"per_group": True}
    model = "V*x/(K + x)"
    found = compare(
        [model, given(model, K=own), given(model, V=own), given(model, K=own, V=own)], data
    )
    pairs = {(test["simpler"], test["fuller"]) for test in found.tests}
    assert pairs == {(0, 1), (0, 2), (0, 3), (1, 3), (2, 3)}

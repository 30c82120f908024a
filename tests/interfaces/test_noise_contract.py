"""What every noise model must do. A new one is added to `CASES`, and the last test insists."""

from dataclasses import replace

import numpy as np
import pytest

from fitq.solver.calibration import restored
from fitq.solver.fitting import run_fit
from fitq.solver.inference.statistics import total_squares
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.noise import Noise
from fitq.solver.objective.objective import Objective
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from tests.interfaces.implementations import implementations

X = np.linspace(0.1, 4, 200)
MEAN = 0.7 * np.exp(-0.9 * X) + 0.1
RANDOM = np.random.default_rng(0)
SCATTERED = MEAN + RANDOM.normal(0, 0.02, len(X))
ERRORS = np.full(len(X), 0.02)
CASES = {
    "normal": ({"y": SCATTERED, "sigma": ERRORS}, {}),
    "correlated": ({"y": SCATTERED, "sigma": 4e-4 * 0.1 ** (np.abs(X - X[:, None]) / X[0])}, {}),
    "robust": ({"y": SCATTERED}, {"loss": "soft_l1"}),
    "errors in x": ({"y": SCATTERED, "sigma": ERRORS, "sigma_x": ERRORS}, {}),
    "poisson": ({"y": RANDOM.poisson(8 * MEAN)}, {"noise": "poisson"}),
    "binomial": ({"y": RANDOM.binomial(9, MEAN), "trials": [9] * len(X)}, {"noise": "binomial"}),
    "proportional": ({"y": MEAN * RANDOM.normal(1, 0.1, len(X))}, {"noise": "proportional"}),
    "combined": ({"y": RANDOM.normal(MEAN, np.hypot(0.02, 0.1 * MEAN))}, {"noise": "combined"}),
}
for name, low, high in [
    ("normal", 0.15, 0.6),
    ("poisson", 1, 7),
    ("proportional", 0.15, 0.6),
    ("combined", 0.15, 0.6),
]:
    data, options = CASES[name]
    cells = [f"<{low}" if y < low else f">{high}" if y > high else y for y in data["y"]]
    CASES[f"censored {name}"] = (data | {"y": cells}, options)


def solved(case):
    """Give the problem with its scales settled, and its minimum as a batch of one."""
    data, options = CASES[case]
    body = {"model": "a*exp(-k*x) + c", "data": {"x": X, **data}, "options": options}
    plan = plan_fit(Request.from_dict(body, LIBRARY_LIMITS))
    result = run_fit(plan)
    x = np.array([*result.values.values()])
    scale = result.result["loss_scale"] or np.nan
    return restored(plan.problem, plan.options, x, scale), x[None]


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    with np.errstate(all="ignore"):
        yield solved(request.param)


def test_the_gradient_is_that_of_the_cost(fit):
    problem, x = fit
    objective, away = problem.objective, 1.05 * x
    steps = 1e-6 * np.diag(x[0])
    ahead, behind = (
        objective.cost(away + side, np.zeros(3, dtype=int)) for side in (steps, -steps)
    )
    point = objective.linearise(away, problem.curves)
    assert point.gradient[0] == pytest.approx((ahead - behind) / (2e-6 * x[0]), rel=1e-6)
    assert point.cost == pytest.approx(objective.cost(away, problem.curves))


def test_the_residuals_square_to_twice_the_cost(fit):
    problem, x = fit
    residuals = problem.objective.residuals(1.05 * x, problem.curves)
    assert np.sum(residuals**2) == pytest.approx(
        2 * problem.objective.cost(1.05 * x, problem.curves)
    )


def test_the_diagnosis_is_of_the_plain_residuals(fit):
    problem, x = fit
    diagnosis = problem.diagnose(x)
    assert diagnosis.rss == pytest.approx(2 * problem.objective.plain.cost(x, problem.curves))
    assert diagnosis.residuals.shape == (1, len(X))
    assert abs(diagnosis.residuals.mean()) < 0.2 * diagnosis.residuals.std()


# This test repeats rows, which a covariance matrix cannot have.
@pytest.mark.parametrize("fit", [case for case in CASES if case != "correlated"], indirect=True)
def test_a_row_of_no_weight_counts_for_nothing(fit):
    problem, x = fit
    (block,) = problem.objective.blocks
    padded = block.select(slice(None), np.array([*range(len(X)), 7, 7]))
    weight = np.ones((1, padded.size)) if padded.root_weight is None else padded.root_weight.copy()
    weight[:, -2:] = 0
    longer = problem.with_objective(
        problem.objective.with_blocks([replace(padded, root_weight=weight)])
    )
    points = [each.objective.linearise(1.05 * x, problem.curves) for each in (problem, longer)]
    assert points[1].cost == pytest.approx(points[0].cost)
    assert points[1].gram == pytest.approx(points[0].gram)
    assert longer.diagnose(x).variance == pytest.approx(problem.diagnose(x).variance)


def test_simulated_data_scatter_the_fit_as_the_covariance_says(fit):
    problem, x = fit
    count, variance = 400, float(problem.diagnose(x).variance[0])
    blocks = problem.noise.simulate(problem.fitted(x), variance, count, np.random.default_rng(1))
    objective = Objective(blocks, 3, problem.noise.select(np.zeros(count, dtype=int)))
    points = objective.linearise(x.repeat(count, axis=0), np.arange(count))
    steps = np.linalg.solve(points.gram, points.scaled_gradient[:, :, None])[:, :, 0] / points.norms
    point = problem.objective.linearise(x, problem.curves)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(point.gram[0]))) / point.norms[0]
    assert steps.std(axis=0) == pytest.approx(errors, rel=0.25)


def test_the_approximation_has_its_minimum_nearby(fit):
    problem, x = fit
    point = problem.objective.approximation.linearise(x, problem.curves)
    step = np.linalg.solve(point.gram[0], point.scaled_gradient[0]) / point.norms[0]
    assert (np.abs(step) < 0.5 * x[0]).all()


def test_the_likelihood_falls_as_the_deviance_rises(fit):
    problem, x = fit
    pairs = [(problem.fitted(at), float(problem.diagnose(at).rss[0])) for at in (x, 1.2 * x)]
    near, far = (problem.noise.log_likelihood(*pair, False) for pair in pairs)
    misfits = [problem.noise.criterion(*pair) for pair in pairs]
    assert near > far
    assert misfits[1] - misfits[0] == pytest.approx(2 * (near - far))


def test_a_constant_fits_worse_than_the_model_and_bands_hold_the_mean(fit):
    problem, x = fit
    (block,), noise = problem.objective.blocks, problem.noise
    assert total_squares(problem) > problem.diagnose(x).rss
    mean = block.fitted(x, problem.curves)
    assert not noise.impossible(block.response, mean).any()
    for of_mean in (True, False):
        lower, upper = noise.limits(mean, 0.1 * noise.deviation(mean), of_mean)
        assert ((lower < mean) & (mean < upper)).all()


def test_every_noise_model_is_among_the_cases():
    assert {type(solved(case)[0].noise) for case in CASES} == implementations(Noise)

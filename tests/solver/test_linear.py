"""The steps of many members, and of many groups, solved together."""

import numpy as np
import pytest

from fitq import fit
from fitq.solver.methods.linear import _eliminate, eliminate_groups
from fitq.solver.objective import groups
from fitq.solver.objective.groups import Arrow


def systems(members, size):
    random = np.random.default_rng(members + size)
    columns = random.normal(size=(members, size, 3 * size))
    damping, gradient = random.uniform(0, 1, (2, members, size))
    return columns @ columns.mT, damping, gradient


@pytest.mark.parametrize("size", [1, 2, 4, 6])
def test_elimination_gives_the_solution_and_the_scaled_determinant(size):
    matrix, damping, gradient = systems(20, size)
    solution, determinant = _eliminate(matrix.T, damping.T, gradient.T)
    damped = matrix + damping[:, None] * np.eye(size)
    np.testing.assert_allclose(np.matvec(damped, solution), gradient, atol=1e-13)
    scaled = np.linalg.det(damped) / damped.diagonal(0, 1, 2).prod(axis=1)
    np.testing.assert_allclose(determinant, scaled, rtol=1e-12)


@pytest.mark.parametrize(("shared", "own"), [(2, 3), (0, 2), (3, 0), (1, 1)])
def test_eliminating_groups_solves_the_whole_system(shared, own):
    random, size = np.random.default_rng(0), shared + 7 * own
    order = random.permutation(size)
    columns = np.hstack([np.tile(order[:shared], (7, 1)), order[shared:].reshape(7, own)])
    arrow, matrices = Arrow(columns, shared, columns.max() + 1), systems(14, shared + own)[0]
    matrices = matrices.reshape(2, 7, shared + own, shared + own)
    damping, right = random.uniform(0, 1, (2, 2, size))
    inverse = np.linalg.inv(arrow.whole(matrices) + damping[:, None] * np.eye(size))
    solution, diagonal = eliminate_groups(arrow, matrices, damping, right)
    np.testing.assert_allclose(solution, np.matvec(inverse, right), atol=1e-13)
    np.testing.assert_allclose(diagonal, inverse.diagonal(0, 1, 2))


OWN = {"initial": 1, "per_group": True}


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({"a": OWN | {"max": 1.5}, "k": {"initial": 1, "min": 0.8}}, {}),
        ({"a": OWN | {"prior": {"mean": 1, "sigma": 0.1}}, "k": OWN}, {"loss": "huber"}),
        ({"k": {"prior": {"mean": 0.6, "sigma": 0.01}}}, {"noise": "proportional"}),
        ({"c": {}}, {"method": "hybrid"}),
        ({}, {"jacobian": "finite_difference"}),
    ],
)
def test_groups_that_are_stacked_give_what_they_give_one_by_one(changes, options, monkeypatch):
    random = np.random.default_rng(0)
    group = np.arange(8).repeat([12, 12, 9, 12, 9, 12, 15, 12])
    x = random.uniform(0, 5, len(group))
    y = (1 + group / 8) * np.exp(-0.7 * x) + 1 + random.normal(0, 0.02, len(x))
    parameters = {"a": OWN, "c": OWN, "k": 1} | changes
    given = "a*exp(-k*x) + c", {"x": x, "y": y, "group": group}
    stacked = fit(*given, parameters=parameters, **options)
    monkeypatch.setattr(groups, "_FEWEST", 100)
    apart = fit(*given, parameters=parameters, **options)
    assert stacked.verdict == apart.verdict != "failed"
    assert stacked.values == pytest.approx(apart.values, rel=1e-5)
    assert stacked.stderr == pytest.approx(apart.stderr, rel=1e-4, nan_ok=True)

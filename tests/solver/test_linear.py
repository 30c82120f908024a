"""The steps of many members, solved together."""

import numpy as np
import pytest

from fitq.solver.methods.linear import _eliminate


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

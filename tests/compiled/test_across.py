"""The steps of many members, by NumPy's rows and by machine code."""

import numpy as np
import pytest

from benchmarks.curves import FAMILIES
from fitq import fit_batch
from fitq.solver.compiled.across import Across
from fitq.solver.methods import linear
from fitq.solver.methods.linear import _eliminate


def systems(members, size):
    random = np.random.default_rng(members + size)
    columns = random.normal(size=(members, size, 3 * size))
    damping, gradient = random.uniform(0, 1, (2, members, size))
    return columns @ columns.mT, damping, gradient


@pytest.mark.parametrize("size", [1, 2, 4, 6])
def test_elimination_gives_the_solution_and_the_scaled_determinant(size):
    matrix, damping, gradient = systems(20, size)
    *solution, determinant = Across(_eliminate)(matrix, damping, gradient)
    damped = matrix + damping[:, None] * np.eye(size)
    np.testing.assert_allclose(np.matvec(damped, np.transpose(solution)), gradient, atol=1e-13)
    scaled = np.linalg.det(damped) / damped.diagonal(0, 1, 2).prod(axis=1)
    np.testing.assert_allclose(determinant, scaled, rtol=1e-12)


@np.errstate(all="ignore")
@pytest.mark.parametrize("size", [1, 3, 6])
@pytest.mark.parametrize("members", [3, 8, 13, 1001])
def test_machine_code_gives_the_same_bits(members, size, monkeypatch):
    matrix, damping, gradient = systems(members, size)
    matrix[0], matrix[1], gradient[2] = -damping[0] * np.eye(size), np.nan, np.inf
    elimination = Across(_eliminate)
    expected = elimination(matrix, damping, gradient)
    assert not (expected[-1, :2] > 0).any()
    elimination.compile((size, size), (size,), (size,))
    if members >= 8:
        monkeypatch.setattr(elimination, "_arithmetic", None)
    np.testing.assert_array_equal(elimination(matrix, damping, gradient), expected)


@pytest.mark.usefixtures("always_compiled")
def test_only_a_large_batch_compiles_its_steps_and_that_changes_no_bit(monkeypatch):
    peak, kernels = FAMILIES[0], {}
    data = {"x": peak.x, "y": peak.curves(1000)}
    monkeypatch.setattr(linear._ELIMINATION, "_kernels", kernels)
    plain = fit_batch(peak.expression, data, parameters=peak.start)
    assert not kernels
    monkeypatch.setattr(linear, "_FEWEST_COMPILED", 1000)
    compiled = fit_batch(peak.expression, data, parameters=peak.start)
    assert [kernel is not None for kernel in kernels.values()] == [True]
    np.testing.assert_equal(compiled.table(), plain.table())

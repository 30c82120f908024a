"""The means to plan a text and evaluate it, for the tests of the language."""

import numpy as np
import pytest

from fitq import InputError
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

X = np.linspace(0.3, 1.7, 8)
ONLY = np.zeros(1, dtype=np.intp)


def planned(model, data=None, resolved=None, **parts):
    body = {"model": model, "data": {"x": X, "y": X} if data is None else data, **parts}
    return plan_fit(Request.from_dict(body, Limits(), resolved))


def refusal(model, data=None, **parts):
    with pytest.raises(InputError) as error:
        planned(model, data, **parts)
    return error.value.message


@np.errstate(all="ignore")
def curves(plan, **values):
    """The model of each response on its rows."""
    point = np.array([[values[name] for name in plan.layout.names]], dtype=float)
    return [block.fitted(point, ONLY)[0] for block in plan.problem.objective.blocks]


@np.errstate(all="ignore")
def assert_exact_derivatives(plan, rtol=1e-7, step=1e-3, **values):
    """Hold the derivatives to differences of the fourth order."""
    objective = plan.problem.objective
    point = np.array([[values[name] for name in plan.layout.names]], dtype=float)
    objective.linearise(point, ONLY)
    exact = objective.dense(point, ONLY)[0, :-1]
    moves = step * np.diag(np.where(point[0] == 0, 1, np.abs(point[0])))
    at = {
        n: objective.residuals(point + n * moves, ONLY.repeat(len(moves))) for n in (-2, -1, 1, 2)
    }
    differences = (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * moves.diagonal()[:, None])
    assert np.isfinite(differences).all()
    np.testing.assert_allclose(exact, differences, rtol=rtol, atol=rtol * np.abs(exact).max())

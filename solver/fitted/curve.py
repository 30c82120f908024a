"""The fitted curve of one group, with its uncertainty at any place."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats
from solver.inference.covariance import Covariance
from solver.model.block import Block
from solver.objective.objective import Objective
from solver.problem.design import Design
from solver.problem.screening import scheme_root_weight, x_column

_ONLY = np.zeros(1, dtype=np.intp)


def evaluate_at(block: Block, x: Floats, variables: Mapping[str, Floats]) -> Floats:
    """The block's expression at new values of its variables."""
    objective = _placed(block, len(x), variables)
    return objective.residuals(x[None], _ONLY)[0] if objective.rows else np.zeros(0)


def _placed(block: Block, size: int, variables: Mapping[str, Floats]) -> Objective:
    columns = {name: column[None] for name, column in variables.items()}
    return Objective([block.placed(columns)], size)


@dataclass(frozen=True)
class FittedCurve:
    design: Design
    block: Block
    x: Floats
    covariance: Covariance
    reach: float
    """The half-width of an interval, in standard errors."""

    def value(self, variables: Mapping[str, Floats]) -> Floats:
        return evaluate_at(self.block, self.x, variables)

    def error(self, variables: Mapping[str, Floats]) -> Floats:
        """The standard error of the curve, by the delta method."""
        objective = _placed(self.block, len(self.x), variables)
        errors = np.empty(objective.rows)
        for _, rows, columns in objective.pieces(self.x[None], _ONLY) if objective.rows else ():
            errors[rows] = self.covariance.propagated(columns[:, :-1].mT)[0]
        return errors

    def noise(
        self, variables: Mapping[str, Floats], y: Floats, root_weight: Floats | None = None
    ) -> Floats:
        """The standard deviation of a new measurement.

        Unless given, its weight follows the fit's scheme, or else the weights of the nearest rows.
        """
        scheme, known = self.design.options.weighting, self.block.root_weight
        name = x_column(self.design.binding)
        if root_weight is not None:
            sigma = 1 / root_weight
        elif scheme != "none":
            sigma = 1 / scheme_root_weight(scheme, y if "y" in scheme else variables[str(name)])
        elif known is None:
            sigma = np.ones_like(y)
        elif len(variables) == 1:
            places, rows = np.unique(self.block.variables[str(name)][0], return_inverse=True)
            sigma = np.interp(
                variables[str(name)], places, np.bincount(rows, 1 / known[0]) / np.bincount(rows)
            )
        else:
            sigma = np.full_like(y, np.median(1 / known))
        return np.asarray(sigma * np.sqrt(self.covariance.variance[0]))

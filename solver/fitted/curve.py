"""The fitted curve of one group and response, with its uncertainty at any place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.inference.covariance import Covariance
from fitq.solver.model import Block, Model
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.combinations import x_column
from fitq.solver.problem.design import Design
from fitq.solver.problem.screening import scheme_root_weight

_ONLY = np.zeros(1, dtype=np.intp)

Variables = Mapping[str, Floats]


def evaluate_at(
    block: Block, x: Floats, variables: Variables, monitor: Monitor, model: Model | None = None
) -> Floats:
    """Compute the block's model, or a part of it, at new values of its variables."""
    placed = block.placed({name: column[None] for name, column in variables.items()}, model)
    values = np.empty(placed.size)
    with Watch(monitor, math.inf).active() as watch:
        for tile in placed.predictions(x[None], _ONLY) if placed.size else ():
            values[tile.rows] = tile.values[0, 0]
            watch.expired()  # There is no deadline, but this raises once the monitor cancels.
    return values


@dataclass(frozen=True)
class FittedCurve:
    design: Design
    block: Block
    x: Floats
    covariance: Covariance
    reach: float
    """The half-width of an interval, in standard errors."""
    variance: float
    """The variance of a measurement of this response that has unit weight."""
    monitor: Monitor
    other_part: Block | None = None
    """The other half of a complex response, which a weighting by the modulus needs."""

    def value(self, variables: Variables) -> Floats:
        return evaluate_at(self.block, self.x, variables, self.monitor)

    def error(self, variables: Variables) -> Floats:
        """Compute the standard error of the curve, by the delta method."""
        placed = self.block.placed({name: column[None] for name, column in variables.items()})
        objective, errors = Objective([placed], len(self.x)), np.empty(placed.size)
        with Watch(self.monitor, math.inf).active() as watch:
            for _, rows, columns in objective.pieces(self.x[None], _ONLY) if placed.size else ():
                errors[rows] = self.covariance.propagated(columns[:, :-1].mT)[0]
                watch.expired()
        return errors

    def confidence_band(self, y: Floats, error: Floats) -> tuple[Floats, Floats]:
        return self.design.noise.limits(y, self.reach * error, of_mean=True)

    def prediction_band(
        self, variables: Variables, y: Floats, error: Floats, root_weight: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Give the band of a new measurement, whose weight is like the data's unless given."""
        sigma = self._usual_sigma(variables, y) if root_weight is None else 1 / root_weight
        noise = sigma * self.design.noise.deviation(y) * np.sqrt(self.variance)
        return self.design.noise.limits(y, self.reach * np.hypot(error, noise), of_mean=False)

    def band_of_reading(self, variables: Variables) -> tuple[Floats, Floats]:
        """Give the band by which a response is read back to an x.

        A binomial response to be read back is a probability, as in an LD50, and has no noise.
        """
        y, error = self.value(variables), self.error(variables)
        if self.design.options.noise == "binomial":
            return self.confidence_band(y, error)
        return self.prediction_band(variables, y, error)

    def _usual_sigma(self, variables: Variables, y: Floats) -> Floats:
        """Follow the fit's weighting scheme, or else the weights of the nearest rows."""
        scheme, known = self.design.options.weighting, self.block.root_weight
        name = str(x_column(self.design.binding))
        if "y" in scheme and self.other_part is not None:
            y = np.hypot(y, evaluate_at(self.other_part, self.x, variables, self.monitor))
        if scheme != "none":
            return 1 / scheme_root_weight(scheme, y if "y" in scheme else variables[name])
        if known is None:
            return np.ones_like(y)
        if len(variables) > 1:
            return np.full_like(y, np.median(1 / known))
        places, rows = np.unique(self.block.variables[name][0], return_inverse=True)
        means = np.bincount(rows, 1 / known[0]) / np.bincount(rows)
        return np.asarray(np.interp(variables[name], places, means))

"""The fitted curve of one group and response, with its bands at any place."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import NoiseKind
from fitq.solver.inference.intervals import quantile
from fitq.solver.model import Block, Model
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.plan import FitPlan
from fitq.solver.problem.screening import scheme_root_weight

_ONLY = np.zeros(1, dtype=np.intp)
_MOST_TRACKED = 4_000_000
"""The states, with their derivatives, that a system may hold at once."""

Variables = Mapping[str, Floats]


def evaluate_at(
    block: Block, x: Floats, variables: Variables, monitor: Monitor, model: Model | None = None
) -> Floats:
    """Compute the block's model, or a part of it, at new values of its variables."""
    values = np.empty(max(map(len, variables.values()), default=1))
    with Watch(monitor, math.inf).active() as watch:
        for rows, placed in _pieces(block, variables, 0, model):
            for tile in placed.predictions(x[None], _ONLY):
                values[rows][tile.rows] = tile.values[0, 0]
                watch.expired()  # There is no deadline, but this raises once the monitor cancels.
    return values


def _pieces(
    block: Block, variables: Variables, derivatives: int, model: Model | None = None
) -> Iterator[tuple[slice, Block]]:
    """Lay a block over new places: in pieces for a system, which keeps every state at each."""
    size = step = max(map(len, variables.values()), default=1)
    if states := len(block.model.states):
        rows = max(column.shape[1] for column in block.context.values())
        step = max(_MOST_TRACKED // (states * (derivatives + 1)), rows)
    for first in range(0, size, max(step, 1)):
        own = slice(first, first + step)
        yield own, block.placed({name: each[None, own] for name, each in variables.items()}, model)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    plan: FitPlan
    block: Block
    x: Floats
    covariance: Covariance
    variance: float
    """The variance of a measurement of this response that has unit weight."""
    deviations: Floats | None
    """By how much the noise that was found multiplies the scatter of each of the block's rows."""
    monitor: Monitor
    other_part: Block | None = None
    """The other half of a complex response, which a weighting by the modulus needs."""

    def value(self, variables: Variables) -> Floats:
        return evaluate_at(self.block, self.x, variables, self.monitor)

    def bands(self, variables: Variables, root_weight: Floats | None = None) -> Floats:
        """Give five rows: the curve, the ends of its confidence band, and of its prediction band.

        A new measurement has a weight like the data's, unless that is given.
        """
        (y, error, degrees), noise = self._with_error(variables), self.plan.problem.noise
        sigma = self._usual_sigma(variables, y) if root_weight is None else 1 / root_weight
        scatter = sigma * noise.deviation(y, self.block.scales) * np.sqrt(self.variance)
        spare = self.plan.problem.objective.rows - len(self.x)
        reach = usual = quantile(self.plan, spare)
        if self.covariance.vagueness is not None:
            reach = usual = quantile(self.plan, spare, 1 / self.covariance.vagueness[0])
        if self.deviations is not None:
            reach = quantile(self.plan, spare, degrees)
            scatter = scatter * self._deviation(variables, y, self.deviations)
            if self.covariance.of_noise("kinds", 0)[0] & NoiseKind.CLUSTERED:
                # A new experiment strays as one of those did whose mean the curve is.
                scatter = np.fmax(scatter, error * np.sqrt(degrees + 1) * reach / usual)
        confidence = noise.limits(y, reach * error, of_mean=True)
        prediction = noise.limits(y, np.hypot(reach * error, usual * scatter), of_mean=False)
        return np.array([y, *confidence, *prediction])

    def band_of(self, part: Model, variables: Variables) -> dict[str, Floats]:
        """Give the confidence band of a term or a state."""
        y, error, degrees = replace(self, block=replace(self.block, model=part))._with_error(
            variables
        )
        if self.deviations is None and (vagueness := self.covariance.vagueness) is not None:
            degrees = 1 / vagueness[0]
        half = error * quantile(self.plan, self.plan.problem.objective.rows - len(self.x), degrees)
        return {"lower": y - half, "upper": y + half}

    def _with_error(self, variables: Variables) -> Floats:
        """Compute the curve, its standard error, and the degrees of freedom of any noise found."""
        places = list(self.block.parameters.values())
        covariance, x = self.covariance.among(places), self.x[None, places]
        block = replace(self.block, parameters={n: i for i, n in enumerate(self.block.parameters)})
        found = np.empty((3, max(map(len, variables.values()), default=1)))
        with Watch(self.monitor, math.inf).active() as watch:
            for own, placed in _pieces(block, variables, len(places)):
                for _, rows, columns in Objective([placed], len(places)).pieces(x, _ONLY):
                    slopes = columns[:, :-1].mT
                    errors, degrees = covariance.propagated(slopes), covariance.degrees(slopes)
                    found[:, own][:, rows] = columns[0, -1], errors[0], degrees[0]
                    watch.expired()
        return found

    def _usual_sigma(self, variables: Variables, y: Floats) -> Floats:
        """Follow the fit's weighting scheme, or else the weights of the nearest rows."""
        scheme, known = self.plan.options.weighting, self.block.root_weight
        name = str(self.plan.model.x_column)
        if "y" in scheme and self.other_part is not None:
            y = np.hypot(y, evaluate_at(self.other_part, self.x, variables, self.monitor))
        if scheme != "none":
            return 1 / scheme_root_weight(scheme, y if "y" in scheme else variables[name])
        if known is None:
            return np.ones_like(y)
        if len(variables) > 1:
            return np.full_like(y, np.median(1 / known))
        return _interpolated(variables[name], self.block.variables[name], 1 / known)

    def _deviation(self, variables: Variables, y: Floats, deviations: Floats) -> Floats:
        """Follow the rows' `deviations` along the variable, or if there are several along y."""
        if len(variables) > 1:
            return _interpolated(y, self.block.fitted(self.x[None], _ONLY), deviations)
        ((name, places),) = variables.items()
        return _interpolated(places, self.block.variables[name], deviations)


def _interpolated(at: Floats, column: Floats, figures: Floats) -> Floats:
    """Join by straight lines the mean of the rows' `figures` at each value of a block's column."""
    places, rows = np.unique(column[0], return_inverse=True)
    return np.asarray(np.interp(at, places, np.bincount(rows, figures[0]) / np.bincount(rows)))

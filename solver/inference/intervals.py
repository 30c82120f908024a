"""Confidence intervals: from the standard errors, by profiling, or by the bootstrap."""

from typing import Any

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats
from fitq.solver.inference.bootstrap import bootstrap_samples
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import Fits
from fitq.solver.inference.profile import profile_ends
from fitq.solver.monitor import Watch
from fitq.solver.noise.robust import LOSSES
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem

_FEWEST_SAMPLES = 100
_SMALLEST = 1e-300
_SIDES = np.array([-1.0, 1.0])


def quantile(design: Design, degrees: Any, found: Any = None) -> Any:
    """Give how many standard errors an interval reaches: Student's t, or z if sigma is known.

    `found` has the degrees of freedom of a noise that was found, which make it reach further.
    """
    options = design.options
    share = (1 + options.confidence) / 2
    if options.loss != "linear":
        efficiency = LOSSES[options.loss].degrees
        degrees = degrees * design.request.resolution.pinned("loss_degrees", efficiency)
    if found is not None:
        return special.stdtrit(1 / (1 / found + (not options.absolute_sigma) / degrees), share)
    return special.ndtri(share) if options.absolute_sigma else special.stdtrit(degrees, share)


def quantiles(design: Design, degrees: Array) -> Floats:
    """Give each curve's `quantile`. It is dear, and so is worked out once for equal degrees."""
    if len(degrees) == 1:
        return np.atleast_1d(quantile(design, degrees))
    distinct, places = np.unique(degrees, return_inverse=True)
    return np.asarray(np.broadcast_to(quantile(design, distinct), distinct.shape)[places])


@np.errstate(all="ignore")
def asymptotic(design: Design, fits: Fits) -> Floats:
    """Give (curves, quantities, 2) limits, which stop at their parameter's bounds."""
    degrees = fits.count - fits.x.shape[1]
    halves = quantiles(design, degrees)[:, None] * fits.errors
    if len((cells := np.nonzero(fits.degrees < np.inf))[0]):
        halves[cells] = (
            quantile(design, degrees[cells[0]], fits.degrees[cells]) * fits.errors[cells]
        )
    reach = halves[:, :, None] * _SIDES
    values = fits.values[:, :, None]
    limits = values + reach
    for index in _potencies(design):
        own = values[:, index]
        stretched = np.clip(own * np.exp(reach[:, index] / own), _SMALLEST, None)
        limits[:, index] = np.where(own > 0, stretched, limits[:, index])
    return _within_bounds(design, limits)


def _potencies(design: Design) -> list[int]:
    """List the quantities, such as an EC50, whose intervals are those of their logarithms."""
    layout = design.layout
    names = (*layout.parameters, *layout.derived) if layout.potencies else ()
    return [index for index, name in enumerate(names) if name in layout.potencies]


def _within_bounds(design: Design, limits: Floats) -> Floats:
    for index, spec in enumerate(design.layout.specs.values()):
        if spec.min is not None or spec.max is not None:
            limits[..., index, :] = np.clip(limits[..., index, :], spec.min, spec.max)
    return limits


def resampled(
    design: Design, problem: Problem, fit: Fits, covariance: Covariance, watch: Watch
) -> Floats:
    """Profile or bootstrap limits for a single curve: infinite if open, and NaN if out of time."""
    quantities, options = design.layout.quantities, design.options
    limits: Floats = asymptotic(design, fit)[0]
    if not fit.variance[0] > 0:
        return limits
    reach = quantile(design, int(fit.count[0]) - problem.size)
    if options.intervals == "bootstrap":
        samples = bootstrap_samples(problem, fit.x[0], fit.variance[0], options.seed, watch)
        if len(samples) < _FEWEST_SAMPLES:
            return np.full_like(limits, np.nan)
        tail = (1 - options.confidence) / 2
        found = np.quantile(quantities.values(samples), [tail, 1 - tail], axis=0, method="weibull")
        # The ends are widened as t is wider than z, since the size of the noise was estimated too.
        value, widening = fit.values[0], reach / -special.ndtri(tail)
        stretched = value * (np.maximum(found, _SMALLEST) / value) ** widening
        found = value + (found - value) * widening
        for index in _potencies(design):
            if value[index] > 0:
                found[:, index] = np.maximum(stretched[:, index], _SMALLEST)
        return _within_bounds(design, np.where(np.isnan(fit.errors[0, :, None]), np.nan, found.T))
    ends = profile_ends(problem, fit.x[0], covariance, reach, watch)
    for index in range(len(quantities)):
        if (place := quantities.free_position(index)) is not None:
            limits[index] = ends[place]
        elif len(places := quantities.depends_on(index)) == 1:
            moved = np.tile(fit.x, (2, 1))
            moved[:, places[0]] = ends[places[0]]
            mapped = np.sort(quantities.values(moved)[:, index])
            if mapped[0] <= fit.values[0, index] <= mapped[1]:
                limits[index] = mapped
    for index in _potencies(design):  # A profile that runs down to zero has set no lower limit.
        limits[index, 0] = (
            -np.inf if limits[index, 0] <= 0 < fit.values[0, index] else limits[index, 0]
        )
    return limits

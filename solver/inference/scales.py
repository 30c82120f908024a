"""The scales a and b of a `Scaled` noise: their likeliest values, and the error that they add."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference.covariance import Covariance
from fitq.solver.model import Block
from fitq.solver.noise.scaled import Readings, Scaled, grows, measured_counts
from fitq.solver.problem.problem import Problem

_STEP = 1e-3
_STENCILS = {
    1: _STEP * np.array([[0], [1], [-1]]),
    2: _STEP * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, -1]]),
}
"""Where the likelihood is taken around the logarithms of one scale, or of two."""
_MOST_STEPS = 60
_SETTLED = 1e-9
"""A step that promises so little log-likelihood is the last."""
_EXACT = 1e-10
"""Exact data are given a scatter of this share of their size."""
_FINEST = 1e-4
"""The least a of combined noise, as a share of the smallest response that is not zero."""
_WIDEST = 10.0
"""The greatest b."""
_LEAST = 1.0
"""The least information on the logarithm of a scale. One near zero has none, and moves nothing."""


class Sample(NamedTuple):
    """The rows that share their scales, with their fitted means, as (curves, rows)."""

    noise: Scaled
    cells: Readings
    mean: Floats

    @classmethod
    def of(cls, noise: Scaled, blocks: Sequence[Block], x: Floats) -> "Sample":
        """A zero that the model meets exactly, as at time zero, shows nothing of the noise."""
        curves = np.arange(len(x))
        parts = [np.broadcast_arrays(b.fitted(x, curves), *Readings.of(b)) for b in blocks]
        mean, y, weight, sides, a, b = np.concatenate(parts, axis=2)
        weight = np.where(noise.combined & (mean == 0) & (y == 0), 0.0, weight)
        return cls(noise, Readings(y, weight, sides, a[:, :1], b[:, :1]), mean)

    def likeliest(self) -> Floats:
        """Give a and b as (curves, 2), by Newton's method in their logarithms."""
        (y, weight, sides, _, _), base = self.cells, self.noise.base
        measured = np.square(weight) * (sides == 0)
        count = np.count_nonzero(measured, axis=1)
        size = np.abs(y * weight / base.deviation(y)).max(axis=1, initial=1e-140, where=y != 0)
        spread = np.sqrt(np.vecdot(base.deviances(y, self.mean), measured) / count)
        start, low, high = [np.fmax(spread, _EXACT * size)], [_EXACT * size], [np.inf]
        if self.noise.combined:
            finest = np.abs(y).min(axis=1, initial=np.inf, where=y != 0)
            start = [start[0] / 2, start[0] / np.sqrt(np.vecdot(y * y, measured) / count)]
            low, high = (
                [np.minimum(_FINEST * finest, start[0]), size * 0 + _EXACT],
                [np.inf, _WIDEST],
            )
        floor, ceiling = np.log(np.transpose(low)), np.log(high)
        logs = np.fmin(np.fmax(np.log(np.transpose(start)), floor), ceiling)
        going, before, reach = np.arange(len(y)), np.full(len(y), np.inf), np.ones((len(y), 1))
        for _ in range(_MOST_STEPS):
            cost, gradient, hessian = self.derivatives(logs[going], going)
            reach[going[cost > before[going]]] /= 2
            before[going] = cost
            held = np.where(gradient > 0, logs[going] <= floor[going], logs[going] >= ceiling)
            hessian = hessian * ~(held[:, None] | held[:, :, None])
            curvatures, axes = np.linalg.eigh(hessian)
            along = np.vecmat(gradient * ~held, axes) / np.maximum(np.abs(curvatures), 1e-6)
            step = -np.matvec(axes, along.clip(-reach[going], reach[going]))
            logs[going] = (logs[going] + step).clip(floor[going], ceiling)
            if not len(going := going[-np.vecdot(step, gradient) > _SETTLED]):
                break
        return np.pad(np.exp(logs), ((0, 0), (0, 2 - logs.shape[1])))

    def log_likelihood(self, scales: Floats) -> Floats:
        cells = self.cells._replace(a=scales[:, :1], b=scales[:, 1:])
        return np.asarray(self.noise.log_density(cells, self.mean).sum(axis=1))

    def derivatives(self, logs: Floats, curves: Indices) -> tuple[Floats, Floats, Floats]:
        """Give minus the log-likelihood at these log scales, with its gradient and Hessian."""
        count = logs.shape[1]
        scales = np.exp(logs + _STENCILS[count][:, None])
        y, weight, sides = (each[curves] for each in self.cells[:3])
        cells = Readings(y, weight, sides, scales[..., :1], (count - 1) * scales[..., -1:])
        costs = -self.noise.log_density(cells, self.mean[curves]).sum(axis=2).T
        rises = np.nan_to_num(costs - costs[:, :1], posinf=0, neginf=0)
        ahead, behind = rises[:, 1 : 1 + count], rises[:, 1 + count : 1 + 2 * count]
        bends = ahead + behind
        mixed = (rises[:, -2:].sum(axis=1) - bends.sum(axis=1)) / 2
        hessian = np.where(np.eye(count), bends[:, None], mixed[:, None, None])
        return costs[:, 0], (ahead - behind) / (2 * _STEP), hessian / _STEP**2


def _sets(problem: Problem) -> Iterator[list[int]]:
    """Yield the numbers of the blocks that share their scales."""
    owners = [problem.variances and problem.variances[b.output] for b in problem.objective.blocks]
    for owner in dict.fromkeys(owners):
        yield [number for number, each in enumerate(owners) if each == owner]


def with_likeliest_scales(problem: Problem, x: Floats) -> Problem:
    """Give the blocks the scales that suit `x`. Their unit is the geometric mean of the scatter."""
    noise, blocks = problem.noise, problem.objective.blocks
    assert isinstance(noise, Scaled)
    found: dict[int, Floats] = {}
    logs, rows = np.zeros((2, len(x)))
    for numbers in _sets(problem):
        own = [blocks[number] for number in numbers]
        sample = Sample.of(noise, own, x)
        scales = sample.likeliest()
        if noise.doubt:
            even = Sample.of(Scaled(noise.base), own, x).likeliest()
            gain = 2 * (sample.log_likelihood(scales) - sample.log_likelihood(even))
            scales = np.where((gain > noise.bar(problem.fitted(x)))[:, None], scales, even)
        found |= dict.fromkeys(numbers, scales)
        scatter = np.hypot(scales[:, :1], scales[:, 1:] * sample.mean)
        measured = (sample.cells.root_weight > 0) & (sample.cells.sides == 0)
        logs, rows = logs + np.vecdot(np.log(scatter), measured), rows + measured.sum(axis=1)
    unit = np.exp(logs / np.maximum(rows, 1))
    scaled = [replace(b, scales=np.column_stack([unit, found[n]])) for n, b in enumerate(blocks)]
    return problem.with_objective(problem.objective.with_blocks(scaled))


def with_scales(problem: Problem, x: Floats, covariance: Covariance) -> Covariance:
    """Add to the covariance of some curves what comes of estimating their scales.

    With A the information on the parameters, C that on the scales and B that on both, this is
    A⁻¹B (C − BᵀA⁻¹B)⁻¹ BᵀA⁻¹. Only measured rows give degrees of freedom, which a and b share.
    """
    noise, objective = problem.noise, problem.objective
    if not isinstance(noise, Scaled) or objective.blocks[0].scales is None:
        return covariance
    count, extra = 1 + noise.combined, []
    for numbers in _sets(problem):
        blocks = [objective.blocks[number] for number in numbers]
        scales = np.asarray(blocks[0].scales)
        gradients = [
            objective.with_blocks([replace(b, scales=scales * np.exp(move)) for b in blocks])
            .linearise(x, problem.curves)
            .gradient
            for place in range(1, 1 + count)
            for move in (_STEP * np.eye(3)[place], -_STEP * np.eye(3)[place])
        ]
        both = (np.dstack(gradients[::2]) - np.dstack(gradients[1::2])) / (2 * _STEP)
        both = covariance.times(both / covariance.norms[..., None], transposed=True)
        both = np.nan_to_num(both / scales[:, :1, None])
        sample = Sample.of(noise, blocks, x)
        hessian = sample.derivatives(np.log(scales[:, 1 : 1 + count]), problem.curves)[2]
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian - both.mT @ both))
        extra.append(
            covariance.times(both @ axes) / np.sqrt(np.maximum(curvatures, _LEAST))[:, None]
        )
    spare = (measured_counts(problem.fitted(x)) - problem.size) / (1 + grows(objective.blocks))
    vagueness = 1 / np.maximum(spare, 1) - 1 / (problem.counts - problem.size)
    return covariance._replace(extra=np.dstack(extra), vagueness=np.maximum(vagueness, 0))


def noise_parameters(problem: Problem, labels: Sequence[str]) -> list[dict[str, Any]]:
    """Give each response's standard deviation as a and b. Proportional noise has only b."""
    noise, found = problem.noise, {}
    for block in problem.objective.blocks:
        if isinstance(noise, Scaled) and block.scales is not None:
            a, b = block.scales[0, 1:][:: 1 if noise.base.normal else -1].tolist()
            if np.isfinite(a + b):
                found[block.output] = {"response": labels[block.output], "a": a, "b": b}
    return list(found.values())

"""Starts for a wave whose phase is not linear in x, such as a chirp or a modulated tone.

A periodogram along x shows only a smear or sidebands. But the phase θ is mostly linear in some
parameter s, as θ = θ₀ + s·u(x). The periodogram of y·exp(−iθ₀) along u then gives the best s for
each draw of the other parameters, and its height says which draws have the right shape.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from fitq.solver.arrays import Floats
from fitq.solver.model import Block, Model
from fitq.solver.problem.problem import Problem

_CELLS, _PADDING = 256, 4
"""The cells along u, which allow a change of half as many cycles, and the trials for each cycle."""
_KEPT, _COPIES = 16, 16
"""The draws with the highest peaks, and the starts that each gives with other values beside it."""


def tuned(
    problem: Problem, curve: int, pool: Floats, random: np.random.Generator, x: Floats | None = None
) -> list[Floats]:
    """Give a pool in which a wave of the model keeps step with one curve, if there is a wave.

    With `x`, the parameters outside that wave are its own.
    """
    block = problem.objective.blocks[0].select(np.array([curve]), slice(None))
    if not block.model.angles or block.response is None:
        return []
    angle = block.model.angles[int(random.integers(len(block.model.angles)))]
    own = [block.parameters[name] for name in angle.parameters]
    signal = _detrended(block)
    if x is not None and random.random() < 0.5:
        signal = problem.objective.residuals(x[None], np.array([curve]))[0, : block.size]
    points, heights = [pool], [np.zeros(len(pool))]
    for scanned in _scans(block, angle, pool, signal, random):
        points, heights = [*points, scanned[0]], [*heights, np.nan_to_num(scanned[1])]
    kept = np.vstack(points)[np.argsort(-np.hstack(heights))[:_KEPT]].repeat(_COPIES, axis=0)
    starts = random.choice(pool, len(kept)) if x is None else np.tile(x, (len(kept), 1))
    starts[:, own] = kept[:, own]
    for name, period in block.model.phases.items():
        if name in angle.parameters and angle.is_affine(frozenset([name])):
            starts[:, block.parameters[name]] += period * random.random(len(starts))
    return [problem.box.clip(starts)]


def _detrended(block: Block) -> Floats:
    """Give the weighted response less a polynomial, whose degree grows with the rows."""
    assert block.response is not None
    x, y = next(iter(block.variables.values()))[0], block.response[0]
    weight = np.ones(block.size) if block.root_weight is None else block.root_weight[0]
    places = np.nan_to_num((x - x.mean()) / np.ptp(x))
    basis = np.linalg.qr(np.vander(places, min(1 + block.size // 12, 6)) * weight[:, None])[0]
    return np.asarray(y * weight - basis @ (y * weight @ basis))


def _scans(
    block: Block, angle: Model, pool: Floats, signal: Floats, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """For each parameter that the angle is linear in, or in whose reciprocal, scan all the pool.

    Give the points with that parameter at the highest peak, and the heights.
    """

    def phase(x: Floats, index: int = 0, factor: float = 1.0) -> Floats:
        moved = x.copy()
        moved[:, index] *= factor
        values = angle.values(block.named(moved), block.variables, block.context)
        return np.broadcast_to(values, (len(x), block.size))

    # The square of a sine, like an eclipse, shows most at twice its frequency.
    harmonic, start = random.choice([1, 2], (len(pool), 1)), phase(pool)
    turned = np.nan_to_num(signal * np.exp(-1j * (harmonic * start))).ravel()
    for index in (block.parameters[name] for name in angle.parameters):
        for power in (1, -1):
            first, second = np.diff([phase(pool[:8], index, s**power) for s in (1.0, 2, 3)], axis=0)
            if not (np.abs(second - first).max(axis=1) < 1e-6 * np.ptp(first, axis=1)).any():
                continue
            along = harmonic * (phase(pool, index, 2.0**power) - start)
            low, span = along.min(axis=1, keepdims=True), np.ptp(along, axis=1, keepdims=True)
            cells = np.nan_to_num((along - low) / span * (_CELLS - 1) + 0.5).astype(np.intp)
            cells = (cells + _CELLS * np.arange(len(pool))[:, None]).ravel()
            real, imag = (
                np.bincount(cells, e, _CELLS * len(pool)) for e in (turned.real, turned.imag)
            )
            grid = (real + 1j * imag).reshape(len(pool), -1).astype(np.complex64)
            heights = np.abs(fft.fft(grid, _PADDING * _CELLS))
            cycles = fft.fftfreq(_PADDING * _CELLS, 1 / (_CELLS - 1))[heights.argmax(axis=1)]
            moved = pool.copy()
            moved[:, index] *= (1 + 2 * np.pi * cycles / span[:, 0]) ** power
            yield moved, np.where(np.isfinite(moved[:, index]), heights.max(axis=1), 0.0)

"""Whether a pattern in the residuals is correlated noise, or a term that the model lacks.

Four kinds of term are tried: a change of the curve's shape, a feature in one stretch, a step and a
wave. Noise is still correlated once such a term has been fitted, and the term is no larger than
that noise would make it by chance.
"""

from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft, ndimage, special

from fitq.solver.arrays import Floats, Mask, some
from fitq.solver.inference.noise_models import correlated, cosines, refitted, unit_range
from fitq.solver.methods.linear import invert

_CHANCE = 0.005
_MOST_TERMS = 10
_SHAPES = 4
"""So many series each have a change of shape of their own, and more take turns to share one."""


def resembles_noise(columns: Floats, fitted: Floats, spans: list[slice]) -> Mask:
    """Mark the curves whose pattern none of the terms accounts for. `columns` are [Q r]."""
    _, width, rows = columns.shape
    room = min((rows - width + 1) // 4, _MOST_TERMS)
    like_noise = np.full(len(columns), room > 1)
    for terms_for, trials in (
        (partial(_shapes, spans=spans, count=room), 1),
        (partial(_stretch, width=rows // 3, count=room), 4),
        (partial(_stretch, width=max(rows // 12, 2), count=min(room, max(rows // 12, 2))), 16),
        (_step, rows),
        (_wave, rows),
    ):
        if some(like_noise):
            own = columns[like_noise]
            terms = terms_for(own[:, -1], fitted[like_noise])
            like_noise[like_noise] = _chance_of_terms(own, terms, spans) * trials > _CHANCE
    return like_noise


def _chance_of_terms(columns: Floats, terms: Floats, spans: list[slice]) -> Floats:
    """Test added terms under the noise that they leave. The chance is 0 if that is white."""
    size, extra = columns.shape[1] - 1, terms.shape[1]
    wider = np.concatenate([columns[:, :-1], terms, columns[:, -1:]], axis=1)
    wider = cosines(refitted(wider), spans)
    noise, basis = correlated(wider, spans)[0], wider[:, size:-1]
    sizes = np.matvec(basis, cosines(columns[:, -1], spans))
    spread = (basis * noise.values[:, None]) @ basis.mT
    ratio = np.vecdot(sizes, np.matvec(invert(spread), sizes)) / extra
    uncertainty = np.vecdot(np.square(basis).sum(axis=1), noise.uncertainty) / extra
    # Satterthwaite's degrees, tripled since the errors of the frequencies partly cancel.
    degrees = 6 / (np.square(uncertainty) + 2 / (columns.shape[2] - size - extra))
    return np.where(noise.evidence > 0, special.fdtrc(extra, degrees, ratio), 0.0)


def _shapes(residuals: Floats, fitted: Floats, spans: list[slice], count: int) -> Floats:
    """Give smooth changes of the curve, which are finest where it moves most."""
    kinds = min(len(spans), _SHAPES)
    count = max(min(count, residuals.shape[1] // (4 * kinds)), 1)
    terms = np.zeros((len(fitted), kinds, count, fitted.shape[1]))
    for number, span in enumerate(spans):
        own = fitted[:, span]
        travel = unit_range(np.abs(np.diff(own, prepend=own[:, :1])).cumsum(axis=1))
        along = (travel + np.linspace(0, 1, own.shape[1])) / 2
        terms[:, number % kinds, :, span] = chebvander(np.cos(np.pi * along), count)[..., 1:].mT
    return terms.reshape(len(fitted), kinds * count, -1)


def _stretch(residuals: Floats, fitted: Floats, width: int, count: int) -> Floats:
    """Give smooth bumps within the stretch of this `width` that has the largest residuals."""
    rows = np.arange(residuals.shape[1])
    energy = ndimage.uniform_filter1d(np.square(residuals), width, mode="constant")
    energy = ndimage.uniform_filter1d(energy, width // 2, mode="constant")
    firsts = (energy.argmax(axis=1) - width // 2).clip(0, len(rows) - width)
    along = (rows - firsts[:, None] + 0.5) / width
    terms = chebvander(np.cos(np.pi * along), count - 1) * ((along > 0) & (along < 1))[:, :, None]
    return np.asarray(terms.mT)


def _step(residuals: Floats, fitted: Floats) -> Floats:
    """Give a step where the residuals jump most, by the two rows on either side."""
    pairs = residuals[:, 1:] + residuals[:, :-1]
    jumps = np.abs(pairs[:, 2:] - pairs[:, :-2] + 2 * np.diff(residuals)[:, 1:-1])
    after = np.arange(residuals.shape[1]) > jumps.argmax(axis=1)[:, None] + 1
    return np.asarray(after[:, None], dtype=np.float64)


def _wave(residuals: Floats, fitted: Floats) -> Floats:
    """Give the sine and the cosine that stand out most, were the noise AR(1)."""
    rows = residuals.shape[1]
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1]) / np.vecdot(residuals, residuals)
    length = fft.next_fast_len(4 * rows)
    power = np.abs(fft.rfft(residuals[:, 1:] - lagged[:, None] * residuals[:, :-1], length))
    angles = 2 * np.pi / length * (1 + power[:, 1:-1].argmax(axis=1))[:, None] * np.arange(rows)
    return np.stack([np.sin(angles), np.cos(angles)], axis=1)

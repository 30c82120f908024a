"""The checks of a fit's residuals: outliers, patterns, lack of fit, and the noise they show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.findings import Finding, Strength
from fitq.solver.inference.fits import Concern, NoiseKind
from fitq.solver.inference.outliers import find_outliers
from fitq.solver.inference.patterns import chance_of_pattern, size_of_pattern
from fitq.solver.inference.replicates import lack_of_fit
from fitq.solver.inference.sandwich import find_noise
from fitq.solver.inference.statistics import beyond_sigma
from fitq.solver.noise import Diagnosis
from fitq.solver.noise.normal import capped
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem

_UNLIKELY = 0.003
"""The chance below which a test earns a warning, and so its rate of false alarms."""
GLARING = 1e-4
"""The chance that any curve of a batch shows so plain a pattern by luck."""
_MATERIAL = 1.25
"""A noise is contradicted only if some standard error is wrong by this factor."""


class Residuals(NamedTuple):
    """What the residuals of each curve show."""

    findings: list[Finding]
    chance: Floats
    """That of their pattern under independent noise. It is 0 if their size alone shows misfit."""
    unexplained: Mask
    """Whether they have a pattern that noise does not account for."""
    misfit: Floats
    covariance: Covariance
    """Under the noise that was found, unless the noise was stated."""


def check_residuals(
    problem: Problem,
    options: Options,
    x: Floats,
    diagnosis: Diagnosis,
    total: Floats,
    covariance: Covariance,
    noisy: Mask,
) -> Residuals:
    """Check the `noisy` curves, which converged and left more than rounding."""
    findings, ordinary = _without_outliers(problem, x, diagnosis, noisy)
    chance = np.where(noisy, chance_of_pattern(problem, x, ordinary), 1.0)
    wrong = noisy & (not problem.robust) & (diagnosis.rss > 2 * total)
    if options.absolute_sigma and not problem.robust:
        degrees = problem.counts - problem.size
        if diagnosis.chance_of_scatter is None:
            wrong |= noisy & beyond_sigma(diagnosis.rss, degrees)
        findings += _of_scatter(diagnosis, degrees, noisy & ~wrong)
        if problem.noise.counted and not problem.noise.has_trials:
            findings.append(
                Finding(Concern.FRACTIONAL_COUNTS, Strength.CLEAR, _fractional(problem))
            )
    unexplained = wrong | (chance < _UNLIKELY)
    if options.finds_noise:
        found = find_noise(problem, x, diagnosis.residuals, covariance, noisy, unexplained & ~wrong)
    else:
        wanted = noisy & ~unexplained
        found = find_noise(problem, x, diagnosis.residuals, covariance, wanted, unexplained)
    shown = covariance.allowing_for(found)
    if found:
        # Uneven noise makes a faint pattern now and then, but never a glaring one.
        may_explain = (shown.of_noise("kinds", 0) != NoiseKind.UNEVEN.value) | (chance > GLARING)
        unexplained = unexplained & ~(may_explain & shown.of_noise("explains", False))
        findings += _of_noise(problem, options, shown, ~unexplained)
    if options.finds_noise:
        covariance = shown
    chance[wrong] = 0.0
    findings += _graded(Concern.STRUCTURED_RESIDUALS, np.where(unexplained, chance, 1.0), GLARING)
    misfitted, misfit = unexplained, np.zeros(len(x))
    if (test := lack_of_fit(problem, options, x, diagnosis.rss, covariance)) is not None:
        lacking = np.where(noisy, test.p_value, 1.0)
        findings += _graded(Concern.LACK_OF_FIT, lacking, GLARING)
        misfitted = unexplained | (lacking < _UNLIKELY)
    if len(curves := misfitted.nonzero()[0]):
        misfit[curves] = np.sqrt(size_of_pattern(problem.select(curves), x[curves]) / total[curves])
    return Residuals(findings, chance, unexplained, misfit, covariance)


def _without_outliers(
    problem: Problem, x: Floats, diagnosis: Diagnosis, noisy: Mask
) -> tuple[list[Finding], Floats]:
    """Find the outliers, and give the residuals that a fit without the isolated ones leaves."""
    if (found := find_outliers(problem, x, diagnosis, noisy)) is None:
        return [], diagnosis.residuals
    slight, material = np.zeros((2, len(x)), dtype=bool)
    slight[found.curves], material[found.curves] = ~found.material, found.material
    # Outliers drag the curve away from their neighbours, which is no fault of the model.
    residuals, curves = diagnosis.residuals.copy(), found.curves[found.isolated]
    residuals[curves] = capped(found.residuals[found.isolated], problem.counts[curves])
    return [
        Finding(Concern.OUTLIERS, Strength.CLEAR, slight),
        Finding(Concern.INFLUENTIAL_OUTLIERS, Strength.FAINT, slight),
        Finding(Concern.INFLUENTIAL_OUTLIERS, Strength.CLEAR, material),
    ], residuals


def _graded(code: Concern, chance: Floats, glaring: float) -> Iterator[Finding]:
    """Grade a test by its p-values. `glaring` is the chance allowed to the batch as a whole."""
    if some(unlikely := chance < _UNLIKELY):
        yield Finding(code, Strength.CLEAR, unlikely)
        yield Finding(code, Strength.CERTAIN, chance < glaring / len(chance))


def _of_scatter(diagnosis: Diagnosis, degrees: Indices, wanted: Mask) -> Iterator[Finding]:
    """Check the size of the residuals against a noise whose size was stated."""
    if (scatter := diagnosis.chance_of_scatter) is None:
        ratio, upper = diagnosis.chi_square / degrees, special.chdtrc(degrees, diagnosis.chi_square)
        scatter = np.where((ratio > _MATERIAL**2) | (ratio < 1 / 4), upper, 0.5)
    yield from _graded(Concern.OVERDISPERSED, np.where(wanted, scatter, 1.0), _UNLIKELY)
    yield Finding(Concern.UNDERDISPERSED, Strength.CLEAR, wanted & (1 - scatter < GLARING))


def _fractional(problem: Problem) -> Mask:
    """Mark the curves whose counts are not all whole numbers."""
    counts = np.hstack([np.asarray(block.response) for block in problem.objective.blocks])
    return np.asarray((np.abs(counts - counts.round()) > 1e-9 * counts).any(axis=1))


def _of_noise(
    problem: Problem, options: Options, shown: Covariance, wanted: Mask
) -> Iterator[Finding]:
    """Warn of noise that is beyond doubt, and changes the errors."""
    if not some(certain := wanted & shown.of_noise("certain", False)):
        return
    certain &= (np.abs(np.log(shown.errors() / shown.classical.errors())) > np.log(_MATERIAL)).any(
        1
    )
    if not options.finds_noise:
        yield Finding(Concern.NOISE_CONTRADICTED, Strength.CLEAR, certain)
    weight = problem.objective.blocks[0].root_weight  # Padding alone makes it 0 or 1.
    if problem.noise.normal and (weight is None or np.isin(weight, (0, 1)).all()):
        uneven = shown.of_noise("kinds", 0) == NoiseKind.UNEVEN.value
        yield Finding(Concern.UNEVEN_NOISE, Strength.CLEAR, certain & uneven)

"""The noise of a global fit whose groups are too many for a dense Jacobian.

The models are those of `noise_models`, pooled over all groups, and a variance for each group. That
is drawn towards the others' by as much as they are alike (Smyth, 2004). The sandwich has the shape
of JᵀJ, so each group needs only its own small matrix.
"""

import numpy as np
from scipy import optimize, special

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference import noise_models
from fitq.solver.inference.covariance import Covariance, FoundNoise
from fitq.solver.inference.fits import NoiseKind
from fitq.solver.inference.series import Series
from fitq.solver.methods.linear import RIDGE, identity, inverse_root
from fitq.solver.problem.groups import by_groups
from fitq.solver.problem.problem import Problem

_TAKEN = 5.5
"""The logarithmic odds at which a model is taken. So many rows show any noise that matters."""
_UNLIKE = 0.003
"""The chance below which groups are taken to differ in their noise."""
_REWEIGHTINGS = 3
_DRIFT = 0.1
"""Neighbours that are correlated by so much are judged by what is new in each."""
_LEAST_SPARE = 0.05
"""A row with a smaller share of its variance left in its residual shows nothing."""


def basis_of(problem: Problem, x: Floats, covariance: Covariance) -> Floats:
    """Give [Q r] as `Objective.narrow` gives [J r], with Q an orthonormal basis of J."""
    arrow, columns = covariance.arrow, problem.objective.narrow(x)
    assert arrow is not None
    factors = arrow.gathered((covariance.factor[0] / covariance.norms.T).T)
    owners = _owners(problem)
    columns[:-1] = [np.einsum("rj,jr->r", each[owners], columns[:-1]) for each in factors]
    return columns


def noise_of_groups(
    problem: Problem, series: Series, columns: Floats, fitted: Floats, covariance: Covariance
) -> list[FoundNoise]:
    """Weigh the models in turn, each on what the earlier leave. `columns` are [Q r], in order."""
    assert covariance.arrow is not None
    basis, residuals, spans, cut = columns[:-1], columns[-1], series.spans, covariance.arrow.shared
    residuals = residuals * np.sqrt((len(residuals) - problem.size) / residuals.dot(residuals))
    evened, variances, degrees = np.vstack([basis, residuals]), np.ones(len(residuals)), np.inf
    if not problem.noise.counted:
        # Noisy rows leak into the residuals of quiet ones, until the fit is weighted.
        for _ in range(_REWEIGHTINGS):
            fresh, share = _innovations(evened[:-1], evened[-1], spans)
            if (found := _along_curves(series, fresh * np.sqrt(variances), share, fitted)) is None:
                break
            variances = found
            evened = _refitted(problem, np.vstack([basis, residuals]) / np.sqrt(variances), cut)
        fresh, share = _innovations(evened[:-1], evened[-1], spans)
        scales, degrees = _by_group(problem, np.square(fresh), share)
        variances = variances * scales[_owners(problem)]
        evened[-1] /= np.sqrt(scales[_owners(problem)])
    kinds, middles = NoiseKind.UNEVEN.value * bool(np.ptp(variances)), variances
    weighted, deviations = basis, np.sqrt(variances)
    spectrum, smooth = noise_models.correlated(noise_models.cosines(evened[None], spans), spans)
    if correlated := spectrum.evidence[0] > _TAKEN:
        weighted, middles = noise_models.cosines(basis * deviations, spans), spectrum.values[0]
        kinds, deviations = kinds | NoiseKind.CORRELATED.value, deviations * middles.mean() ** 0.5
    if not kinds:
        return []
    # Priors, and directions that the data do not see, keep the share that they had.
    pairs = zip(weighted, basis, strict=True)
    middle = np.array([by_groups(problem, w * middles * weighted - q * basis) for w, q in pairs]).T
    middle[:, :cut, :cut] = middle[:, :cut, :cut].sum(axis=0)
    middle += identity(len(basis))
    root = middle @ inverse_root(middle)  # It is triangular, so all have the same shared part.
    root[~np.isfinite(root).all(axis=(1, 2))] = identity(len(basis))
    deviations = series.restored(deviations[None], len(deviations), 1.0)
    explains = np.array([not correlated or smooth[0] < 0.5])
    certain = np.ones(1, dtype=bool)
    return [
        FoundNoise(series.curves, kinds, root[None], None, deviations, certain, explains, degrees)
    ]


def _owners(problem: Problem) -> Indices:
    """Give the group of each row."""
    blocks = problem.objective.blocks
    return np.repeat([block.group for block in blocks], [block.size for block in blocks])


def _refitted(problem: Problem, columns: Floats, shared: int) -> Floats:
    """Make each group's own columns orthonormal again, and its residuals orthogonal to them."""
    own, owners = columns[shared:-1], _owners(problem)
    for column in range(shared, len(columns)):  # Gram and Schmidt's method, on all groups at once.
        earlier, this = own[: column - shared], columns[column]
        this -= (by_groups(problem, earlier * this)[:, owners] * earlier).sum(axis=0)
        if column < len(columns) - 1:
            this /= np.sqrt(by_groups(problem, this * this) + RIDGE)[owners]
    return columns


def _innovations(basis: Floats, residuals: Floats, spans: list[slice]) -> tuple[Floats, Floats]:
    """Give what is new in each residual, and the share of a variance that its square should have.

    A drift is not a change of variance, and the fit takes up more of it in some rows than others.
    """
    taken = np.vdot(basis[:, 1:], basis[:, :-1]) / residuals.dot(residuals)
    lagged = np.full(len(residuals), residuals[1:].dot(residuals[:-1]) / residuals.dot(residuals))
    lagged = np.where(lagged + taken > _DRIFT, np.minimum(lagged + taken, 1.0), 0.0)
    lagged[firsts := [span.start for span in spans]] = 0.0
    fresh = residuals - lagged * np.roll(residuals, 1)
    if not lagged.any():
        return fresh, 1 - np.einsum("pr,pr->r", basis, basis)
    steps = basis - lagged * np.roll(basis, 1, axis=1)
    share = 1 + lagged**2 - np.einsum("pr,pr->r", steps, steps)
    fresh[firsts] = share[firsts] = 0.0
    return fresh * np.sqrt(share.sum() / fresh.dot(fresh)), share


def _along_curves(
    series: Series, residuals: Floats, spare: Floats, fitted: Floats
) -> Floats | None:
    """Give variances that rise or fall with the fitted value or along x, if they do."""
    places = np.concatenate([np.arange(n := s.stop - s.start) / n for s in series.spans])
    kept = spare > _LEAST_SPARE
    standard = np.where(kept, residuals / np.sqrt(spare), 0.0)[None, None]
    best, variances = _TAKEN, None
    for level in (np.abs(fitted), places):
        falling = np.abs(standard[0, 0, kept]).dot(level[kept] - level[kept].mean()) < 0
        found = noise_models.uneven(standard, level[None], np.array([falling]), kept[None])
        if found.evidence[0] > best:
            best, variances = found.evidence[0], found.values[0]
    return variances


def _by_group(problem: Problem, squares: Floats, spare: Floats) -> tuple[Floats, float]:
    """Give the variance of each group, and the degrees of freedom with which those are known.

    The groups' true variances are taken for a scaled inverse chi-square sample, whose two
    parameters are matched to the mean and the variance of the estimates' logarithms.
    """
    squares, degrees = by_groups(problem, np.array([squares, spare]))
    known = (degrees > 0.5) & (squares > 1e-6 * np.median(squares))
    halves = degrees[known] / 2
    logs = np.log(squares[known] / 2) - special.digamma(halves)
    chance = np.mean(special.polygamma(1, halves))
    luck = np.mean(special.polygamma(3, halves)) + 2 * chance**2  # The variance of a square.
    if not (excess := logs.var() - chance) > -special.ndtri(_UNLIKE) * np.sqrt(luck / len(logs)):
        return np.ones(len(squares)), np.inf
    prior = optimize.brentq(lambda half: special.polygamma(1, half) - excess, 1e-4, 1e9)
    typical = np.exp(logs.mean() + special.digamma(prior))
    return (2 * typical + squares) / (2 * prior + degrees), 2 * float(prior + np.median(halves))

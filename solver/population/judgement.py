"""The errors of a population's estimates, and the checks behind its verdict.

Errors come from the model linearised at the subjects' modes. The likelihood understates variances,
since it does not count the degrees of freedom that the population's values take: by an eighth with
eight subjects. One step towards the restricted likelihood makes up for that, and Satterthwaite's
degrees of freedom for how little is known of the variances. Both are exact in a balanced design.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.inference.covariance import Covariance, FoundNoise
from fitq.solver.inference.fits import NoiseKind
from fitq.solver.methods.box import Box
from fitq.solver.monitor import Watch
from fitq.solver.population.laplace import Linearised

_NULL = 1e-11
"""The share of the information below which a direction cannot be identified."""
_CHANCE = 0.002
"""Of each test of the noise, so that the several of them seldom cry wolf."""
_BINS = 8
_VISIBLE = 0.15
"""The share of the residuals' squares from which a pattern is worth a warning."""


class Cells(NamedTuple):
    """A figure for each of the plan's rows, at the subjects' own values."""

    fitted: Floats
    deviation: Floats
    residual: Floats
    """In deviations."""
    weight: Floats
    variance: Floats
    """That of the residual, which the subject's own values have made less than its weight."""
    product: Floats
    """The residual times the one before it, less what the subject's own values make of that."""


def _roots(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Invert the information, as the norms, the factor and the null space of a `Covariance`."""
    norms = np.fmax(np.sqrt(np.abs(np.diag(information))), 1e-300)
    sizes, directions = np.linalg.eigh(np.nan_to_num(information / norms / norms[:, None]))
    seen = sizes > _NULL
    return norms, directions * np.where(seen, sizes, np.inf) ** -0.5, directions * ~seen


class Judgement:
    """What can be told of a population at the maximum of its likelihood."""

    def __init__(self, at: Linearised) -> None:
        self.at, self.study, self.options = at, at.study, at.study.plan.options
        self._norms, self._factor, self._null = _roots(at.information[0])
        known = len(at.values.noise) * self.options.absolute_sigma
        estimated = slice(len(at.information[1]) - known)
        norms, factor, null = _roots(at.information[1][estimated, estimated])
        self._variances = factor / norms[:, None]
        """A root of the covariance of the spreads and the noise."""
        self.confounded: Mask = np.square(null).sum(axis=1)[: len(self.study.random)] > 1e-6
        """The spreads that cannot be told from one another, or from the noise."""
        basis = self._factor / self._norms[:, None]
        self._losses = np.nan_to_num(basis.T @ at.losses[estimated] @ basis)
        traces = np.trace(self._losses, axis1=1, axis2=2)
        self._bias = self._variances @ self._variances.T @ traces / 2

    @cached_property
    def covariance(self) -> Covariance:
        """That of the population's parameters. If noise was found, the subjects' scores give it."""
        study, count = self.study, self.study.count
        lost, turn = np.linalg.eigh(np.tensordot(self._bias, self._losses, 1))
        kept = np.clip(1 - lost, 1 / count, 1.0)
        # In the basis of the adjusted covariance, whose variances are known less well than before.
        terms = turn.T @ np.tensordot(self._variances.T, self._losses, 1) @ turn
        terms /= np.sqrt(np.sqrt(kept[:, None] * kept))
        root, factor = np.eye(len(kept)), self._factor @ turn
        if self.options.finds_noise and self.noise:
            root = self._sandwich(factor)
            terms = (root @ root.T * np.sqrt(2 / max(count - len(study.plan.layout.groups), 1)))[
                None
            ]
        x = study.reported(self.at.values.centres)
        norms = self._norms / np.where(study.lognormal, x, 1.0)
        null = self._null[None] if self._null.any() else None
        stated = Covariance(norms[None], (factor / np.sqrt(kept))[None], null, np.ones(1))
        only, even = study.everyone[:1], np.ones((1, 1))
        return stated.allowing_for(
            [FoundNoise(only, 0, root[None], terms[None], even, even > 0, False)]
        )

    def _sandwich(self, factor: Floats) -> Floats:
        """Give a root of the sum of the scores' squares, in the basis of this factor."""
        scores, basis = self.at.scores, factor / self._norms[:, None]
        squares = basis.T @ self.study.pooled(scores[:, :, None] * scores[:, None]) @ basis
        sizes, directions = np.linalg.eigh(squares)
        # A few subjects cannot show the scatter in every direction, which would then have none.
        few = self.study.count < 2 * len(self.study.names) + len(self.study.plan.layout.groups)
        return np.asarray(directions * np.sqrt(np.fmax(sizes, 1.0 if few else 0.25)))

    @property
    def understated(self) -> float:
        """By what factor the subjects' scores raise the error that they raise most."""
        wider = np.square(self._factor @ self._sandwich(self._factor)).sum(axis=1)
        return float(np.sqrt(np.nanmax(wider / np.square(self._factor).sum(axis=1), initial=1.0)))

    def spread_limits(self) -> Floats:
        """Give (effects, 2) limits of the standard deviations.

        A spread plus the error of one subject's value is estimated as a multiple of χ², whose
        degrees follow from its variance.
        """
        random, spreads = self.study.random, self.at.values.spreads
        information = self.at.marginal[:, random, random]
        whole = information.sum(axis=0) / np.square(information).sum(axis=0)
        degrees = 2 * whole**2 / np.square(self._variances[: len(random)]).sum(axis=1)
        left = degrees * np.clip(1 - self._bias[: len(random)] / whole, 1 / self.study.count, 1.0)
        tail = (1 - self.options.confidence) / 2
        ends = (whole * degrees)[:, None] / special.chdtri(left[:, None], [tail, 1 - tail])
        ends = np.fmax(ends - (whole - spreads)[:, None], 0.0)
        ends = np.sqrt([np.fmin(ends[:, 0], spreads), np.fmax(ends[:, 1], spreads)]).T
        return np.where(self.confounded[:, None], np.nan, ends)

    @cached_property
    def cells(self) -> Cells:
        study, random = self.study, self.study.random
        table = np.zeros((len(Cells._fields), study.plan.used.size))
        for rows in self.at.rows:
            slopes, residual = rows.slopes[:, random], rows.residual
            reach = self.at.posterior[rows.members] @ slopes
            product = np.zeros_like(residual)
            product[:, 1:] = (reach[:, :, 1:] * slopes[:, :, :-1]).sum(axis=1)
            product[:, 1:] += residual[:, 1:] * residual[:, :-1]
            variance = rows.weight * np.fmax(1 - (reach * slopes).sum(axis=1), 0.0)
            real = np.diff(rows.places, prepend=-1) != 0
            figures = rows.fitted, rows.deviation, residual, rows.weight, variance, product
            table[:, rows.places[real]] = [each[real] for each in figures]
        return Cells(*table)

    def _by_response(self) -> Iterator[Indices]:
        blocks = self.study.plan.used.blocks
        outputs = np.repeat([each.output for each in blocks], [each.size for each in blocks])
        # Exact data leave only rounding, far below the least noise that is allowed.
        for output in np.unique(outputs) if np.square(self.cells.residual).mean() > 1e-3 else ():
            yield np.flatnonzero((outputs == output) & (self.cells.variance > 1e-3))

    @cached_property
    def noise(self) -> NoiseKind:
        """Test the residuals and the subjects' scores against the noise that was stated."""
        cells, bar, found = self.cells, -special.ndtri(_CHANCE), NoiseKind(0)
        for rows in filter(len, self._by_response()):
            ranks, variance = np.abs(cells.fitted[rows]).argsort().argsort(), cells.variance[rows]
            trend = ranks - np.average(ranks, weights=variance**2)
            score = trend @ (cells.residual[rows] ** 2 - variance)
            if abs(score) > bar * np.sqrt(2 * np.square(trend * variance).sum()):
                found |= NoiseKind.UNEVEN
            if cells.product[rows].sum() > bar * np.linalg.norm(cells.product[rows]):
                found |= NoiseKind.CORRELATED
        if self.unmodelled or self.related:
            found |= NoiseKind.CLUSTERED
        return found

    @cached_property
    def unmodelled(self) -> list[str]:
        """The parameters with no random effect in which the subjects differ, clearest first."""
        expected = np.diagonal(self.at.marginal, axis1=1, axis2=2)
        degrees = expected.sum(axis=0) ** 2 / np.square(expected).sum(axis=0)
        ratio = np.square(self.at.scores).sum(axis=0) / expected.sum(axis=0)
        chance = special.chdtrc(degrees, degrees * ratio)
        chance[self.study.random] = 1.0
        return [self.study.names[n] for n in np.argsort(chance) if chance[n] < _CHANCE / 2]

    @cached_property
    def related(self) -> list[str]:
        """The random parameters whose effects go with another's."""
        random, scores = self.study.random, self.at.scores[:, self.study.random]
        excess = scores[:, :, None] * scores[:, None] - self.at.marginal[:, random[:, None], random]
        evidence = np.abs(excess.sum(axis=0)) / np.sqrt(np.square(excess).sum(axis=0))
        np.fill_diagonal(evidence, 0.0)
        linked = (evidence > -special.ndtri(_CHANCE / 4)).any(axis=1)
        return [self.study.names[place] for place in random[linked]]

    @cached_property
    def misfit(self) -> float:
        """The size of a pattern that all subjects share, as a share of the curves' variation."""
        cells, axis, worst = self.cells, self.study.axis, 0.0
        if axis is None:
            return worst
        along = np.concatenate([each.variables[axis][0] for each in self.study.plan.used.blocks])
        for rows in (each for each in self._by_response() if len(each) > 3 * _BINS):
            edges = np.quantile(along[rows], np.arange(1, _BINS) / _BINS)
            bins = np.unique(edges.searchsorted(along[rows]), return_inverse=True)[1]
            residual, counts = cells.residual[rows], np.bincount(bins)
            means = np.bincount(bins, residual) / counts
            scatter = np.bincount(bins, (residual - means[bins]) ** 2) / (counts - 1)
            ratio = np.nanmean(counts * means**2 / np.fmax(scatter, np.nanmean(scatter) / 4))
            clear = special.fdtrc(len(counts), (len(rows) - len(counts)) / 2, ratio) < 1e-4
            if clear and counts @ means**2 > _VISIBLE * (residual @ residual):
                size = np.sqrt(np.mean((means[bins] * cells.deviation[rows]) ** 2))
                worst = max(worst, float(size / np.std(cells.fitted[rows])))
        return worst

    @property
    def overdispersed(self) -> bool:
        """Whether the residuals are clearly larger than a sigma that was given as absolute."""
        squares, degrees = np.square(self.cells.residual).sum(), self.cells.variance.sum()
        clear = squares > 1.5 * degrees and special.chdtrc(degrees, squares) < _CHANCE
        return bool(self.options.absolute_sigma and clear)

    def outliers(self) -> Indices:
        """List the rows of the data that lie far from their subject's curve."""
        cells, far = self.cells, [np.zeros(0, dtype=np.intp)]
        for rows in (each[cells.weight[each] == 1] for each in self._by_response()):
            # Each is judged among those of about its size, since the noise may grow with the curve.
            for alike in np.array_split(rows[np.abs(cells.fitted[rows]).argsort()], 3):
                sizes = np.abs(cells.residual[alike]) / np.sqrt(cells.variance[alike])
                usual = np.quantile(sizes, 0.8) / 1.28 if len(alike) > 5 else 1.0
                far.append(alike[sizes > 6 * usual + 1e-3] if len(alike) else alike)
        return np.concatenate(far)

    def loose(self, box: Box, watch: Watch) -> Mask:
        """Mark the parameters at two of whose errors the cost has not risen as a parabola does."""
        at, centres = self.at, self.at.values.centres
        basis = self._factor / self._norms[:, None]
        errors, loose = np.linalg.norm(basis, axis=1), np.zeros(len(centres), dtype=bool)
        wanted = errors > np.where(self.study.lognormal, 0.5, 0.3 * np.abs(centres))
        for place in np.flatnonzero(wanted & self._nonlinear):
            for step in np.outer([-2, 2], basis @ basis[place] / errors[place]):
                x = at.values._replace(centres=centres + step).joined()
                if box.contains(x[None])[0]:
                    loose[place] |= not 0.5 < at.moved(at.values.like(x), watch).cost - at.cost < 25
        return loose

    @property
    def _nonlinear(self) -> Mask:
        return np.asarray(self.study.plan.problem.nonlinear | self.study.lognormal)

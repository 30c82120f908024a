"""Find the noise that the residuals of a fit show, so that its errors can allow for it.

Cheap score tests clear most curves. The rest have their Jacobian taken, and are put to the
`noise_models` in turn: uneven noise first, since the others are weighed on evened residuals.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, as_range, some
from fitq.solver.inference import noise_models
from fitq.solver.inference.covariance import Covariance, FoundNoise
from fitq.solver.inference.fits import NoiseKind
from fitq.solver.inference.groups import basis_of, noise_of_groups
from fitq.solver.inference.misfit import resembles_noise
from fitq.solver.inference.series import Series, joined, series_of
from fitq.solver.methods.linear import identity, inverse_root
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.problem.groups import by_groups, part_of
from fitq.solver.problem.problem import Problem

_FEWEST_DEGREES = 5
_SCREENED_AT_ONCE, _EXAMINED_AT_ONCE = 50_000, 200_000
"""So many cells stay in the processor's cache."""
_UNEVEN, _CORRELATED = (0.45, 6.0), (-0.7, 20.0)
"""A model is taken at logarithmic odds of a + b/rows. That leaves nine clean fits in ten alone."""
_CUMULATIVE, _CUMULATIVE_COUNTS = 2.5, -1.0
"""Readings are seldom whole numbers that go one way only, so counts need less proof."""
_CLUSTERED = 0.04
"""The chance below which experiments are taken to differ."""
_APART = 0.3
"""The score of correlation at which that is tested."""
_CERTAIN = 5.5
"""Clean data give such odds to any of the models in a few fits of a thousand."""
_EXPLAINING = 2.5
"""Weaker correlation does not outlast the terms that `resembles_noise` tries."""
_CALM = 1.0
"""The score of correlation below which a model has left no pattern."""
_UNUSUAL = 3.0
"""The score that is asked of a variance which does not simply rise with the fitted value."""
_BY_SERIES = 4
"""The place among the `_trends` of a variance for each series."""
_LONG, _STRETCHES = 160, 16
_EVERYDAY = range(60, 257)
"""Curves of these lengths come in thousands, and show a smooth misfit at a glance."""
_FEW_ROWS = 36
_SHORT = 50
"""In fewer rows, a wrong model can pass for uneven noise or for a running total."""


def find_noise(
    problem: Problem,
    x: Floats,
    residuals: Floats,
    covariance: Covariance,
    wanted: Mask,
    patterned: Mask,
) -> list[FoundNoise]:
    """Examine the `wanted` curves, whose `residuals` are those of their diagnosis.

    Only of the `patterned` ones is it asked whether noise explains the pattern. Where a curve is in
    more than one of the findings, the last holds.
    """
    found: list[FoundNoise] = []
    for series in series_of(problem) if some(wanted) else ():
        rows, count = series.spans[-1].stop, len(series.curves)
        if rows - problem.size < _FEWEST_DEGREES:
            continue
        if covariance.arrow is not None:
            return _of_groups(problem, series, x, residuals, covariance, patterned)
        suspects, step = wanted[series.curves], _SCREENED_AT_ONCE // rows + 1
        for first in range(0, count, step):
            part = series if count <= step else series.take(slice(first, first + step))
            suspects[first : first + step] &= _screen(problem, part, residuals)
        members = suspects.nonzero()[0]
        if len(members) and rows in _EVERYDAY and not series.clusterings:
            smooth, widened = _smooth_misfit(problem, series.take(members), x)
            members, found = members[~smooth], found + [widened] * some(smooth)
        step = _EXAMINED_AT_ONCE // (rows * problem.size) + 1
        for first in range(0, len(members), step):
            part = series.take(members[first : first + step])
            found += _Sample.at(problem, part, x, residuals, covariance).examine(patterned)
    return found


def _of_groups(
    problem: Problem,
    series: Series,
    x: Floats,
    residuals: Floats,
    covariance: Covariance,
    patterned: Mask,
) -> list[FoundNoise]:
    """Examine many groups. Their noise explains a pattern if it does so in those with the most."""
    columns = basis_of(problem, x, covariance)
    if problem.robust or problem.noise.scaled:
        columns[-1] = residuals[0]
    fitted = series.arranged(fitted_values(problem, x, columns[-1:]))[0]
    found = noise_of_groups(
        problem, series, columns := series.arranged(columns), fitted, covariance
    )
    if not (found and patterned[0] and some(np.asarray(found[0].explains))):
        return found
    lagged, squares = by_groups(problem, columns[-1] * [np.roll(columns[-1], 1), columns[-1]])
    part, places = part_of(problem, np.argsort(np.nan_to_num(lagged / squares))[-SAMPLED:])
    point = part.objective.linearise(x[:, places], part.curves)
    textbook = Covariance.at(part.objective, point, covariance.variance)
    own = find_noise(
        part, point.x, part.diagnose(point.x).residuals, textbook, patterned, patterned
    )
    return [found[0]._replace(explains=textbook.allowing_for(own).of_noise("explains", False) > 0)]


def fitted_values(problem: Problem, x: Floats, residuals: Floats) -> Floats:
    """Give the model's values, from its `residuals` where it can. An equation's are 0."""
    blocks = list(problem.objective.blocks)
    if blocks[0].response is None:
        return np.zeros_like(residuals)
    if not problem.noise.quadratic:
        return joined(blocks, [block.fitted(x, problem.curves) for block in blocks])
    if any(block.root_weight is not None for block in blocks):
        weights = joined(blocks, [1.0 if b.root_weight is None else b.root_weight for b in blocks])
        residuals = residuals / np.where(weights > 0, weights, 1.0)
    return joined(blocks, [np.asarray(block.response) for block in blocks]) + residuals


def _screen(problem: Problem, series: Series, residuals: Floats) -> Mask:
    """Mark the curves that any of the models may suit."""
    residuals = series.arranged(residuals[as_range(series.curves)])
    response, rows = _response(problem, series), residuals.shape[1]
    score = _agreement(residuals, problem.size)[1]
    suspects = score > _bar(rows)
    if rows < _FEW_ROWS:  # In more rows, a running total shows as a drift.
        steps = np.abs(np.diff(response)).min(axis=1)
        likely = (response[:, -1] % 1 == 0) | (steps < 2 * np.abs(residuals).max(axis=1))
        suspects |= likely & _one_way(response, series.spans)
    if series.clusterings:  # Where experiments are the series, their differences are a drift.
        as_series = len(series.clusterings) == 1 and len(series.spans) > series.clusterings[0].max()
        suspects |= score > (_APART if as_series else -np.inf)
    if rows >= _LONG:  # A slow drift under much white noise hardly shows in neighbours.
        sums = np.add.reduceat(residuals, np.arange(_STRETCHES) * rows // _STRETCHES, axis=1)
        suspects |= np.vecdot(sums, sums) > 1.8 * np.vecdot(residuals, residuals)
    if not problem.noise.counted:
        some_rows = slice(
            None, None, rows // _SCREENED_AT_ONCE + 1 if len(series.spans) == 1 else 1
        )
        scores = _trends(series, residuals[:, some_rows], response[:, some_rows])[1]
        suspects |= scores.max(axis=0) > 0
    return suspects


def _smooth_misfit(problem: Problem, series: Series, x: Floats) -> tuple[Mask, FoundNoise]:
    """Mark the curves whose residuals are white but for a few strong lobes, which is no noise.

    Their errors are widened by the power of the lobes, with no look at the Jacobian.
    """
    alone, size = problem.select(series.curves), problem.size
    residuals = series.arranged(alone.noise.working_residuals(alone.fitted(x[series.curves])))
    power, rows = np.square(noise_models.cosines(residuals, series.spans)), residuals.shape[1]
    edges = [0, min(rows // 6, 40), rows // 2, rows]
    degrees = np.diff(edges) - [min(size, edges[1] // 2), 0, 0]
    low, middle, high = (np.add.reduceat(power, edges[:-1], axis=1) / degrees).T
    smooth = (low > 4 * high) & (middle < 1.6 * high) & (len(series.spans) == 1)
    smooth &= ~_one_way(_response(problem, series), series.spans)
    inflation = (low * degrees.sum() / power.sum(axis=1))[smooth, None, None]
    return smooth, FoundNoise(
        series.curves[smooth],
        NoiseKind.CORRELATED,
        np.sqrt(inflation) * identity(size),
        (math.sqrt(2 / degrees[0]) * inflation * identity(size))[:, None],
        np.ones((1, 1)),
        certain=np.ones(len(inflation), dtype=bool),
        explains=False,
    )


def _bar(rows: int) -> float:
    """Give the score that earns a closer look. Long data show more than would move an error."""
    return 0.42 * math.log(rows)


def _agreement(residuals: Floats, size: int) -> tuple[Floats, Floats]:
    """Give the correlation of neighbours, less what fitting does to it, and its normal score."""
    rows = residuals.shape[1]
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1]) / np.vecdot(residuals, residuals)
    return lagged, (lagged + min(size / (rows - size), 0.6)) * math.sqrt(rows)


def _trends(series: Series, residuals: Floats, fitted: Floats) -> tuple[list[Floats], Floats]:
    """Give what the size of the residuals may follow, and by how much each score passes its bar.

    Score 2i is for rising with the i-th of those levels, and the next for falling with it.
    """
    sizes, rows = np.abs(residuals), residuals.shape[1]
    ones = np.ones(rows)  # A product sums short rows several times as fast.
    sizes -= (sizes @ ones)[:, None] / rows
    unit = np.sqrt(np.vecdot(sizes, sizes) / rows)
    levels = [np.abs(fitted), np.arange(float(rows))[None]]
    bar = _bar(rows)
    bars = [min(1.8 * bar - 1.3, bar + 0.4), max(2.3, bar + 0.4), *[max(_UNUSUAL, bar)] * 2]
    if (count := len(series.spans)) > 1:
        starts = [span.start for span in series.spans]
        lengths = np.diff([*starts, rows])
        levels[1] = (levels[1] - np.repeat(starts, lengths)) / lengths.repeat(lengths)
        outputs = series.by_row([block.output for block in series.blocks])
        for output in range(outputs.max() + 1):  # Each response has its own unit.
            own = levels[0][:, outputs == output]
            levels[0][:, outputs == output] /= np.sqrt(np.mean(own * own, axis=1, keepdims=True))
        levels.append(
            (np.add.reduceat(np.abs(residuals), starts, axis=1) / lengths).repeat(lengths, axis=1)
        )
        bars += [math.sqrt(special.chdtri(count - 1, 0.003)), math.inf]
    scores = np.empty((len(bars), len(sizes)))
    for number, level in enumerate(levels):
        spread = np.sqrt(np.vecdot(level, level) - np.square(level @ ones) / rows)
        scores[2 * number] = np.vecdot(sizes, level) / (unit * spread)
    scores[1::2] = -scores[::2]
    return levels, np.fmax(scores - np.array(bars)[:, None], -np.inf)


def _response(problem: Problem, series: Series) -> Floats:
    """Give the measurements in order, or NaN where a fit has none."""
    blocks, curves = list(problem.objective.blocks), as_range(series.curves)
    if blocks[0].response is None:
        return np.full((len(series.curves), series.spans[-1].stop), np.nan)
    return series.arranged(joined(blocks, [np.asarray(b.response)[curves] for b in blocks]))


def _one_way(response: Floats, spans: list[slice]) -> Mask:
    """Mark the curves that move several times, and in which no series both rises and falls."""
    steady, moves = np.ones(len(response), dtype=bool), 0
    for span in spans:
        before, after = response[:, span][:, :-1], response[:, span][:, 1:]
        ups, downs = (after > before).sum(axis=1), (after < before).sum(axis=1)
        steady, moves = steady & (ups * downs == 0), moves + ups + downs
    return np.asarray(steady & (moves >= _FEWEST_DEGREES))


class _Sample(NamedTuple):
    """Curves under examination, with rows in order, and residuals whose variance is 1."""

    problem: Problem
    series: Series
    columns: Floats
    fitted: Floats

    @classmethod
    def at(
        cls, problem: Problem, series: Series, x: Floats, residuals: Floats, covariance: Covariance
    ) -> "_Sample":
        curves, objective = series.curves, problem.objective
        columns = objective.dense(x[curves], curves)[:, :, : objective.rows]
        if problem.robust or problem.noise.scaled:
            columns[:, -1] = residuals[curves]
        alone = problem if len(curves) == len(x) else problem.select(curves)
        fitted = series.arranged(fitted_values(alone, x[curves], columns[:, -1]))
        columns = np.ascontiguousarray(series.arranged(columns))
        to_basis = covariance.factor[curves] / covariance.norms[curves, :, None]
        columns[:, :-1] = to_basis.mT @ columns[:, :-1]
        squares = np.vecdot(columns[:, -1], columns[:, -1])[:, None]
        columns[:, -1] *= np.sqrt((columns.shape[2] - problem.size) / squares)
        return cls(problem, series, columns, fitted)

    def take(self, members: Indices) -> "_Sample":
        if len(members) == len(self.columns):
            return self
        return _Sample(
            self.problem, self.series.take(members), self.columns[members], self.fitted[members]
        )

    def examine(self, patterned: Mask) -> Iterator[FoundNoise]:
        """Weigh each model. A later one overrules an earlier one."""
        count, _, rows = self.columns.shape
        odds, variances, evened = np.zeros(count), np.ones((count, rows)), self.columns
        if not self.problem.noise.counted and (uneven := self._uneven()):
            members, found = uneven
            odds[members], variances[members] = found.evidence, found.values
            sample, evened = self.take(members), evened.copy()
            evened[members] = noise_models.refitted(sample.columns / np.sqrt(found.values)[:, None])
            # A few noisy rows can agree by luck, which does not outlast evening them.
            calm = _agreement(evened[members, -1], self.problem.size)[1] < _CALM
            explains = calm & patterned[sample.series.curves]
            sandwich = found.sandwich(sample.columns[:, :-1])
            yield sample._found(NoiseKind.UNEVEN, sandwich, found.values, found.evidence, explains)
        yield from self._correlated(evened, variances, odds, patterned[self.series.curves])
        if not self.problem.noise.scaled:  # A run of equal limits is no running total.
            yield from self._cumulative(odds, patterned[self.series.curves])
        if self.series.clusterings:
            yield from self._clustered(evened)

    def _uneven(self) -> tuple[Indices, noise_models.Variances] | None:
        """Look at what is new in each residual, since a drift is not a change of variance."""
        lagged, score = _agreement(self.columns[:, -1], self.problem.size)
        lagged = np.where(score > _UNUSUAL, lagged, 0.0)[:, None, None]

        def innovations(columns: Floats, shares: Floats) -> Floats:
            if not some(shares > 0):
                return columns
            fresh, firsts = columns.copy(), [span.start for span in self.series.spans]
            fresh[:, :, 1:] -= shares * columns[:, :, :-1]
            fresh[:, :, firsts] = columns[:, :, firsts] * np.sqrt(1 - shares**2)
            return fresh

        residuals = innovations(self.columns[:, -1:], lagged)[:, 0]
        levels, scores = _trends(self.series, residuals, self.fitted)
        # Each curve tries its best score. Series of different levels may well pass for the
        # wrong one, so a variance for each series is always tried beside it.
        tried = (scores == scores.max(axis=0)) | (np.arange(len(scores)) == _BY_SERIES)[:, None]
        kinds, members = np.nonzero(tried & (scores > 0))
        if not len(members):
            return None
        level = np.stack(np.broadcast_arrays(*levels))[kinds // 2, members]
        columns = innovations(self.columns[members], lagged[members])
        found = noise_models.uneven(columns, level, kinds % 2 == 1)
        found.evidence[kinds == _BY_SERIES] -= (len(self.series.spans) - 1) / 2
        found.evidence[kinds > 0] -= 1.0  # Noise seldom does anything but rise with the signal.
        best = np.full(len(self.columns), _UNEVEN[0] + _UNEVEN[1] / columns.shape[2])
        np.fmax.at(best, members, found.evidence)
        taken = np.flatnonzero(found.evidence == best[members])
        members, firsts = np.unique(members[taken], return_index=True)
        return (members, found.take(taken[firsts])) if len(members) else None

    def _correlated(
        self, evened: Floats, variances: Floats, odds: Floats, patterned: Mask
    ) -> Iterator[FoundNoise]:
        """Weigh correlation on top of the `variances`, and add what it earns to their `odds`."""
        spans, rows = self.series.spans, evened.shape[2]
        score = _agreement(evened[:, -1], self.problem.size)[1]
        if not len(own := np.flatnonzero((score > _bar(rows) - 0.3) | (rows >= _LONG))):
            return
        transformed = noise_models.cosines(
            evened if len(own) == len(evened) else evened[own], spans
        )
        found, smooth = noise_models.correlated(transformed, spans)
        if not len(
            taken := np.flatnonzero(found.evidence > _CORRELATED[0] + _CORRELATED[1] / rows)
        ):
            return
        members, found, basis = own[taken], found.take(taken), transformed[taken, :-1]
        explains = patterned[members] & (smooth[taken] < 0.5) & (found.evidence > _EXPLAINING)
        if len(own := members[explains]):
            trusted = (odds[own] > _CERTAIN) & (rows > _SHORT)
            columns = np.where(trusted[:, None, None], evened[own], self.columns[own])
            explains[explains] = resembles_noise(columns, self.fitted[own], spans)
        sample, uneven, variances = self.take(members), odds[members] > 0, variances[members]
        if some(uneven):
            basis = noise_models.cosines(sample.columns[:, :-1] * variances[:, None] ** 0.5, spans)
        odds[members] += found.evidence
        yield sample._found(
            NoiseKind.CORRELATED.value + NoiseKind.UNEVEN.value * uneven,
            found.sandwich(basis),
            variances * found.values.mean(axis=1, keepdims=True),
            odds[members],
            explains,
        )

    def _cumulative(self, odds: Floats, patterned: Mask) -> Iterator[FoundNoise]:
        """Weigh a running total against the `odds` of the models so far."""
        spans, response = self.series.spans, _response(self.problem, self.series)
        if not len(members := np.flatnonzero(_one_way(response, spans))):
            return
        sample, whole = self.take(members), (response[members] % 1 == 0).all(axis=1)
        found, basis = noise_models.cumulative(sample.columns, sample.fitted, spans)
        bars = odds[members] + np.where(whole, _CUMULATIVE_COUNTS, _CUMULATIVE)
        # Where the curve is flat, plain noise would have turned back.
        scatter = np.std(response[members] - sample.fitted, axis=1, keepdims=True)
        steady = special.log_ndtr(np.abs(np.diff(sample.fitted)) / (1.6 * scatter)).sum(axis=1)
        bars = np.where(odds[members] > 1, bars, np.fmin(bars, 1.2 + steady))
        if not len(taken := np.flatnonzero(found.evidence > bars)):
            return
        sample, found, whole = sample.take(taken), found.take(taken), whole[taken]
        steps = noise_models.increments(sample.columns[:, -1], spans) / np.sqrt(found.values)
        explains = patterned[members[taken]] & (whole | (steps.shape[1] > _SHORT))
        explains &= _agreement(steps, self.problem.size)[1] < 2.5
        if some(unsure := explains & ~whole):
            explains[unsure] = resembles_noise(sample.columns[unsure], sample.fitted[unsure], spans)
        variances = np.hstack([found.values[:, span].cumsum(axis=1) for span in spans])
        sandwich = found.sandwich(basis[taken])
        yield sample._found(NoiseKind.CUMULATIVE, sandwich, variances, found.evidence, explains)

    def _clustered(self, evened: Floats) -> Iterator[FoundNoise]:
        """Take each curve's plainest clustering, if its experiments differ."""
        series, objective = self.series, self.problem.objective
        standing = series.restored(evened, objective.rows, 0.0)
        ways = [_members(numbers) for numbers in series.clusterings]
        chances = np.array([noise_models.Clusters(standing, way).chance() for way in ways])
        least, best = chances.min(axis=0) * len(ways), chances.argmin(axis=0)
        groups = np.repeat([b.group for b in objective.blocks], [b.size for b in objective.blocks])
        for number, way in enumerate(ways):
            if len(members := np.flatnonzero((least < _CLUSTERED) & (best == number))):
                sample = self.take(members)
                columns = sample.series.restored(sample.columns, objective.rows, 0.0)
                nested = all(groups[rows[0]] == groups[rows[-1]] for rows in way)
                owners = groups[[rows[0] for rows in way]] * nested
                clusters = noise_models.Clusters(columns, way)
                sandwich, repeats = clusters.sandwich(owners), len(way) / len(set(owners))
                variances = clusters.variances(sample.columns[:, :-1], sandwich[0], repeats)
                yield sample._found(
                    NoiseKind.CLUSTERED, sandwich, variances, -np.log(least[members])
                )

    def _found(
        self,
        kinds: int | Indices,
        sandwich: tuple[Floats, Floats],
        variances: Floats,
        odds: Floats,
        explains: Mask | bool = False,
    ) -> FoundNoise:
        middle, terms = sandwich
        basis, series = self.columns[:, :-1], self.series
        # Priors, and directions that the data do not see, keep the share that they had.
        middle = middle + identity(len(basis[0])) - basis @ basis.mT
        deviations = series.restored(np.sqrt(variances), self.problem.objective.rows, 1.0)
        root = middle @ inverse_root(middle)
        root[~np.isfinite(root).all(axis=(1, 2))] = identity(len(basis[0]))
        return FoundNoise(series.curves, kinds, root, terms, deviations, odds > _CERTAIN, explains)


def _members(numbers: Indices) -> list[Indices]:
    """List the rows of each experiment. A row that pads its curve has the number −1."""
    order = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)

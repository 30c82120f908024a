"""The likelihood of a population by Laplace's approximation, and the way to its maximum.

A subject's random parameters are the population's plus effects η, whose variances are the diagonal
of Ω. With D the cost of its rows, and A their information on η, the subject adds

    D(η) + ½ηᵀΩ⁻¹η + ½ ln det(I + AΩ)

to minus the log-likelihood, at the η that minimises the first two terms: its mode. This is FOCE
with interaction (Wang 2007). Here η = Ωb, and nothing divides by Ω, so a variance of zero is an
ordinary bound. The gradient follows the modes by the implicit function theorem, with second
derivatives from differences. The steps are Fisher's scoring, in the model linearised at the modes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.history import Frame, StepKind, Trace
from fitq.solver.methods.box import Box
from fitq.solver.methods.stopping import Ending
from fitq.solver.monitor import Watch
from fitq.solver.population.study import Rows, Study

_AT_MODE = 1e-6
_MOST_MODE_STEPS = 40
_SEARCHED, _DRAWS = 30, 16
_AT_MAXIMUM = 1e-5
"""The gain in log-likelihood that may be left, which is a 200th of a standard error."""
_NEAR_MAXIMUM = 0.05
"""What may be left where no step gains, as at a corner of the model."""
_MOST_DAMPING = 1e6
_SECANTS = 4


class Values(NamedTuple):
    """What is estimated of a population. Joined, they are the vector that is optimised."""

    centres: Floats
    """The free parameters, as logarithms where they are lognormal."""
    spreads: Floats
    """The variances of the effects."""
    noise: Floats

    def joined(self) -> Floats:
        return np.concatenate(self)

    def like(self, vector: Floats) -> "Values":
        return Values(*np.split(vector, np.cumsum([len(self.centres), len(self.spreads)])))

    def own(self, study: Study, subjects: Indices, pulls: Floats) -> Floats:
        """Give the own values of some subjects, whose effects are Ω times their `pulls`."""
        parameters = self.centres[study.positions[subjects]]
        parameters[:, study.random] += self.spreads * pulls
        return np.hstack([parameters, np.tile(self.noise, (len(subjects), 1))])


def _inverse(matrices: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.inv(matrices))
    except np.linalg.LinAlgError:  # The identity is lost beside the information of a wild trial.
        return np.full_like(matrices, np.nan)


def modes(
    study: Study, values: Values, pulls: Floats, watch: Watch, left: float = _AT_MODE
) -> tuple[Floats, Floats]:
    """Take Gauss-Newton steps from these pulls to each subject's mode. Give it, and its cost."""
    random, spreads = study.random, values.spreads

    def look(subjects: Indices, pulls: Floats) -> tuple[Floats, Floats, Floats]:
        rows = study.rows(values.own(study, subjects, pulls), subjects)
        cost, gradient, information = study.sums(rows, len(subjects))
        curvature = np.eye(len(random)) + information[:, random[:, None], random] * spreads
        excess = gradient[:, random] + pulls
        step = -np.matvec(_inverse(curvature), excess)
        return cost + np.square(pulls) @ spreads / 2, excess * spreads, step

    pulls, lengths = pulls.copy(), np.ones(study.count)
    cost, slope, step = look(study.everyone, pulls)
    if len(lost := np.flatnonzero(~np.isfinite(cost))):
        pulls[lost] = 0.0
        cost[lost], slope[lost], step[lost] = look(lost, pulls[lost])
    for _ in range(_MOST_MODE_STEPS):
        fall = -np.vecdot(slope, step)
        going = np.flatnonzero((fall * lengths > left) & np.isfinite(cost))
        if not len(going) or watch.expired():
            break
        trial = pulls[going] + lengths[going, None] * step[going]
        found = look(going, trial)
        better = found[0] < cost[going]
        # The slope along the step tells by how much it fell short or overshot.
        reached = 1 + np.vecdot(found[1], step[going]) / fall[going]
        fitting = np.clip(lengths[going] / np.fmax(reached, 0.25), None, 2.0)
        lengths[going] = np.where(better, fitting, lengths[going] / 4)
        for whole, part in zip((pulls, cost, slope, step), (trial, *found), strict=True):
            whole[going[better]] = part[better]
    return pulls, cost


def lowest_modes(at: "Linearised", random: np.random.Generator, watch: Watch) -> Floats | None:
    """Draw new starts for the subjects that are fitted worst. Give the pulls if any then gains."""
    study, values = at.study, at.values
    misses = np.zeros(study.count)
    for rows in at.rows:
        misses[rows.members] += np.vecdot(rows.residual, rows.residual)
    worst = np.argsort(-misses - np.square(at.pulls) @ values.spreads)
    worst = worst[: max(_SEARCHED, study.count // 10)]
    draws = 1.5 * random.standard_normal((len(worst), _DRAWS, len(study.random)))
    drawn = draws * np.where(values.spreads > 0, values.spreads**-0.5, 0.0)
    subjects = worst.repeat(_DRAWS)
    own = values.own(study, subjects, drawn.reshape(len(subjects), -1))
    cost = study.sums(study.rows(own, subjects, sloped=False), len(subjects))[0]
    cost = cost.reshape(-1, _DRAWS) + np.vecdot(draws, draws) / 2
    pulls = at.pulls.copy()
    pulls[worst] = drawn[np.arange(len(worst)), cost.argmin(axis=1)]
    pulls, cost = modes(study, values, pulls, watch, 0.01)
    lower = cost < at.mode_costs - 0.1
    return np.where(lower[:, None], pulls, at.pulls) if lower.any() else None


@dataclass(frozen=True, eq=False)
class Linearised:
    """A population at some values, with each subject's model linearised at its mode."""

    study: Study
    values: Values
    pulls: Floats
    mode_costs: Floats

    @classmethod
    def at(cls, study: Study, values: Values, pulls: Floats, watch: Watch) -> "Linearised":
        return cls(study, values, *modes(study, values, pulls, watch))

    @cached_property
    def own(self) -> Floats:
        return self.values.own(self.study, self.study.everyone, self.pulls)

    @cached_property
    def rows(self) -> list[Rows]:
        return list(self.study.rows(self.own, self.study.everyone))

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        return self.study.sums(self.rows, self.study.count)

    @cached_property
    def _curvature(self) -> Floats:
        """I + AΩ."""
        random = self.study.random
        return np.eye(len(random)) + self._sums[2][:, random[:, None], random] * self.values.spreads

    @cached_property
    def _shrinkage(self) -> Floats:
        return _inverse(self._curvature)

    @cached_property
    def posterior(self) -> Floats:
        """The covariance of each subject's effects, given its rows: (Ω⁻¹ + A)⁻¹."""
        return self.values.spreads[:, None] * self._shrinkage

    @cached_property
    def following(self) -> Floats:
        """Row j: how each subject's parameters follow a change in the population's j-th."""
        random, information = self.study.random, self._sums[2]
        following = np.tile(np.eye(len(self.study.names)), (self.study.count, 1, 1))
        following[:, :, random] -= information[:, :, random] @ self.posterior
        following[:, random[:, None], random] = self._shrinkage
        return following

    @cached_property
    def marginal(self) -> Floats:
        """The information that each subject has on the population's parameters."""
        marginal, random = self.following @ self._sums[2], self.study.random
        marginal[:, :, random] = marginal[:, random].mT  # These rows have lost no digits.
        return marginal

    @cached_property
    def _noise_terms(self) -> tuple[Floats, Floats]:
        """Minus the derivatives of `marginal` by each term of noise, and their own information."""
        study, random, posterior = self.study, self.study.random, self.posterior
        size, terms = len(study.names), len(study.terms)
        weighted, among = np.zeros((terms, study.count, size, size)), np.zeros((terms, terms))
        for rows in self.rows:
            slopes, shares = rows.slopes, rows.shares.swapaxes(0, 1)
            weighted[:, rows.members] += (slopes * shares[:, :, None]) @ slopes.mT
            leverage = (posterior[rows.members] @ slopes[:, random] * slopes[:, random]).sum(axis=1)
            among += np.einsum("jsr,ksr->jk", shares * (1 - 2 * leverage), shares)
        taken = posterior @ weighted[:, :, random[:, None], random]
        among += np.einsum("jsab,ksba->jk", taken, taken)
        return self.following @ weighted @ self.following.mT, among / 2

    @cached_property
    def losses(self) -> Floats:
        """Minus the derivatives of the centres' information by each spread and term of noise."""
        columns = self.marginal[:, self.study.random].swapaxes(0, 1)
        each = [*(columns[..., None] * columns[:, :, None]), *self._noise_terms[0]]
        return np.array([self.study.pooled(matrices) for matrices in each])

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """The expected information on the centres, and that on the spreads and the noise."""
        random, (by_noise, among) = self.study.random, self._noise_terms
        spreads = np.square(self.marginal[:, random[:, None], random]).sum(axis=0) / 2
        across = by_noise[:, :, random, random].sum(axis=1) / 2
        return self.study.pooled(self.marginal), np.block([[spreads, across.T], [across, among]])

    @cached_property
    def _differences(self) -> tuple[Floats, Floats]:
        """The derivatives by each own value of D's gradient, and of the determinant's term."""
        study, random, (_, gradient, information) = self.study, self.study.random, self._sums
        scales = np.zeros((3, self.own.shape[1]))
        for rows in self.rows:
            scales[0] += np.square(rows.fitted / rows.deviation).sum()
            scales[1] += np.square(np.hstack([rows.slopes, rows.shares])).sum(axis=(0, 2))
        scales[0, len(study.names) :] = study.plan.used.size
        steps = np.sqrt(study.plan.problem.objective.accuracy * scales[0] / scales[1])
        steps = np.where((steps > 0) & np.isfinite(steps), steps, 1e-8)
        hessian, bends = np.empty((*self.own.shape, len(steps))), np.empty(self.own.shape)
        for place, step in enumerate(np.diag(steps)):
            _, moved, changed = study.sums(study.rows(self.own + step, study.everyone), study.count)
            hessian[:, place] = (moved - gradient) / step[place]
            change = (changed - information)[:, random[:, None], random]
            bends[:, place] = (self.posterior * change).sum(axis=(1, 2)) / (2 * step[place])
        return hessian, bends

    @cached_property
    def _slopes(self) -> tuple[float, Floats, Floats]:
        """The cost, and each subject's gradient by its own values and by the spreads."""
        random, spreads, gradient = self.study.random, self.values.spreads, self._sums[1]
        hessian, bends = self._differences
        exact = _inverse(np.eye(len(random)) + hessian[:, random[:, None], random] * spreads)
        # One step of Newton's makes up for what the search for the mode has left.
        excess = gradient[:, random] + self.pulls
        left = -spreads * np.matvec(exact, excess)
        sizes = np.abs(np.vecdot(left, excess)) + np.square(np.vecdot(left, bends[:, random]))
        left[~(sizes < 1e-4)] = 0.0
        gradient = gradient + np.vecmat(left, hessian[:, random])
        drawn = np.vecmat(bends[:, random], exact.mT)
        by_own = gradient + bends - np.matvec(hessian[:, :, random], spreads * drawn)
        pulls = -gradient[:, random]
        by_spreads = (self.marginal[:, random, random] - np.square(pulls)) / 2 + drawn * pulls
        signs, logarithms = np.linalg.slogdet(self._curvature)
        logarithms = np.where((signs > 0) & (logarithms > -1e-6), logarithms / 2, np.inf)
        cost = (self.mode_costs + logarithms + np.vecdot(bends[:, random] + excess / 2, left)).sum()
        return float(cost), by_own, by_spreads

    @property
    def cost(self) -> float:
        """Minus the log-likelihood, or infinity if that or its gradient is not finite."""
        known = np.isfinite(self.mode_costs).all() and np.isfinite(self.gradient).all()
        return self._slopes[0] if known and np.isfinite(self._slopes[0]) else np.inf

    @property
    def scores(self) -> Floats:
        """The gradient of each subject's cost by its parameters."""
        return self._slopes[1][:, : len(self.study.names)]

    @cached_property
    def gradient(self) -> Floats:
        _, by_own, by_spreads = self._slopes
        by_noise = by_own[:, len(self.study.names) :].sum(axis=0)
        return np.concatenate([self.study.pooled(self.scores), by_spreads.sum(axis=0), by_noise])

    def moved(self, values: Values, watch: Watch) -> "Linearised":
        """Go to other values. The search for the modes begins where this linear model has them."""
        study, random, information = self.study, self.study.random, self._sums[2]
        change = (values.centres - self.values.centres)[study.positions]
        change[:, random] -= self.values.spreads * self.pulls
        curvature = np.eye(len(random)) + information[:, random[:, None], random] * values.spreads
        target = self.pulls - np.matvec(information[:, random], change)
        return self.at(study, values, np.matvec(_inverse(curvature), target), watch)


class Ascent(NamedTuple):
    """Where the way from one start has ended."""

    end: Linearised
    ending: Ending
    iterations: int
    trace: Trace


def maximise(start: Linearised, box: Box, random: np.random.Generator, watch: Watch) -> Ascent:
    """Take damped steps of scoring, and at the maximum see whether a subject has a lower mode."""
    study, here, trace, damping = start.study, start, Trace(), 1e-3
    secants: list[tuple[Floats, Floats]] = []

    def record(iteration: int, trial: Linearised, length: float) -> None:
        points = (study.reported(each.values.centres)[None] for each in (here, trial))
        kind, steepness = StepKind.LM if iteration else StepKind.START, np.abs(here.gradient).max()
        figures = (np.array([each]) for each in (here.cost, steepness, length, damping))
        trace.add(
            Frame(
                study.everyone[:1],
                np.array([iteration]),
                kind.value,
                here is trial,
                *points,
                *figures,
            )
        )
        watch.show(trace)

    record(0, here, np.nan)
    if here.cost == np.inf:
        return Ascent(here, Ending.TIME_LIMIT if watch.expired() else Ending.NOT_FINITE, 0, trace)
    for taken in range(study.plan.options.max_iterations):
        if watch.expired():
            return Ascent(here, Ending.TIME_LIMIT, taken, trace)
        x, curvature = here.values.joined(), _curvature(here, secants)
        promise = -here.gradient @ _step(here, curvature, 1e-9, box) / 2
        if promise < _AT_MAXIMUM or damping > _MOST_DAMPING:
            pulls = lowest_modes(here, random, watch)
            trial = here if pulls is None else here.at(study, here.values, pulls, watch)
            if not trial.cost < here.cost:
                ending = Ending.GRADIENT if promise < _NEAR_MAXIMUM else Ending.STALLED
                return Ascent(here, Ending.TIME_LIMIT if watch.expired() else ending, taken, trace)
            damping, step = 1e-3, 0 * x
        else:
            step = _step(here, curvature, damping, _within_reach(here, box))
            trial = here.moved(here.values.like(box.clip(x + step)[0]), watch)
        if trial.cost < here.cost:
            near = here.cost - trial.cost < 1
            secants = [*secants[1 - _SECANTS :], (step, trial.gradient - here.gradient)] * near
            here, damping = trial, damping / 10
        else:
            damping = max(10 * damping, 0.1)
        record(taken + 1, trial, float(np.abs(step).max()))
    return Ascent(here, Ending.MAX_ITERATIONS, study.plan.options.max_iterations, trace)


def _curvature(at: Linearised, secants: list[tuple[Floats, Floats]]) -> Floats:
    """Correct the information by what the last short steps showed, as BFGS does."""
    centres, rest = at.information
    apart = np.zeros((len(centres), len(rest)))
    matrix = np.block([[centres, apart], [apart.T, rest]])
    for step, change in secants:
        expected = matrix @ step
        if 0.05 * (step @ expected) < step @ change:
            matrix += np.outer(change, change) / (step @ change)
            matrix -= np.outer(expected, expected) / (step @ expected)
    return matrix


def _within_reach(at: Linearised, box: Box) -> Box:
    """Limit one step. A variance falls tenfold at most, unless it is already of no account."""
    x, size = at.values.joined(), len(at.values.centres)
    reach = np.where(at.study.lognormal, 1.0, np.inf)
    counts = x[size:] * np.sqrt(np.diag(at.information[1])) > 0.3
    lower = np.concatenate([x[:size] - reach, counts * x[size:] / 10])
    upper = np.concatenate([x[:size] + reach, np.full(len(counts), np.inf)])
    return Box(np.fmax(box.lower, lower), np.fmin(box.upper, upper))


def _step(at: Linearised, curvature: Floats, damping: float, box: Box) -> Floats:
    """Solve for a step, and again with each value that would leave the box held at its wall."""
    x, gradient, norms = at.values.joined(), at.gradient, np.sqrt(np.abs(np.diag(curvature)))
    low, high = box.lower[0] - x, box.upper[0] - x
    free = (norms > 0) & ~((low >= 0) & (gradient >= 0)) & ~((high <= 0) & (gradient <= 0))
    step = np.zeros_like(x)
    while free.any():
        step[free], own = 0.0, norms[free]
        scaled = curvature[np.ix_(free, free)] / own / own[:, None] + damping * np.eye(len(own))
        step[free] = -_inverse(scaled) @ ((gradient + curvature @ step)[free] / own) / own
        share = np.where(free, np.fmax(step / np.fmin(low, -0.0), step / np.fmax(high, 0.0)), 0.0)
        if not share[worst := np.nan_to_num(share).argmax()] > 1:
            break
        step[worst], free[worst] = np.clip(step[worst], low[worst], high[worst]), False
    return step

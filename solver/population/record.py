"""The record of a population's fit: the curves of the population and of each subject."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.fitted import Points, SolvedFit
from fitq.solver.fitted.curve import FittedCurve, Variables
from fitq.solver.fitted.places import Whose
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.intervals import quantile
from fitq.solver.monitor import Watch
from fitq.solver.plan import FitPlan
from fitq.solver.population.judgement import Judgement
from fitq.solver.population.laplace import Linearised, Values
from fitq.solver.population.study import Study
from fitq.solver.problem.problem import Problem

SCATTER = {0: "a", 2: "b"}
"""What a result calls the term of the noise with each power of the curve."""


def record_type(plan: FitPlan) -> type[SolvedFit]:
    return SolvedPopulation if plan.layout.random else SolvedFit


@dataclass(frozen=True, eq=False)
class _Curve(FittedCurve):
    """A curve whose prediction band has the noise of the population, and may have its spreads."""

    scatter: tuple[float, float] = (1.0, 0.0)
    spreads: Covariance | None = None

    def bands(self, variables: Variables, root_weight: Floats | None = None) -> Floats:
        y, error, degrees = self._with_error(variables)
        sigma = self._usual_sigma(variables, y) if root_weight is None else 1 / root_weight
        spare = self.plan.used.size - len(self.x)
        reach, usual = quantile(self.plan, spare, degrees), quantile(self.plan, spare)
        if self.spreads is not None:
            between = replace(self, covariance=self.spreads)._with_error(variables)[1]
            whole = reach * np.hypot(error, between)
        else:
            whole = reach * error
        wide = np.hypot(whole, usual * sigma * np.hypot(self.scatter[0], self.scatter[1] * y))
        return np.array([y, y - reach * error, y + reach * error, y - wide, y + wide])


class SolvedPopulation(SolvedFit):
    """Fitted values and residuals are those of each subject's own curve.

    A prediction is a subject's if one is named, and otherwise that of the population's medians,
    with a prediction band for a measurement of a new subject.
    """

    @cached_property
    def _study(self) -> Study:
        return Study(self.plan)

    @cached_property
    def _subjects(self) -> Floats:
        """Each subject's values of the random parameters."""
        own = [self.result["random"][name]["subjects"] for name in self.plan.layout.random]
        labels = [subject.label for subject in self.plan.subjects]
        return np.array([[each[label] for each in own] for label in labels], dtype=float)

    @cached_property
    def _judged(self) -> Judgement:
        """The population as the result has it. No step is taken, so no number changes."""
        study, result = self._study, self.result
        spreads = np.array([result["random"][n]["sd"] for n in self.plan.layout.random], float) ** 2
        noise = [
            result["noise_parameters"][study.variances.index(v)][SCATTER[p]] for v, p in study.terms
        ]
        values = Values(study.centres(self.x), spreads, np.array(noise, dtype=float) ** 2)
        own = np.where(study.logarithmic[study.random], np.log(self._subjects), self._subjects)
        effects = own - values.centres[study.positions[:, study.random]]
        pulls = np.where(spreads > 0, effects / spreads, 0.0)
        with Watch(self.monitor, math.inf).active():
            at = Linearised(study, values, pulls, np.zeros(study.count))
            return Judgement(at)

    @cached_property
    def _scaled(self) -> Problem:
        return self.plan.problem

    @cached_property
    def uncertainty(self) -> tuple[Problem, Covariance]:
        size = len(self.x)
        unknown = Covariance(np.ones((1, size)), np.eye(size)[None], None, np.full(1, np.nan))
        return self.plan.problem, self._judged.covariance if self.result["converged"] else unknown

    @np.errstate(all="ignore")
    def points(self, values: Mapping[str, float] | None = None) -> Points:
        points = super().points(values)
        if values is not None:
            return points
        cells, order = self._judged.cells, np.argsort(self.plan.rows, kind="stable")
        fitted, sigma = cells.fitted[order], cells.deviation[order]
        steady = all(power == 0 for _, power in self._study.terms)
        residual = points.observed - fitted
        return replace(
            points, fitted=fitted, residual=residual, sigma=points.sigma if steady else sigma
        )

    @np.errstate(all="ignore")
    def residuals(self) -> dict[str, Array]:
        points = self.points()
        weighted = points.residual / (1.0 if points.sigma is None else points.sigma)
        return super().residuals() | {"weighted_residual": weighted}

    def parameters_of(self, whose: Whose, x: Floats) -> Floats:
        if whose.subject is None:
            return x
        own = x.copy()
        own[self._study.positions[whose.subject, self._study.random]] = self._subjects[
            whose.subject
        ]
        return own

    def curve(self, whose: Whose, output: int) -> FittedCurve:
        study, covariance, block = self._study, self.uncertainty[1], self.block_of(whose, output)
        x, at = self.parameters_of(whose, self.x), self._judged.at
        places = study.positions[block.group if whose.subject is None else whose.subject]
        norms, random = (
            np.where(study.lognormal, 1 / x, 1.0)[None],
            np.eye(len(x))[:, places[study.random]],
        )
        spreads = Covariance(
            norms, (random * np.sqrt(at.values.spreads))[None], None, covariance.variance
        )
        if whose.subject is not None:
            # A subject's values follow the population's in part, and have errors of their own.
            root = (
                covariance.factor[0]
                / covariance.norms.T
                / np.where(study.lognormal, self.x, 1.0)[:, None]
            )
            root[places[study.random]] = (at.following[whose.subject].T @ root[places])[
                study.random
            ]
            sizes, directions = np.linalg.eigh(np.nan_to_num(at.posterior[whose.subject]))
            factor = np.hstack([root, random @ directions * np.sqrt(np.abs(sizes))])
            covariance = Covariance(norms, factor[None], None, covariance.variance)
        scatter = [self.result["noise_parameters"][output][key] or 0.0 for key in SCATTER.values()]
        return _Curve(
            *(self.plan, block, x, covariance, 1.0, None, self.monitor),
            scatter=(scatter[0], scatter[1]),
            spreads=spreads if whose.subject is None else None,
        )

"""What a result says of one curve beyond the arrays that a batch keeps of all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.calibration import downweighted
from fitq.solver.inference.advice import FitWarning
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import Concern, Fits
from fitq.solver.inference.nested import Test, lack_of_fit
from fitq.solver.inference.outliers import outlying_rows
from fitq.solver.inference.statistics import Goodness
from fitq.solver.inference.uneven import suggested_noise
from fitq.solver.naming import listed, quoted
from fitq.solver.noise import FittedData
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.combinations import is_complex
from fitq.solver.problem.design import Design, FitPlan
from fitq.solver.problem.problem import Problem

_NO_ROWS = np.zeros(0, dtype=np.intp)
_MISFIT = int(Concern.NOT_CONVERGED | Concern.STRUCTURED_RESIDUALS)


@dataclass(frozen=True)
class Particulars:
    covariance: Floats
    dropped: Mapping[str, Indices] = field(default_factory=dict)
    downweighted: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    outliers: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    goodness: Goodness = field(default_factory=Goodness)
    lack_of_fit: Test | None = None
    responses: list[dict[str, Any]] = field(default_factory=list)
    """The count and the scatter of each of several responses."""
    left_out: int = 0
    """The number of values that `select` left out."""
    remarks: list[FitWarning] = field(default_factory=list)
    """Warnings that leave the verdict as it is, and that a batch's table does not list."""
    refusal: str | None = None
    """Why a curve of a batch could not be fitted at all."""

    @classmethod
    def of(
        cls, plan: FitPlan, problem: Problem, fit: Fits, covariance: Covariance
    ) -> "Particulars":
        """`problem` is the plan's, with the scales that the fit ended with."""
        options, rss = plan.design.options, float(fit.rss[0])
        converged = not fit.concerns[0] & int(Concern.NOT_CONVERGED)
        outlying = fit.concerns[0] & int(Concern.OUTLIERS)
        return cls(
            covariance.matrix(),
            plan.dropped,
            downweighted(problem, fit.x, plan.rows) if problem.robust else _NO_ROWS,
            outlying_rows(problem, fit.x, plan.rows) if outlying else _NO_ROWS,
            Goodness.of(problem, options, fit.x[0], rss),
            lack_of_fit(problem, options, rss) if converged else None,
            _responses(plan, fit.x),
            plan.left_out.size,
            list(_remarks(plan.design, problem, fit)),
        )

    @classmethod
    def refused(cls, size: int, reason: str) -> "Particulars":
        return cls(np.full((size, size), np.nan), refusal=reason)


def _responses(plan: FitPlan, x: Floats) -> list[dict[str, Any]]:
    binding, problem = plan.design.binding, plan.problem
    if binding.kind is not ModelKind.CURVE or len(binding.responses) < 2:
        return []
    found = []
    for output, response in enumerate(binding.responses):
        blocks = [block for block in problem.objective.blocks if block.output == output]
        residuals = problem.noise.working_residuals(FittedData(blocks, x, problem.counts))
        rmse = float(np.sqrt(np.mean(np.square(residuals))))
        figures = {"n": residuals.size, "rmse": rmse if np.isfinite(rmse) else None}
        found.append({"name": response.label, **figures})
    return found


def _has_fractions(problem: Problem) -> bool:
    counts = (np.asarray(block.response) for block in problem.objective.blocks)
    return not all(np.allclose(each, each.round(), rtol=1e-9, atol=0) for each in counts)


def _remarks(design: Design, problem: Problem, fit: Fits) -> Iterator[FitWarning]:
    options, roles = design.options, design.binding.roles
    weighted = roles.sigma or roles.weight or options.weighting != "none"
    if roles.sigma_x and not weighted:
        message = (
            f"Column {quoted(roles.sigma_x[0])} gives the errors in x, but no column gives those "
            "in y, so each was taken as 1. The fit depends on their ratio: add a sigma column."
        )
        yield FitWarning("sigma_assumed", message)
    if options.noise == "poisson" and options.absolute_sigma and _has_fractions(problem):
        message = (
            "The response is not in whole numbers. If these are rates or scaled counts, the "
            "standard errors are wrong: give the counts themselves, or set absolute_sigma to false."
        )
        yield FitWarning("fractional_counts", message)
    plain = options.noise == "normal" and not weighted and not roles.sigma_x
    if plain and not fit.concerns[0] & _MISFIT and (noise := suggested_noise(problem, fit.x[0])):
        remedy = f"noise to {noise}" + ", if the values are counts" * (noise == "poisson")
        remedy = "weighting to 1/y^2" if is_complex(design.binding) else remedy
        message = (
            "The residuals grow with the fitted value, so the largest values count for too much, "
            f"and the standard errors are unreliable. Try setting {remedy}."
        )
        yield FitWarning("uneven_noise", message)
    if fit.limits.size:
        names = [*design.layout.parameters, *design.layout.derived]
        unknown = np.isnan(fit.limits[0]).any(axis=1) & (fit.errors[0] > 0)
        if len(missing := tuple(names[index] for index in np.flatnonzero(unknown))):
            message = (
                f"The {options.intervals} interval of {listed(missing)} was not finished in time. "
                "Raise time_limit, or use asymptotic intervals."
            )
            yield FitWarning("interval_unfinished", message, missing)

"""The result of one fit, as the API gives it and as it is stored: strict JSON."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, plain
from fitq.solver.calibration import downweighted
from fitq.solver.errors import MOST_ROWS
from fitq.solver.history import History
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import VERDICTS, Concern, Fits, NoiseKind, verdict_numbers
from fitq.solver.inference.intervals import limits_of
from fitq.solver.inference.outliers import outlying_rows
from fitq.solver.inference.replicates import lack_of_fit
from fitq.solver.inference.scales import noise_parameters
from fitq.solver.inference.statistics import Goodness, statistics
from fitq.solver.inference.warnings import FitWarning, alternatives_of, warnings_of
from fitq.solver.methods.stopping import Ending
from fitq.solver.noise import FittedData
from fitq.solver.noise.scaled import Readings
from fitq.solver.problem.plans import FitPlan, Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.version import __version__

_NO_ROWS = np.zeros(0, dtype=np.intp)


def describe(
    plan: FitPlan, problem: Problem, fit: Fits, covariance: Covariance, history: History
) -> dict[str, Any]:
    """Give a curve's result. `problem` is the plan's, with the scales that the fit ended with."""
    options, rss = plan.options, float(fit.rss[0])
    estimated = plan.request.resolution.pinned("estimated_variance", 0) and problem.noise.normal
    tested = replace(options, absolute_sigma=False) if estimated else options
    goodness = Goodness.of(problem, options, fit.x[0], rss, bool(tested.absolute_sigma))
    result = figures_of(plan, fit, goodness, history)
    outlying = fit.concerns[0] & int(Concern.OUTLIERS | Concern.INFLUENTIAL_OUTLIERS)
    outliers = outlying_rows(problem, fit.x, plan.rows) if outlying else _NO_ROWS
    warnings = warnings_of(plan, fit, plan.dropped, outliers)
    test = lack_of_fit(problem, tested, fit.x, fit.rss, covariance) if result["converged"] else None
    slighted = downweighted(problem, fit.x, plan.rows) if problem.robust else _NO_ROWS
    if covariance.arrow is not None:
        covariance = covariance.among(sorted(plan.layout.groups[0].positions.values()))
    matrices = {"matrix": plain(covariance.matrix())}
    if covariance.found:
        matrices["classical_matrix"] = plain(covariance.classical.matrix())
    sides = [block.censored for block in problem.objective.blocks if block.censored is not None]
    below, above = (sum(int((each == side).sum()) for each in sides) for side in (-1, 1))
    if below or above:
        result["censored"] = {"below": below, "above": above}
    labels = [plan.shown.get(each.label, each.label) for each in plan.model.responses]
    if scales := noise_parameters(problem, labels):
        result["noise_parameters"] = scales
    return result | {
        "covariance": {"names": list(plan.layout.recorded), **matrices},
        "lack_of_fit": test and test.to_dict(),
        "responses": _responses(plan, fit.x),
        "left_out": plan.left_out.size,
        "normalisation": plan.normalisation and plan.normalisation.to_dict(plan.rows),
        "warnings": [warning.to_dict() for warning in warnings],
        "downweighted_rows": (slighted[:MOST_ROWS] + 1).tolist(),
    }


def describe_unfitted(plan: Plan, fit: Fits, reason: str, history: History) -> dict[str, Any]:
    """Give the result of a batch's curve that could not be fitted at all."""
    names = list(plan.layout.names)
    return figures_of(plan, fit, Goodness(), history) | {
        "covariance": {"names": names, "matrix": [[None] * len(names) for _ in names]},
        "lack_of_fit": None,
        "responses": [],
        "left_out": 0,
        "normalisation": plan.normalisation and plan.normalisation.to_dict(slice(None)),
        "warnings": [FitWarning(Concern.NOT_CONVERGED.code, reason).to_dict()],
        "downweighted_rows": [],
    }


def figures_of(plan: Plan, fit: Fits, goodness: Goodness, history: History) -> dict[str, Any]:
    """Give the part of a result that needs no look at the data."""
    model, layout, options = plan.model, plan.layout, plan.options
    estimates, initial = _estimates(plan, fit), plain(fit.initial[0])
    starts = dict(zip(layout.names, initial, strict=True))
    rss, total, count = float(fit.rss[0]), float(fit.total[0]), int(fit.count[0])
    figures = statistics(rss, total, count, len(layout.names), goodness)
    figures["misfit"] = float(fit.misfit[0])
    return {
        "verdict": str(VERDICTS[verdict_numbers(fit.concerns[0])]),
        "converged": not fit.concerns[0] & int(Concern.NOT_CONVERGED),
        "termination": Ending(fit.ending[0]).name.lower(),
        "method": options.method,
        "iterations": int(fit.iterations[0]),
        "model": {
            "name": model.catalogue and model.catalogue.name,
            "expression": model.text,
            "read_as": model.reading,
            "kind": model.kind.value,
        }
        | ({"knots": list(model.knots)} if model.knots else {}),
        "noise": options.noise,
        "noise_found": NoiseKind(int(fit.noise_found[0])).names,
        "parameters": {
            name: estimates[name]
            | {"initial": starts.get(name, spec.initial), "fixed": spec.fixed}
            | ({"expression": spec.expression} if spec.expression else {})
            for name, spec in layout.specs.items()
        },
        "derived": {name: estimates[name] for name in layout.derived},
        "confidence": options.confidence,
        "intervals": options.intervals,
        "statistics": {name: _finite(figure) for name, figure in figures.items()},
        "alternatives": alternatives_of(plan, fit),
        "loss_scale": _finite(float(fit.loss_scale[0])),
        "time_axis": plan.time_axis and plan.time_axis.to_dict(),
        "history_thinned": history.thinned,
        "version": __version__,
    }


def _estimates(plan: Plan, fit: Fits) -> dict[str, dict[str, Any]]:
    """Give each parameter and derived value with its error and interval. An open end is `None`."""
    names = [*plan.layout.parameters, *plan.layout.derived]
    limits, refined = (each[0] for each in limits_of(plan, fit))
    method = plan.options.intervals.replace("auto", "profile")
    unknown = np.isnan(limits).all(axis=1).tolist()
    columns = {
        "value": plain(fit.values[0]),
        "stderr": plain(fit.errors[0]),
        "classical_stderr": plain(fit.classical_errors[0]),
        "interval": [None if gone else e for e, gone in zip(plain(limits), unknown, strict=True)],
        "interval_method": [method if each else "asymptotic" for each in refined.tolist()],
        "determined": fit.determined[0].tolist(),
    }
    return {
        name: {key: column[index] for key, column in columns.items()}
        for index, name in enumerate(names)
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _responses(plan: FitPlan, x: Floats) -> list[dict[str, Any]]:
    """Give the count and the scatter of each of several responses."""
    model, problem = plan.model, plan.problem
    if model.kind is not ModelKind.CURVE or len(model.responses) < 2:
        return []
    found = []
    for output, response in enumerate(model.responses):
        blocks = [block for block in problem.objective.blocks if block.output == output]
        residuals = problem.noise.working_residuals(FittedData(blocks, x, problem.counts))
        if problem.noise.scaled:
            residuals = residuals[:, np.hstack([Readings.of(b).sides[0] == 0 for b in blocks])]
        rmse = float(np.sqrt(np.mean(np.square(residuals))))
        figures = {"n": residuals.size, "rmse": rmse if np.isfinite(rmse) else None}
        found.append({"name": response.label, **figures})
    return found

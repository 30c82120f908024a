"""Warnings in words: what is wrong, and what to do about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from fitq.solver.arrays import Indices, plain
from fitq.solver.errors import MOST_ROWS
from fitq.solver.inference.fits import HARMLESS, Concern, Fits
from fitq.solver.inference.mistakes import likely_causes, rowless_residuals, unused_columns
from fitq.solver.inference.statistics import beyond_sigma
from fitq.solver.methods.stopping import Ending
from fitq.solver.naming import listed, quoted, rows_phrase
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.resolved import ModelKind


@dataclass(frozen=True)
class FitWarning:
    """A warning of a fit. Its `rows` count from 1, and are the first thousand at most."""

    code: str
    message: str
    parameters: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        plain = {"code": self.code, "message": self.message, "parameters": list(self.parameters)}
        return plain | {"rows": list(self.rows)} if self.rows else plain


def warnings_of(
    plan: Plan, fit: Fits, dropped: Mapping[str, Indices], outliers: Indices
) -> list[FitWarning]:
    """Put the concerns of a single curve into words, those that lower its verdict first."""
    found: list[FitWarning] = []
    concerns = Concern(int(fit.warnings[0])) & ~Concern.ROWS_DROPPED
    for concern in sorted(concerns, key=lambda each: each in HARMLESS):
        names = tuple(compress(plan.layout.names, fit.marks[0] & int(concern)))
        if concern is Concern.INTERVAL_UNFINISHED:
            quantities = [*plan.layout.parameters, *plan.layout.derived]
            names = tuple(compress(quantities, fit.unfinished[0]))
        rows = outliers if concern.code == Concern.OUTLIERS.code else outliers[:0]
        message = (
            _of_residuals(concern, plan, fit, rows)
            or _of_request(concern, plan, fit, names)
            or _of_solution(concern, plan, fit, names)
        )
        if not found and concern < Concern.AT_BOUND:
            message = " ".join([message, *likely_causes(plan)])
        found.append(FitWarning(concern.code, message, names, _numbered(rows)))
    if dropped:
        rows = np.sort(np.concatenate(list(dropped.values())))
        reasons = "; ".join(f"in {rows_phrase(cells)}, {why}" for why, cells in dropped.items())
        message = (
            f"{len(rows):,} {'row was' if len(rows) == 1 else 'rows were'} left out: {reasons}."
        )
        found.append(FitWarning(Concern.ROWS_DROPPED.code, message, rows=_numbered(rows)))
    return found


def _numbered(rows: Indices) -> tuple[int, ...]:
    return tuple((rows[:MOST_ROWS] + 1).tolist())


def _of_solution(concern: Concern, plan: Plan, fit: Fits, names: tuple[str, ...]) -> str:
    """Word a warning about the minimum, or about the parameters with these `names`."""
    who, one = listed(names), len(names) == 1
    match concern:
        case Concern.NOT_CONVERGED:
            return _not_converged(plan, fit)
        case Concern.NOT_IDENTIFIABLE if plan.model.kind is ModelKind.SYSTEM:
            return (
                f"The equations do not fix {who}: other values do as well as these. Add an "
                "equation, or fix an unknown."
            )
        case Concern.NOT_IDENTIFIABLE if (
            plan.model.kind is ModelKind.IMPLICIT and fit.rss[0] < 1e-24
        ):
            return (
                f"The equation is met whatever the scale of {who}, even by all of them being zero. "
                "Fix one of them, at 1 for instance."
            )
        case Concern.NOT_IDENTIFIABLE if one:
            return (
                f"A small change in {who} makes no difference to the fit, so it has no standard "
                "error. Fix it, remove it from the model, or measure where it matters."
            )
        case Concern.NOT_IDENTIFIABLE:
            return (
                f"The data cannot separate {who}: other values of them give the same curve, so "
                "they have no standard errors. Fix one of them, or merge them into one parameter."
            )
        case Concern.POORLY_DETERMINED if fit.count[0] == len(plan.layout.names):
            return (
                "There are only as many points as parameters, so nothing is left by which to "
                "check the fit or estimate its errors. Add data, or fix a parameter."
            )
        case Concern.POORLY_DETERMINED:
            profiled = plan.options.intervals == "profile"
            return (
                f"The data barely constrain {who}: very different values fit almost as well, and "
                f"the standard error{' understates' if one else 's understate'} that. Measure over "
                "a wider range, fix what is known, or use a simpler model."
            ) + ("" if profiled else " Profile intervals show the real limits.")
        case Concern.AT_BOUND if not _on_bounds(plan, fit):
            return (
                f"{who} ended where the model meets the limit of what can be measured, such as a "
                "count of zero. That limit and not the data set the value, and the standard error "
                "is far too small. Fix the parameter there, or use profile intervals."
            )
        case Concern.PRIOR_CONTRADICTED:
            return (
                f"The data contradict the prior of {who}, by over four standard deviations. The "
                "fit is a compromise that suits neither. Check the prior, its unit and the model."
            )
        case Concern.AT_BOUND:
            return (
                f"{who} ended on {'a bound' if one else 'bounds'}, so the bound and not the data "
                "set the value, and standard errors are only a guide. Widen the bound, or fix the "
                "parameter there."
            )
        case Concern.NO_EXACT_SOLUTION:
            return (
                "The equations are not met: these values only come nearest, with a sum of squares "
                f"of {fit.rss[0]:.6g}. Check the equations and any bounds."
            )
        case Concern.AMBIGUOUS:
            return _ambiguous(plan, fit, names)
    return (
        "A better or a different solution may exist: the time ran out before the search and the "
        "checks had finished, or the search seldom reached this one and the rows are too few to "
        "show a misfit. Give starting values, raise time_limit, or measure more rows."
    )


def _on_bounds(plan: Plan, fit: Fits) -> bool:
    return bool(((fit.x <= plan.layout.lower) | (fit.x >= plan.layout.upper)).any())


def _ambiguous(plan: Plan, fit: Fits, names: tuple[str, ...]) -> str:
    first, *others = alternatives_of(plan, fit)
    values = listed([f"{name} = {first['parameters'][name]:.4g}" for name in names])
    more = f" There {'is' if len(others) == 1 else 'are'} {len(others)} more." if others else ""
    return (
        f"Another solution fits as well and means something else: {values}.{more} The data cannot "
        "choose, and the standard errors hold only for the one reported. Give a start near the "
        "one that you mean, or a bound that rules out the other."
    )


def alternatives_of(plan: Plan, fit: Fits) -> list[dict[str, Any]]:
    """Give the other solutions of a single curve as the service reports them."""
    layout, found = plan.layout, fit.alternatives[0]
    return [
        {
            "parameters": dict(zip(layout.parameters, row, strict=False)),
            "derived": dict(zip(layout.derived, row[len(layout.parameters) :], strict=False)),
            "rss": row[-1],
        }
        for row in plain(found[~np.isnan(found[:, -1])])
    ]


def _not_converged(plan: Plan, fit: Fits) -> str:
    options = plan.options
    match Ending(fit.ending[0]):
        case Ending.TIME_LIMIT:
            return "The time ran out, and this is the best point so far. Raise time_limit."
        case Ending.NOT_FINITE:
            return "The model is not finite at any start that was tried. Give starting values."
        case Ending.MAX_ITERATIONS:
            count = int(fit.iterations[0])
            cause = f"No minimum was reached in {count:,} iteration{'s' * (count != 1)}."
            advice = "Raise max_iterations" + " or change learning_rate" * bool(
                options.learning_rate
            )
        case _:
            cause = "No step lowers the sum of squares, yet this is not a minimum."
            advice = "Try other starting values"
    if options.method != "auto":
        return f"{cause} {advice}, or use method auto."
    if fit.iterations[0] < 100:
        return f"{cause} {advice}."
    return f"{cause} A parameter may be running off to infinity: bound it, or use a simpler model."


def _of_residuals(concern: Concern, plan: Plan, fit: Fits, outliers: Indices) -> str | None:
    """Word a warning about the residuals or the noise."""
    options, degrees = plan.options, fit.count - len(plan.layout.names)
    match concern:
        case Concern.OUTLIERS | Concern.INFLUENTIAL_OUTLIERS:
            return _outliers(plan, outliers)
        case Concern.STRUCTURED_RESIDUALS if not (
            options.absolute_sigma and beyond_sigma(fit.rss, degrees)[0]
        ):
            return _pattern(plan, fit)
        case Concern.OVERDISPERSED | Concern.UNDERDISPERSED if plan.noise.counted:
            more, wrong = (
                ("more", "small") if concern is Concern.OVERDISPERSED else ("less", "large")
            )
            return (
                f"The counts are {concern.code}: they scatter {more} than {options.noise} noise "
                f"allows, with a deviance of {fit.rss[0]:.4g} on {degrees[0]:,} degrees of "
                f"freedom. The standard errors are too {wrong}. Check the model, or set "
                "absolute_sigma to false to estimate the dispersion from the data."
            )
        case Concern.STRUCTURED_RESIDUALS | Concern.OVERDISPERSED:
            return (
                f"The residuals are {np.sqrt(fit.rss / degrees)[0]:.3g} times what sigma allows, "
                "so the model misses something or sigma is too small. The standard errors are too "
                "small as well. Check the model, or turn absolute_sigma off."
            )
        case Concern.UNDERDISPERSED:
            return (
                f"The residuals are only {np.sqrt(fit.rss / degrees)[0]:.3g} of what sigma says, "
                "so sigma and the standard errors are too large. Check sigma, or turn "
                "absolute_sigma off."
            )
        case Concern.LACK_OF_FIT:
            return (
                "The curve misses the means of the replicates by more than their scatter explains. "
                "Try another model. If the replicates are only repeated readings of one sample, "
                "fit their means."
            )
        case Concern.NOISE_CONTRADICTED:
            return (
                f"The residuals contradict {options.noise} noise: they vary in size in another "
                "way, or are not independent. The standard errors are wrong. Set noise to auto, "
                "and they will follow the residuals."
            )
        case Concern.UNEVEN_NOISE:
            return _uneven(plan)
        case Concern.FRACTIONAL_COUNTS:
            return (
                "The response is not in whole numbers. If these are rates or scaled counts, the "
                "standard errors are wrong: give the counts themselves, or set absolute_sigma "
                "to false."
            )
    return None


def _pattern(plan: Plan, fit: Fits) -> str:
    options = plan.options
    advice = "Look at the residuals, and try another model or one more term."
    if options.search == "never" or options.method != "auto":
        advice = f"This may be a local minimum: set search to always. {advice}"
    cause, errors = "in the data, or the noise is correlated", "are too small"
    if options.finds_noise:
        cause = "that noise does not explain"
        errors = "allow for it, but not for a wrong model" if fit.noise_found[0] else "are unsafe"
    size = f" It is {fit.misfit[0]:.1%} of the curve's variation." * bool(fit.misfit[0] >= 0.001)
    return (
        f"The residuals follow a pattern, so the model misses something {cause}.{size} The "
        f"standard errors {errors}. {advice}"
    )


def _uneven(plan: Plan) -> str:
    response = plan.request.data.get(plan.model.responses[0].column, np.zeros(0))
    remedy = "noise to proportional or combined"
    if plan.model.is_complex:
        remedy = "weighting to 1/y^2"
    elif response.dtype.kind == "f" and not ((response % 1 > 0) | (response < 0)).any():
        remedy = "noise to poisson, if the values are counts, or else to proportional"
    errors = "allow for that" if plan.options.finds_noise else "are unreliable"
    return (
        f"The size of the residuals changes along the curve. The standard errors {errors}, and the "
        "noisiest rows count for too much. If it grows with the fitted value, try setting "
        f"{remedy}."
    )


def _of_request(concern: Concern, plan: Plan, fit: Fits, names: tuple[str, ...]) -> str | None:
    """Word a warning that a part of the request was not used as it was probably meant."""
    match concern:
        case Concern.COLUMN_UNUSED:
            return _unused(plan)
        case Concern.REPEATED_RESIDUAL:
            numbers = rowless_residuals(plan)
            who = "Residual {} uses" if len(numbers) == 1 else "Residuals {} use"
            return (
                f"{who.format(listed(numbers))} no column, and such a residual is counted once "
                "for every row of the data. To count what is known of a parameter just once, give "
                "the parameter a prior instead."
            )
        case Concern.INTERVAL_UNFINISHED:
            return (
                f"The {plan.options.intervals} interval of {listed(names)} was not finished in "
                "time. Raise time_limit, or use asymptotic intervals."
            )
        case Concern.RESTARTED:
            outcome = "gave no finite sum of squares"
            if np.isfinite(before := fit.abandoned[0]):
                outcome = f"led to a sum of squares of {before:.6g}"
            found = f"A search found {fit.rss[0]:.6g}, and that fit is reported."
            return f"The given start {outcome}. {found}"
    return None


def _outliers(plan: Plan, rows: Indices) -> str:
    who = rows_phrase(rows).capitalize() if len(rows) else "A few rows"
    lie, pull, them = ("lies", "pulls", "it") if len(rows) == 1 else ("lie", "pull", "them")
    robust = ", or use a robust loss such as soft_l1" if plan.noise.normal else ""
    return (
        f"{who} {lie} far from the curve that the others follow, and {pull} the fit and its "
        f"standard errors. Check {them}. If the fault is in the data, leave {them} out with "
        f"select{robust}."
    )


def _unused(plan: Plan) -> str:
    unused, sentences = unused_columns(plan), []
    for names, likeness, advice in (
        (unused.errors, "errors", "To weight the fit, use columns.sigma, or columns.sigma_x."),
        (unused.curves, "further measurements", "To fit replicates or a batch, use columns.y."),
        (unused.trials, "trials", "If the response counts successes, set noise to binomial."),
    ):
        if names:
            who = listed([quoted(name) for name in names])
            subject = f"Column {who} looks" if len(names) == 1 else f"Columns {who} look"
            has = "has" if len(names) == 1 else "have"
            sentences.append(f"{subject} like {likeness}, but {has} no role in the fit. {advice}")
    return " ".join(sentences)

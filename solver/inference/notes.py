"""The words of the warnings that leave the verdict `good`."""

import numpy as np

from fitq.solver.arrays import Indices
from fitq.solver.inference.fits import Concern, Fits
from fitq.solver.inference.mistakes import rowless_residuals, unused_columns
from fitq.solver.naming import listed, quoted, rows_phrase
from fitq.solver.problem.design import Design


def note(concern: Concern, design: Design, fit: Fits, outliers: Indices) -> str:
    match concern:
        case Concern.OUTLIERS:
            return _outliers(design, outliers)
        case Concern.COLUMN_UNUSED:
            return _unused(design)
        case Concern.REPEATED_RESIDUAL:
            numbers = rowless_residuals(design)
            who = "Residual {} uses" if len(numbers) == 1 else "Residuals {} use"
            return (
                f"{who.format(listed(numbers))} no column, and such a residual is counted once "
                "for every row of the data. To count what is known of a parameter just once, give "
                "the parameter a prior instead."
            )
    before = fit.abandoned[0]
    outcome = (
        f"led to a sum of squares of {before:.6g}"
        if np.isfinite(before)
        else "gave no finite sum of squares"
    )
    return f"The given start {outcome}. A search found {fit.rss[0]:.6g}, and that fit is reported."


def _outliers(design: Design, rows: Indices) -> str:
    who = rows_phrase(rows).capitalize() if len(rows) else "A few rows"
    lie, pull, them = ("lies", "pulls", "it") if len(rows) == 1 else ("lie", "pull", "them")
    robust = ", or use a robust loss such as soft_l1" if design.noise.normal else ""
    return (
        f"{who} {lie} far from the curve that the others follow, and {pull} the fit and its "
        f"standard errors. Check {them}. If the fault is in the data, leave {them} out with "
        f"select{robust}."
    )


def _unused(design: Design) -> str:
    unused, sentences = unused_columns(design), []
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

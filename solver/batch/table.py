"""A batch's results by column, made from the arrays that are stored of a range of its curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Mask
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.errors import InputError
from fitq.solver.inference.fits import (
    CONCERNS,
    VAGUE,
    VERDICTS,
    Concern,
    Fits,
    NoiseKind,
    verdict_numbers,
)
from fitq.solver.inference.intervals import asymptotic
from fitq.solver.methods.stopping import Ending
from fitq.solver.problem.layout import Layout
from fitq.solver.problem.undefined import refuse_impossible

UNSET = VAGUE | CONCERNS(Concern.AT_BOUND)
"""The marks of a parameter whose value may be any number."""
UNFITTED = (Ending.NOT_FINITE, Ending.BAD_DATA, Ending.OUT_OF_RANGE)
_MOST_EXPLAINED = 200
"""Finding a curve's reason takes planning it again, so past this many it is left to its member."""


@np.errstate(all="ignore")
def table_of(arrays: Mapping[str, Array], plan: BatchPlan, start: int) -> dict[str, Any]:
    """Give every column but the labels, for the curves from number `start` on."""
    fits = Fits.from_arrays(arrays)
    warnings = fits.warnings
    codes = {each: [c.code for c in Concern(each)] for each in np.unique(warnings).tolist()}
    kinds = {each: NoiseKind(each).names for each in np.unique(fits.noise_found).tolist()}
    limits = fits.limits if fits.limits.size else asymptotic(plan.design, fits)
    limits = np.where(np.isfinite(limits), limits, np.nan)
    failed = fits.concerns[:, None] & CONCERNS(Concern.NOT_CONVERGED)
    withheld = withheld_potencies(plan.design.layout, (failed | fits.marks & UNSET) > 0)
    figures = {"values": fits.values, "errors": fits.errors}
    if withheld.any():
        figures = {key: np.where(withheld, np.nan, each) for key, each in figures.items()}
        limits[withheld] = np.nan
    names = [*arrays["parameter_names"].tolist(), *arrays["derived_names"].tolist()]
    return {
        "verdict": VERDICTS[verdict_numbers(fits.concerns)].tolist(),
        "rss": fits.rss,
        **figures_of({**arrays, **figures}),
        "warnings": [codes[number] for number in warnings.tolist()],
        "noise_found": [kinds[number] for number in fits.noise_found.tolist()],
        "misfit": fits.misfit,
        "classical_stderr": _by_name(np.where(withheld, np.nan, fits.classical_errors), names),
        "determined": _by_name(fits.determined, names),
        "lower": _by_name(limits[:, :, 0], names),
        "upper": _by_name(limits[:, :, 1], names),
        "reasons": _reasons(plan, start, fits),
    }


def withheld_potencies(layout: Layout, undetermined: Mask) -> Mask:
    """Say which quantities a table leaves empty, from which free parameters are undetermined.

    The EC50 of an inactive compound can be any number, and would sort among the most potent. So a
    potency that rests on an undetermined parameter is withheld, with all that follows from it.
    """
    rests_on = [
        [
            free in root.parameters and not layout.potencies.isdisjoint((name, free))
            for free in layout.names
        ]
        for name, root in (*layout.parameters.items(), *layout.derived.items())
    ]
    return np.asarray(undetermined @ np.array(rests_on, dtype=bool).T)


def figures_of(arrays: Mapping[str, Array]) -> dict[str, Any]:
    parameters, derived = arrays["parameter_names"].tolist(), arrays["derived_names"].tolist()
    values, errors, first = arrays["values"], arrays["errors"], len(parameters)
    return {
        "values": _by_name(values, parameters),
        "stderr": _by_name(errors, parameters),
        "derived": _by_name(values[:, first:], derived),
        "derived_stderr": _by_name(errors[:, first:], derived),
    }


def _by_name(columns: Array, names: list[str]) -> dict[str, Array]:
    return {name: columns[:, index].copy() for index, name in enumerate(names)}


def _reasons(plan: BatchPlan, start: int, fits: Fits) -> list[str | None]:
    """Say why each curve that could not be fitted at all could not."""
    reasons: list[str | None] = [None] * len(fits.rss)
    for number, curve in enumerate(np.flatnonzero(np.isin(fits.ending, UNFITTED)).tolist()):
        reasons[curve] = "The curve could not be fitted. Its own result says why."
        if number < _MOST_EXPLAINED:
            try:
                refuse_impossible(
                    plan.member(start + curve), fits.x[curve], Ending(fits.ending[curve])
                )
            except InputError as error:
                reasons[curve] = error.message
    return reasons

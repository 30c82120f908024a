"""A batch's results by column, made from the arrays that are stored of a range of its curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solver.arrays import Array, Floats
from solver.batch.plan import BatchPlan
from solver.errors import InputError
from solver.inference.fits import VERDICTS, Concern, Fits, verdict_numbers
from solver.inference.intervals import asymptotic
from solver.methods.stopping import Ending
from solver.problem.undefined import refuse_impossible

_UNFITTED = (Ending.NOT_FINITE, Ending.BAD_DATA, Ending.OUT_OF_RANGE)
_MOST_EXPLAINED = 200
"""Finding a curve's reason takes planning it again, so past this many it is left to its member."""


@np.errstate(all="ignore")
def table_of(arrays: Mapping[str, Array], plan: BatchPlan, start: int) -> dict[str, Any]:
    """Give every column but the labels, for the curves from number `start` on."""
    fits = Fits.from_arrays(arrays)
    codes = {each: [c.code for c in Concern(each)] for each in np.unique(fits.concerns).tolist()}
    table = {
        "verdict": VERDICTS[verdict_numbers(fits.concerns)].tolist(),
        "rss": fits.rss,
        **figures_of(arrays),
        "warnings": [codes[number] for number in fits.concerns.tolist()],
    }
    names = [*arrays["parameter_names"].tolist(), *arrays["derived_names"].tolist()]
    limits = fits.limits if fits.limits.size else asymptotic(plan.design, fits)
    limits = np.where(np.isfinite(limits), limits, np.nan)
    return table | {
        "lower": _by_name(limits[:, :, 0], names),
        "upper": _by_name(limits[:, :, 1], names),
        "reasons": _reasons(plan, start, fits),
    }


def figures_of(arrays: Mapping[str, Array]) -> dict[str, Any]:
    parameters, derived = arrays["parameter_names"].tolist(), arrays["derived_names"].tolist()
    values, errors, first = arrays["values"], arrays["errors"], len(parameters)
    return {
        "values": _by_name(values, parameters),
        "stderr": _by_name(errors, parameters),
        "derived": _by_name(values[:, first:], derived),
        "derived_stderr": _by_name(errors[:, first:], derived),
    }


def _by_name(columns: Floats, names: list[str]) -> dict[str, Floats]:
    return {name: columns[:, index].copy() for index, name in enumerate(names)}


def _reasons(plan: BatchPlan, start: int, fits: Fits) -> list[str | None]:
    """Say why each curve that could not be fitted at all could not."""
    reasons: list[str | None] = [None] * len(fits.rss)
    for number, curve in enumerate(np.flatnonzero(np.isin(fits.ending, _UNFITTED)).tolist()):
        reasons[curve] = "The curve could not be fitted. Its own result says why."
        if number < _MOST_EXPLAINED:
            try:
                refuse_impossible(
                    plan.member(start + curve), fits.x[curve], Ending(fits.ending[curve])
                )
            except InputError as error:
                reasons[curve] = error.message
    return reasons

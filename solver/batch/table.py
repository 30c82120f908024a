"""A batch's results by column, made from the arrays that are stored of a range of its curves."""

from collections.abc import Mapping, Sequence
from itertools import chain, compress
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
from fitq.solver.inference.intervals import limits_of
from fitq.solver.methods.stopping import Ending
from fitq.solver.problem.layout import Layout
from fitq.solver.problem.undefined import refuse_impossible

UNSET = VAGUE | CONCERNS(Concern.AT_BOUND)
"""The marks of a parameter whose value may be any number."""
UNFITTED = (Ending.NOT_FINITE, Ending.BAD_DATA, Ending.OUT_OF_RANGE)
_MOST_EXPLAINED = 200
"""Finding a curve's reason takes planning it again, so past this many it is left to its member."""


def table_of(arrays: Mapping[str, Array], plan: BatchPlan, start: int) -> dict[str, Any]:
    """Give every column but the labels, for the stored curves from number `start` on."""
    fits = Fits.from_arrays(arrays)
    return figures_of(fits, plan, start) | intervals_of(fits, plan)


def joined_tables(parts: Sequence[Any]) -> Any:
    """Put tables of one shape end to end."""
    first = parts[0]
    if isinstance(first, dict):
        return {name: joined_tables([part[name] for part in parts]) for name in first}
    return np.concatenate(parts) if isinstance(first, np.ndarray) else list(chain(*parts))


def figures_of(fits: Fits, plan: BatchPlan, start: int) -> dict[str, Any]:
    warnings = fits.warnings
    codes = {each: [c.code for c in Concern(each)] for each in np.unique(warnings).tolist()}
    kinds = {each: NoiseKind(each).names for each in np.unique(fits.noise_found).tolist()}
    parameters, derived = list(plan.layout.parameters), list(plan.layout.derived)
    figures = [fits.values, fits.errors, fits.classical_errors]
    if (withheld := _withheld(fits, plan.layout)).any():
        figures = [np.where(withheld, np.nan, each) for each in figures]
    values, errors, classical = figures
    return {
        "verdict": VERDICTS[verdict_numbers(fits.concerns)].tolist(),
        "rss": fits.rss,
        "values": _by_name(values, parameters),
        "stderr": _by_name(errors, parameters),
        "derived": _by_name(values[:, len(parameters) :], derived),
        "derived_stderr": _by_name(errors[:, len(parameters) :], derived),
        "warnings": [codes[number] for number in warnings.tolist()],
        "noise_found": [kinds[number] for number in fits.noise_found.tolist()],
        "misfit": fits.misfit,
        "classical_stderr": _by_name(classical, [*parameters, *derived]),
        "determined": _by_name(fits.determined, [*parameters, *derived]),
        "reasons": _reasons(plan, start, fits),
        **({"time_unit": [plan.time_axis.unit] * len(fits.rss)} if plan.time_axis else {}),
    }


@np.errstate(all="ignore")
def intervals_of(fits: Fits, plan: BatchPlan) -> dict[str, Any]:
    (limits, refined), names = (
        limits_of(plan, fits),
        [*plan.layout.parameters, *plan.layout.derived],
    )
    withheld = _withheld(fits, plan.layout)
    limits = np.where(np.isfinite(limits) & ~withheld[:, :, None], limits, np.nan)
    profiled = refined & ~withheld & (plan.options.intervals != "bootstrap")
    rows = np.ascontiguousarray(profiled).view(f"S{len(names)}")[:, 0].tolist()
    # Curves share their lists, which spares the collector.
    listed = {row: list(compress(names, row)) for row in set(rows)}
    return {
        "lower": _by_name(limits[:, :, 0], names),
        "upper": _by_name(limits[:, :, 1], names),
        "profiled": [listed[row] for row in rows],
    }


def _withheld(fits: Fits, layout: Layout) -> Mask:
    failed = fits.concerns[:, None] & CONCERNS(Concern.NOT_CONVERGED)
    return withheld_potencies(layout, (failed | fits.marks & UNSET) > 0)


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

"""Which rows of a standard curve's table are unknowns: those with a sample's name and no x."""

from collections.abc import Mapping

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.columns import check_lengths, read_labels, read_numbers
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted, rows_phrase
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.request import Request

SAMPLE, DILUTION = "\0sample", "\0dilution"
"""The names of the columns that have each unknown's row of first mention, and its dilution.

Both are NaN in the rows of standards.
"""


def unknown_columns(
    request: Request, model: ResolvedModel, numbers: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Give those two columns, or none if the request has no samples."""
    roles = model.roles
    if not roles.sample:
        if roles.dilution:
            raise InputError("columns.dilution", "A dilution needs columns.sample.")
        return {}
    name, curve = roles.sample[0], model.kind is ModelKind.CURVE and len(model.responses) == 1
    if not curve or len(model.variables) != 1 or (x := numbers[model.variables[0]]).ndim > 1:
        message = "Unknowns are read off a curve of one response against one column of x."
        raise InputError("columns.sample", message)
    if roles.subject:
        raise InputError("columns.sample", "Unknowns cannot be read off a population's curves.")
    others = (*roles.sample, *roles.dilution, *roles.group)
    check_lengths({model.variables[0]: len(x)} | {n: len(request.data[n]) for n in others})
    codes = read_labels(name, request.data[name])[1]
    unknown = (codes >= 0) & np.isnan(x)
    if not unknown.any():
        message = f"No row has a name in {quoted(name)} and no {quoted(model.variables[0])}."
        raise InputError("columns.sample", f"{message} Leave the x of each unknown empty.")
    for group in roles.group:
        _refuse(unknown & (read_labels(group, request.data[group])[1] < 0), group, "has no label")
    dilution = np.ones(len(x))
    for own in roles.dilution:
        dilution = np.nan_to_num(read_numbers(request.data, [own], (), None)[0][own], nan=1.0)
        _refuse(unknown & (dilution < 1), own, "is below 1, where 10 is for 1 in 10,")
    _, first, each = np.unique(codes, return_index=True, return_inverse=True)
    return {
        SAMPLE: np.where(unknown, first[each], np.nan),
        DILUTION: np.where(unknown, dilution, np.nan),
    }


def _refuse(bad: Mask, column: str, problem: str) -> None:
    if len(rows := np.flatnonzero(bad)):
        message = f"Column {quoted(column)} {problem} for the unknowns in {rows_phrase(rows)}."
        raise InputError(f"data.{column}", message, column=column, rows=rows)

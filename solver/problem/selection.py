"""Which rows `select` keeps, as one more column that travels with the data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Array, Floats, Mask
from fitq.solver.errors import InputError
from fitq.solver.problem.binding import Binding
from fitq.solver.problem.conditions import condition
from fitq.solver.request import Request

SELECTED = "\0selected"
"""The name of that column, which no user's column can have."""
KEPT, LEFT_OUT, FOREIGN = 1.0, 0.0, -1.0
"""A row that is left out loses its measurement, but a dose in it is still given. A foreign row
belongs to another experiment, as with `strain == 'wild'`, and counts for nothing."""


def selections(
    request: Request, binding: Binding, read: Collection[str], size: int
) -> list[Floats]:
    """Give the column, or one for each y column if the condition reads y.

    `read` are the columns that the fit itself reads.
    """
    select, roles = request.select, binding.roles
    if (last := max(select.exclude, default=0)) > size:
        raise InputError("select.exclude", f"There is no row {last:,}: the data have {size:,}.")
    allowed = np.ones(size, dtype=bool)
    allowed[np.array(select.exclude, dtype=np.intp) - 1] = False
    if select.where is None:
        return [np.where(allowed, KEPT, LEFT_OUT)]
    found = []
    for y in roles.y or [""]:
        own = replace(roles, y=(y,)) if y else roles
        columns, mask = condition(request, select.where, "select.where", own)
        if mask.shape[-1:] not in ((size,), ()):
            message = f"The condition's columns must have {size:,} rows, as those of the model do."
            raise InputError("select.where", message)
        mask = np.broadcast_to(mask, (*mask.shape[:-1], size))
        foreign = np.zeros(size, dtype=bool)
        for name in set(columns) - set(read):
            others = _never_kept(request.data[name], mask)
            if not (binding.context and _is_one_record(request, binding, name, others)):
                foreign |= others
        found.append(np.where(foreign, FOREIGN, np.where(mask & allowed, KEPT, LEFT_OUT)))
        if y not in columns:
            return found[:1]
    return found


def _is_one_record(request: Request, binding: Binding, name: str, others: Mask) -> bool:
    """Say whether a column parts the rows of one experiment, and not one experiment from others.

    In a system, a condition such as `event == 0` only sets aside rows with no measurement, whose
    doses still count. Elsewhere, a column that never parts rows of one x is an axis or a flag.
    """
    data, roles = request.data, binding.roles
    if name in roles.group or binding.call is not None or not others.any():
        return False
    if binding.responses[0].model.states:
        measured = [data[n] for n in {*roles.y, *(each.column for each in binding.responses)}]
        return all(y.dtype.kind == "f" and np.isnan(y[..., others]).all() for y in measured)
    if not binding.variables or (x := data[binding.variables[0]]).shape != others.shape:
        return False
    return set(x[others].tolist()).isdisjoint(x[~others].tolist())


def _never_kept(column: Array, kept: Mask) -> Mask:
    """Mark the rows whose value in this column is that of no row which is kept."""
    if column.ndim > 1 or kept.ndim > 1:
        return np.zeros(kept.shape[-1], dtype=bool)
    if column.dtype.kind != "O":
        return np.asarray(~np.isin(column, column[kept]) & ~np.isnan(column))
    wanted = {None, *column[kept].tolist()}
    return np.array([cell not in wanted for cell in column.tolist()], dtype=bool)

"""Which column is x, which is y, and which hold weights and groups."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from solver.arrays import Array
from solver.errors import InputError
from solver.naming import choices, listed, quoted
from solver.request import Columns, Request

_OPTIONAL = ("sigma", "weight", "group", "sigma_x", "y_imag", "trials")


def named_roles(request: Request, used: Collection[str]) -> Columns:
    """The roles that the request gives, and those that go to a column of their own name.

    `used` are the columns that the model reads by name.
    """
    data = request.data
    given = {
        role: tuple(
            name if name in data else own_column(name, list(data)) or name for name in names
        )
        for role, names in vars(request.columns).items()
    }
    holders: dict[str, str] = {}
    for role, names in given.items():
        for name in names:
            if name not in data:
                advice = choices(name, data, "columns")
                raise InputError(f"columns.{role}", f"There is no column {quoted(name)}. {advice}")
            if name in holders and not {holders[name], role} & {"sigma", "weight"}:
                both = "twice" if holders[name] == role else f"as both {holders[name]} and {role}"
                raise InputError(f"columns.{role}", f"Column {quoted(name)} is named {both}.")
            holders[name] = role
    roles = dict(given)
    for role in (role for role, names in given.items() if not names):
        own = own_column(role, [name for name in data if name not in holders])
        if own is not None and not (role in _OPTIONAL and (own in used or len(data) <= 2)):
            roles[role] = (own,)
    if bool(given["sigma"]) != bool(given["weight"]):
        roles["weight" if given["sigma"] else "sigma"] = ()
    if roles["sigma"] and roles["weight"]:
        message = "Both a sigma and a weight column are given. Name just one of them in columns."
        raise InputError("columns.weight", message)
    return Columns(**roles)


def own_column(role: str, names: Sequence[str]) -> str | None:
    """The column called `role`, in any letter case."""
    if role in names:
        return role
    found = [name for name in names if name.strip().casefold() == role.casefold()]
    return found[0] if len(found) == 1 else None


def inferred_roles(
    request: Request, roles: Columns, used: Collection[str], wanted: Sequence[str], many: bool
) -> Columns:
    """Give the `wanted` roles that are still empty to the columns left over, in order.

    With `many`, as in a batch, all that are left beside a known x are curves.
    """
    empty = [role for role in wanted if not getattr(roles, role)]
    if not empty:
        return roles
    taken = {*used, *(name for names in vars(roles).values() for name in names)}
    spare = [name for name in request.data if name not in taken]
    if len(spare) > len(empty):
        spare = [name for name in spare if not _is_aside(request.data[name], many)]
    if len(spare) == len(empty):
        spare.sort(key=lambda name: request.data[name].dtype.kind != "M")  # Dates can only be x.
        return replace(roles, **{role: (name,) for role, name in zip(empty, spare, strict=True)})
    if many and spare and empty == ["y"] and not roles.group:
        return replace(roles, y=tuple(spare))
    settle = listed([f"columns.{role}" for role in empty])
    if len(spare) > len(empty):
        names = listed([quoted(name) for name in spare])
        problem = f"Which of the columns {names} is {' and which is '.join(empty)}?"
        raise InputError(f"columns.{empty[-1]}", f"{problem} Say so with {settle}.")
    names = listed([quoted(name) for name in request.data])
    message = f"No column is left to be {empty[-1]}: the data have only {names}."
    if used:
        read = listed([quoted(name) for name in used])
        message += f" The model reads {read} as data, not as parameters."
    raise InputError(f"columns.{empty[-1]}", message)


def _is_aside(column: Array, many: bool) -> bool:
    """An empty column, or one of remarks. A number with a typo in it still has digits.

    In a batch, a column of words may well be what tells the curves apart, so it counts if full.
    """
    if column.dtype.kind != "O":
        return bool(np.isnan(column).all())
    remarks = [cell for cell in column.tolist() if cell]
    return not (many and len(remarks) == len(column)) and not any(
        map(str.isdigit, "".join(remarks))
    )

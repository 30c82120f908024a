"""Which column is x, which is y, and which hold weights and groups."""

import math
import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitq.solver.arrays import Array
from fitq.solver.censoring import has_censored
from fitq.solver.errors import InputError
from fitq.solver.expression.scope import words
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.request import Columns, Request

_ERRORS = ("sigma", "weight", "sigma_x")
"""The roles that a column may hold beside another: the sigma of counts may be the counts."""
_IMAGINARY = "_imag"
_PLATE = re.compile(r"(plate|file)[\W_]*(id|no|number|name|barcode)?\W*", re.IGNORECASE)
_FEW_COLUMNS = 16


@dataclass(frozen=True)
class Needs:
    """What a model has a use for."""

    response: bool = True
    complex: bool = False


def what_roles_read(request: Request) -> Hashable | None:
    """Sum up all that roles depend on, if the data are a few columns that begin with numbers."""
    shapes: list[tuple[str, int]] = []
    for name, column in request.data.items():
        plain = column.dtype.kind == "f" and column.size and not math.isnan(column.item(0))
        if not plain or len(shapes) == _FEW_COLUMNS:
            return None
        shapes.append((name, column.ndim))
    named = request.columns, request.complex_columns
    options = request.options.noise, request.options.weighting, request.has_random
    return *shapes, named, options, request.select.where


def named_roles(request: Request, used: Collection[str], needs: Needs) -> Columns:
    """The roles that the request gives, and those that go to a column of their own name.

    `used` are the columns that the model reads by name.
    """
    data = request.data
    given = {
        role: tuple(
            name if name in data else own_column(name, list(data)) or name for name in names
        )
        for role, names in request.columns.by_role().items()
    }
    holders: dict[str, str] = {}
    for role, names in given.items():
        for name in names:
            if name not in data:
                advice = choices(name, data, "columns")
                raise InputError(f"columns.{role}", f"There is no column {quoted(name)}. {advice}")
            if name in holders and {holders[name], role}.isdisjoint(_ERRORS):
                both = "twice" if holders[name] == role else f"as both {holders[name]} and {role}"
                raise InputError(f"columns.{role}", f"Column {quoted(name)} is named {both}.")
            holders[name] = role
    roles = dict(given)
    taken = {*holders, *_controls(request)}
    free = [name for name in data if name not in taken]
    for role, spelling in _by_name(request, needs):
        if (
            roles[role]
            or role in request.columns.unfilled
            or (own := own_column(spelling, free)) is None
        ):
            continue
        if role in ("x", "y") or not (own in used or len(data) <= 2):
            roles[role] = (own,) if spelling != "sigma_y" or not roles["weight"] else ()
    if bool(given["sigma"]) != bool(given["weight"]):
        roles["weight" if given["sigma"] else "sigma"] = ()
    if roles["sigma"] and roles["weight"]:
        message = "Both a sigma and a weight column are given. Name just one of them in columns."
        raise InputError("columns.weight", message)
    return Columns(**roles)


def _by_name(request: Request, needs: Needs) -> Iterator[tuple[str, str]]:
    """The roles that a column takes by its name alone, each with that name.

    A role is not taken where it would only get the request refused.
    """
    yield from ((role, role) for role in ("x", "y", "sigma", "weight", "group"))
    if request.has_random:
        yield "subject", "subject"
    options = request.options
    if request.columns.sample:
        yield "dilution", "dilution"
    if needs.response:
        if options.noise_model.has_trials:
            yield "trials", "trials"
        if options.noise_model.normal and options.weighting == "none":
            yield "sigma", "sigma_y"
        if options.noise_model.normal:
            yield "sigma_x", "sigma_x"
        if needs.complex:
            yield "y_imag", "y_imag"


def _controls(request: Request) -> Collection[str]:
    """List the columns of the controls, and the one that says which plate they are of."""
    if (controls := request.columns.controls) is None:
        return ()
    plate = (plate_column(request.data) or "",) if controls.plate is None else controls.plate
    return {*controls.low, *controls.high, *plate}


def plate_column(names: Collection[str]) -> str | None:
    """Find a column such as `Plate ID`, or else the `file` of joined files."""
    found = [name for name in names if _PLATE.fullmatch(name.strip())]
    return max(found, key=str.casefold, default=None)


def own_column(role: str, names: Sequence[str]) -> str | None:
    """The column called `role`, in any letter case."""
    if role in names:
        return role
    found = [name for name in names if name.strip().casefold() == role.casefold()]
    return found[0] if len(found) == 1 else None


def inferred_roles(
    request: Request,
    roles: Columns,
    used: Collection[str],
    wanted: Sequence[str],
    many: bool,
    needs: Needs,
) -> Columns:
    """Give the `wanted` roles that are still empty to the columns left over, in order.

    With `many`, as in a batch, all that are left beside a known x are curves.
    """
    empty = [role for role in wanted if not getattr(roles, role)]
    taken = {*used, *_controls(request), *(n for names in roles.by_role().values() for n in names)}
    if needs.complex or request.complex_columns:
        taken.update(name + _IMAGINARY for name in request.data)
    paired = roles.y_imag or any(name + _IMAGINARY in request.data for name in request.data)
    if needs.complex and not paired and not many and len(request.data.keys() - taken) > len(empty):
        empty.append("y_imag")
    if not empty:
        return roles
    spare = [name for name in request.data if name not in taken]
    curves = many and empty == ["y"] and not roles.group
    if len(spare) > len(empty):
        wide = curves and all(request.data[name].ndim == 1 for name in spare)
        spare = [name for name in spare if not _is_aside(request.data[name], many, wide)]
        # Among curves, only a flag or a label is there just to be selected by.
        selecting = {
            name
            for name in set(spare).intersection(words(request.select.where or ""))
            if not curves or _is_flag(request.data[name])
        }
        if len(rest := [name for name in spare if name not in selecting]) >= len(empty):
            spare = rest
    if len(spare) == len(empty):
        spare.sort(key=lambda name: request.data[name].dtype.kind != "M")  # Dates can only be x.
        return replace(roles, **{role: (name,) for role, name in zip(empty, spare, strict=True)})
    if curves and spare:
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


def with_own_sigmas(request: Request, roles: Columns, measured: Sequence[str]) -> Columns:
    """Several responses, A and B, take the columns sigma_A and sigma_B if each has one."""
    names = tuple(f"sigma_{name}" for name in measured)
    plain = request.options.noise_model.normal and request.options.weighting == "none"
    free = plain and not (roles.sigma or roles.weight or "sigma" in request.columns.unfilled)
    found = len(names) > 1 and free and all(name in request.data for name in names)
    return replace(roles, sigma=names) if found else roles


def imaginary_columns(
    request: Request, roles: Columns, measured: Sequence[str], is_complex: Sequence[bool]
) -> tuple[Columns, list[str]]:
    """Give the roles with `y_imag` settled, and the imaginary column of each response, if any."""
    first = roles.y[0]
    if roles.y_imag and not any(is_complex):
        message = "y_imag needs a complex model. Write the imaginary unit as 1j, as in 2j*pi*x."
        raise InputError("columns.y_imag", message)
    found = []
    for column, wanted in zip(measured, is_complex, strict=True):
        if not wanted and column in request.complex_columns:
            message = f"Column {quoted(column)} is complex, and its model is real."
            advice = "Write the imaginary unit as 1j, or fit the column's real part or modulus."
            raise InputError(f"data.{column}", f"{message} {advice}", column=column)
        own = roles.y if column == first else (column,)
        names = (roles.y_imag if column == first else ()) or [name + _IMAGINARY for name in own]
        if wanted and (len(names) != len(own) or not all(n in request.data for n in names)):
            message = f"The model of {quoted(column)} is complex, so it needs the imaginary part"
            advice = "To fit real data, take real(…), imag(…), abs(…) or arg(…) of the model."
            raise InputError("columns.y_imag", f"{message} of each y, in columns.y_imag. {advice}")
        if wanted and column == first:
            roles = replace(roles, y_imag=tuple(names))
        found.append(names[0] if wanted else "")
    return roles, found


def _is_flag(column: Array) -> bool:
    return column.dtype.kind != "f" or len(np.unique(column[~np.isnan(column)])) <= 2


def _is_aside(column: Array, many: bool, keep_empty: bool) -> bool:
    """An empty column, or one of remarks. A number with a typo in it still has digits.

    In a batch, a column of words may well be what tells the curves apart, so it counts if full.
    Among the curves of a wide table, an empty one is kept, so that it fails with its reason.
    """
    if column.dtype.kind != "O":
        return not keep_empty and bool(np.isnan(column).all())
    if has_censored(column) and (many or column.ndim > 1):
        return False
    remarks = [cell for cell in column.tolist() if cell]
    return not (many and len(remarks) == len(column)) and not any(
        map(str.isdigit, "".join(remarks))
    )

"""Likely mistakes in a legal request: unused columns, and names that mean something else."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, spread
from fitq.solver.inference.fits import CONCERNS, Concern, Fits
from fitq.solver.naming import quoted, words_of
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.resolved import ModelKind

_ERROR_WORDS = re.compile(
    r"[xy]?(err(or)?s?|errorbars?|sig(ma)?|σ|s[de]|sem|std|stdev|stddev|stderr|unc|uncert\w*)[xy]?"
    r"|dy|deviation|variance|weights?"
)
_PLACEHOLDER = re.compile(r"(col|column|c|v|unnamed)?\W*_?\d+")
"""The name of a column in a file with no header."""
_COMPARED_ROWS = 1000
_ALIKE = 0.9
"""The correlation with the response above which a column of its size is taken for a curve."""
_SIZES_APART = 5.0


class UnusedColumns(NamedTuple):
    errors: tuple[str, ...] = ()
    curves: tuple[str, ...] = ()
    trials: tuple[str, ...] = ()


_NONE_UNUSED = UnusedColumns()


def flag_mistakes(plan: Plan, fits: Fits) -> None:
    """Add the concerns that the request earns, whatever has come of its fit."""
    if any(unused_columns(plan)):
        fits.concerns |= CONCERNS(Concern.COLUMN_UNUSED)
    if rowless_residuals(plan):
        fits.concerns |= CONCERNS(Concern.REPEATED_RESIDUAL)


def rowless_residuals(plan: Plan) -> list[int]:
    """Give the numbers, from 1, of the residuals that use no column although others do."""
    if plan.model.kind is not ModelKind.IMPLICIT:
        return []
    models = enumerate((each.model for each in plan.model.responses), 1)
    return [number for number, model in models if not (model.variables or model.context)]


def unused_columns(plan: Plan) -> UnusedColumns:
    """Find the columns with no role that look like errors, trials or one more curve."""
    model, data = plan.model, plan.request.data
    if model.used.issuperset(data):
        return _NONE_UNUSED
    used = model.used.union(*plan.request.columns.controls or ())
    used |= {plan.normalisation.column} if plan.normalisation else set()
    spare = [n for n in data if n not in used and data[n].dtype.kind == "f"]
    spare = [name for name in spare if np.isfinite(data[name]).any()]
    if not spare:
        return _NONE_UNUSED
    response = model.responses[0].column
    y = data.get(response)
    places = [data[name] for name in model.variables]
    errors = tuple(name for name in spare if _looks_like_errors(name, data[name], y))
    curves = tuple(
        name
        for name in spare
        if name not in errors
        and y is not None
        and (_stem(name) == _stem(response) or _resembles(data[name], y, places))
    )
    return UnusedColumns(errors, curves, tuple(n for n in spare if n.casefold() == "trials"))


def _looks_like_errors(name: str, column: Array, y: Array | None) -> bool:
    if np.nanmin(column) < 0:
        return False
    if any(map(_ERROR_WORDS.fullmatch, words_of(name))) or "±" in name or "+/-" in name:
        return True
    if y is None or y.dtype.kind != "f" or not _PLACEHOLDER.fullmatch(name.casefold()):
        return False
    return bool(0 < 3 * np.nanmax(column) < np.nanmax(y) - np.nanmin(y))


def _stem(name: str) -> str:
    """Give a name without its number, so that `y2` goes with `y`. A placeholder is left whole."""
    name = name.casefold()
    return name if _PLACEHOLDER.fullmatch(name) else re.sub(r"[\W_]*\d+\W*$", "", name)


def _resembles(column: Array, y: Array, places: list[Array]) -> bool:
    """Say whether a column follows y at about its size, and is not just x in another unit."""
    if column.shape != y.shape or y.ndim > 1 or y.dtype.kind != "f":
        return False
    rows = spread(len(y), _COMPARED_ROWS)
    rows = rows[np.isfinite(column[rows] + y[rows])]
    if len(rows) < 4:
        return False
    copies = [each[rows] for each in places if each.dtype.kind == "f" and each.shape == y.shape]
    with np.errstate(all="ignore"):
        with_y, *with_x = np.corrcoef([column[rows], y[rows], *copies])[0, 1:]
        ratio = np.ptp(column[rows]) / np.ptp(y[rows])
    sized = 1 / _SIZES_APART < ratio < _SIZES_APART
    return bool(with_y > _ALIKE and sized and not any(abs(each) > 1 - 1e-8 for each in with_x))


_FAR_FROM_ZERO = 30
_CONSTANTS = {
    **dict.fromkeys(("PI", "Pi"), "pi for the constant"),
    **dict.fromkeys("ij", "1j for the imaginary unit"),
}


def likely_causes(plan: Plan) -> Iterator[str]:
    """Say what in the request may be the cause, if its fit has gone wrong."""
    model, data = plan.model, plan.request.data
    functions = frozenset().union(*(each.model.functions for each in model.responses))
    typed = model.parameters if model.catalogue is None else ()
    if "e" in typed and "pow" in functions:
        yield "Here e is a parameter: write exp(…) for the exponential."
    for name in (name for name in typed if name in _CONSTANTS):
        yield f"Here {name} is a parameter: write {_CONSTANTS[name]}."
    shared = not any(spec.per_group for spec in plan.layout.specs.values())
    # Groups with their own doses or conditions are fitted together in order to share parameters.
    alike = len({*model.variables, *model.context}) == 1
    if len(plan.layout.groups) > 1 and shared and alike:
        yield "All groups share one curve: if they differ, mark some parameters per_group."
    if plan.options.loss_scale is not None:
        yield "Check that loss_scale is not far below the noise, or leave it to be estimated."
    columns = {name.casefold(): name for name in data if name not in model.used}
    for name in typed:
        if name.casefold() in columns:
            column_name = quoted(columns[name.casefold()])
            yield f"Here {name} is a parameter: did you mean the column {column_name}?"
        elif name == "x" and data:
            yield "Here x is a parameter: to make it a variable, name its column in columns.x."
    for name in model.variables:
        if name in ("sigma", "weight") or (
            name != "x" and {name, "x"} <= model.aliases.keys() and model.aliases["x"] == name
        ):
            yield f"Here {name} is a column of the data, not a parameter."
        column = data[name]
        if column.dtype.kind == "f" and functions & {"exp", "pow"}:
            low, high = float(np.nanmin(column)), float(np.nanmax(column))
            if low > _FAR_FROM_ZERO * (high - low) > 0:
                yield (
                    f"Column {quoted(name)} is far from zero for its range. If the model has no "
                    f"parameter for position, subtract {low:.10g} from it."
                )

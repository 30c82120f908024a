"""The doses and inputs of a system, and the refusal of columns that can be read in two ways.

Columns are arrays of (1 or curves, rows), with NaN in the rows that count for nothing.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.errors import Choice, InputError
from fitq.solver.expression.functions import JOINS
from fitq.solver.expression.graph import (
    STATE,
    VARIABLE,
    ZERO,
    Node,
    leaves,
    number,
    rebuild,
    variable,
)
from fitq.solver.expression.printer import quote, text_of
from fitq.solver.expression.scope import NAME
from fitq.solver.expression.system import Dose, Dynamics
from fitq.solver.model import Columns
from fitq.solver.naming import listed, quoted
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.request import Request

_NEGLIGIBLE = 0.02
"""An input that changes by less than this share of its size reads much the same either way."""
_TOKEN = re.compile(rf"""#.*|'[^'\n]*'|"[^"\n]*"|`[^`]+`|{NAME}""")
_SUBJECT = re.compile(r"id|(subj(ect)?|patient|animal|participant)[\W_]*(id|no)?\W*", re.IGNORECASE)
_ONCE = Choice("The dose was given once, at the start", {"options": {"doses": "once"}})
_EACH_ROW = Choice("The dose was given again in each row", {"options": {"doses": "each_row"}})


def _columns(dynamics: Dynamics, roots: list[Node]) -> list[str]:
    return [name for name in leaves(roots, VARIABLE) if name != dynamics.time]


def _amounts(dynamics: Dynamics, dose: Dose, context: Columns) -> Floats:
    """Give the product of a dose's columns in the rows where it is given, and NaN elsewhere."""
    cells = [context[name] for name in _columns(dynamics, [dose.amount])]
    times, *cells = np.broadcast_arrays(context[dynamics.time], *cells)
    product = np.prod(cells, axis=0)
    return np.where(np.isnan(times) | (product == 0), np.nan, product)


def _varies(values: Floats) -> Mask:
    """Mark the curves that have more than one value."""
    return np.asarray(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))


def _in_every_row(times: Floats, amounts: Floats) -> Mask:
    """Mark the curves that have a dose in each of their rows, and several times."""
    return np.asarray((np.isnan(amounts) == np.isnan(times)).all(axis=1) & _varies(times))


def dosed_once(dynamics: Dynamics, context: Columns) -> Columns:
    """Move each dose that is copied down its column to one more row, at the initial time."""
    times = context[dynamics.time]
    first = np.fmin.reduce(times, axis=1, keepdims=True)
    columns = dict(context)
    added = {
        dynamics.time: first if dynamics.start is None else np.full_like(first, dynamics.start)
    }
    for dose in dynamics.doses:
        amounts = _amounts(dynamics, dose, context)
        copied = (~_varies(amounts) & _in_every_row(times, amounts))[:, None]
        for name in _columns(dynamics, [dose.amount]) if copied.any() else ():
            value = np.fmax.reduce(context[name], axis=1, keepdims=True)
            added[name] = np.where(copied, value, np.nan)
            columns[name] = np.where(copied, np.nan, context[name])
    return {
        name: np.hstack([column, added.get(name, np.full((len(column), 1), np.nan))])
        for name, column in columns.items()
    }


def doses_given(dynamics: Dynamics, context: Columns, most: int = 6) -> Iterator[str]:
    """Describe the doses of one curve, as in `100 into G at t = 0 and 12`."""
    times = context[dynamics.time][0]
    for dose in dynamics.doses:
        names = _columns(dynamics, [dose.amount])
        due = np.flatnonzero(~np.isnan(_amounts(dynamics, dose, context)[0]))
        due = due[np.argsort(times[due], kind="stable")]
        by_amount: dict[str, list[str]] = {}
        for row in due[:most]:
            values = {variable(n): number(float(f"{context[n][0, row]:.6g}")) for n in names}
            amount = text_of(rebuild(dose.amount, values))
            by_amount.setdefault(amount, []).append(f"{times[row]:g}")
        parts = [
            f"{amount} into {dose.state} at {dynamics.time} = {listed(when)}"
            for amount, when in by_amount.items()
        ]
        more = [f"and {len(due) - most:,} more"] * (len(due) > most)
        yield "; ".join(parts + more) or f"none into {dose.state}"


class _Changes(NamedTuple):
    """How a column changes from each of its values to the next in time."""

    size: Floats
    to: Floats
    wait: Floats
    rows_apart: Indices

    @classmethod
    def of(cls, times: Floats, values: Floats) -> "_Changes":
        times = np.where(np.isnan(values), np.nan, times)
        order = np.argsort(times, axis=1, kind="stable")
        in_order = [np.take_along_axis(each, order, axis=1) for each in (values + 0 * times, times)]
        return cls(
            np.abs(np.diff(in_order[0])), in_order[0][:, 1:], np.diff(in_order[1]), np.diff(order)
        )


@np.errstate(all="ignore")
def check_dosing(
    request: Request, model: ResolvedModel, context: Columns, response: Floats, spare: Columns
) -> None:
    """Refuse doses and inputs that have two readings. `spare` columns may be groups."""
    dynamics = model.dynamics
    assert dynamics is not None
    times, one_record = context[dynamics.time], "group" in request.columns.unfilled
    labels = [
        n for n, codes in spare.items() if _varies(codes + 0 * times[:, : codes.shape[1]]).any()
    ]
    for dose in dynamics.doses:
        name, amounts = _columns(dynamics, [dose.amount])[0], _amounts(dynamics, dose, context)
        changes = _Changes.of(times, amounts)
        if not one_record and _are_several_subjects(times, amounts, changes, labels):
            raise _stacked(model, name, "doses would be summed in one body", labels)
        if request.options.doses != "each_row":
            _refuse_copied(name, times, amounts, changes)
        _check_first_sample(request, model, dose, amounts, times, response)
    for name in _columns(dynamics, list(dynamics.rates.values())):
        changes = _Changes.of(times, values := context[name])
        least = _NEGLIGIBLE * np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
        if not one_record and _are_several_runs(values, changes, least):
            raise _stacked(model, name, "inputs would be merged into one", labels or [name])
        if name not in dynamics.joins and _may_be_steps(times, values, changes, least):
            raise _steps_or_lines(request, model, name)


def sent_doses(dynamics: Dynamics, doses: str | None, context: Columns) -> Columns:
    """Read the doses of a prediction as those of its fit were read."""
    context = dosed_once(dynamics, context) if doses == "once" else context
    for dose in dynamics.doses if doses != "each_row" else ():
        times, amounts = context[dynamics.time], _amounts(dynamics, dose, context)
        if _in_every_row(times, amounts).any() and not _varies(amounts).any():
            name = _columns(dynamics, [dose.amount])[0]
            message = f"Column {quoted(name)} has the same dose in every row."
            raise InputError(f"data.{name}", f"{message} Leave it null wherever none is given.")
    return context


def _are_several_subjects(
    times: Floats, amounts: Floats, changes: _Changes, labels: list[str]
) -> bool:
    """Say whether a column names subjects, doses share a time, or the time starts anew with one."""
    if any(map(_SUBJECT.fullmatch, labels)):
        return True
    # Just two unlike doses at one time may be a loading dose and the first of a course.
    together = changes.wait == 0
    if (together & (bool(labels) | (changes.size == 0))).any() or (
        together[:, 1:] & together[:, :-1]
    ).any():
        return True
    waits, due = np.diff(times), ~np.isnan(amounts)
    runs = np.cumsum(waits < 0, axis=1)
    dosed = np.where(due[:, :-1] & ~due[:, 1:] & (waits >= 0), runs, np.nan)
    ordered = 3 * (waits < 0).sum(axis=1) < (waits > 0).sum(axis=1)
    return bool((ordered & _varies(dosed)).any())


def _are_several_runs(values: Floats, changes: _Changes, least: Floats) -> bool:
    """Say whether an input zigzags in time, as several do when they are merged."""
    large = changes.size > least
    leaps, slopes = large & (changes.wait == 0), large & (changes.wait > 0)
    by_row = _Changes.of(np.arange(values.shape[1], dtype=float), values).size
    zigzag = np.where(large, changes.size, 0).sum(axis=1) > 2 * np.nansum(by_row, axis=1)
    saw = (slopes.sum(axis=1) > 2) & (leaps.sum(axis=1) > slopes.sum(axis=1))
    return bool((leaps & (changes.rows_apart > 1)).any() or zigzag.any() or saw.any())


def _may_be_steps(times: Floats, values: Floats, changes: _Changes, least: Floats) -> bool:
    """Say whether an input moves between two times as a setting does, not as a reading does.

    It does if a large change stands alone, if it leaps among a few levels, or if it is noted only
    now and then and drops to zero.
    """
    sizes = np.nan_to_num(changes.size)
    span = (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))[:, None]
    around = np.pad(sizes, [(0, 0), (1, 1)])
    alone = (10 * np.maximum(around[:, :-2], around[:, 2:]) < sizes) & (10 * sizes >= span)
    levels = 1 + (np.diff(np.sort(values, axis=1)) > 0).sum(axis=1, keepdims=True)
    known, rows = (np.isfinite(each).sum(axis=1, keepdims=True) for each in (values, times))
    few = ((2 * levels <= known) | ((levels <= 3) & (2 * levels <= rows))) & (sizes > 0.45 * span)
    stops = (2 * known <= rows) & (changes.to == 0) & (5 * sizes >= span)
    return bool(((changes.wait > 0) & (sizes > least) & (alone | few | stops)).any())


def _check_first_sample(
    request: Request, model: ResolvedModel, dose: Dose, amounts: Floats, times: Floats, y: Floats
) -> None:
    """Refuse a high reading of an empty state at its first dose, which it must have followed."""
    dynamics, output = model.dynamics, model.outputs[0]
    assert dynamics is not None
    empty = dynamics.initial[dose.state] is ZERO and not (output.measured and output.measured.args)
    if not empty or output.root.op == "add" or leaves([output.root], STATE) != [dose.state]:
        return
    dosed = (~np.isnan(amounts) & (times == dynamics.start)).any(axis=1, keepdims=True)
    at_start = dosed & (times[:, : y.shape[1]] == dynamics.start)
    low, high = (each.reduce(y, axis=1, keepdims=True) for each in (np.fmin, np.fmax))
    if (at_start & (y > high / 2) & (y > np.abs(low))).any():
        later = f"{quote(dynamics.time)} > {dynamics.start!r}"
        later = f"({request.select.where}) and {later}" if request.select.where else later
        message = (
            f"{quoted(output.column)} is high at the time of the first dose, but a measurement at "
            "a dose's time is read as before it. Give it the slightly later time at which it was "
            "taken, or leave it out with select."
        )
        choice = Choice("Leave out the measurements at the start", {"select": {"where": later}})
        raise InputError(f"data.{output.column}", message, choices=[choice])


def _stacked(model: ResolvedModel, name: str, outcome: str, labels: list[str]) -> InputError:
    message = (
        f"Column {quoted(name)} looks like several subjects or runs in one curve, whose {outcome}. "
        "Name a column that tells them apart in columns.subject or columns.group"
    )
    choices = [Choice(f"Each {n} is a run of its own", {"columns": {"group": n}}) for n in labels]
    if not model.roles.subject:
        choices += [Choice(f"Each {n} is a subject", {"columns": {"subject": n}}) for n in labels]
    if not model.roles.group:
        message += ", or set that to [] if this is one record"
        choices.append(Choice("All rows are one record", {"columns": {"group": []}}))
    return InputError("columns.group", f"{message}.", choices=choices)


def _refuse_copied(name: str, times: Floats, amounts: Floats, changes: _Changes) -> None:
    repeats = 2 * (changes.size == 0).sum(axis=1) > (changes.size >= 0).sum(axis=1)
    if not (copied := _in_every_row(times, amounts) & repeats).any():
        return
    problem = f"Column {quoted(name)} has a dose in every row."
    if (changes.size[copied] > 0).any():
        advice = "Leave it empty where none was given, or set options.doses to each_row."
        raise InputError("options.doses", f"{problem} {advice}", choices=[_EACH_ROW])
    advice = (
        "Set options.doses to once if it was given at the start and copied down, or to each_row "
        "if it was given again at every time."
    )
    raise InputError("options.doses", f"{problem} {advice}", choices=[_ONCE, _EACH_ROW])


def with_join(text: str, column: str, join: str, aliases: Mapping[str, str]) -> str:
    """Rewrite a model's text with an input in `hold` or `ramp`."""
    names = [column, *(alias for alias in aliases if aliases[alias] == column)]
    spellings = {spelt for name in names for spelt in (name, f"`{name}`")}
    return _TOKEN.sub(lambda word: f"{join}({word[0]})" if word[0] in spellings else word[0], text)


def _steps_or_lines(request: Request, model: ResolvedModel, name: str) -> InputError:
    held, ramped = (f"{join}({quote(name)})" for join in JOINS)

    def choice(label: str, join: str) -> Choice:
        text = with_join(model.text, name, join, model.aliases)
        return Choice(label, request.with_model(model.field, text))

    message = (
        f"Column {quoted(name)} may be steps or straight lines. Write {held} if each value lasts "
        f"until the next, as a pump's rate does, or {ramped} if it changes evenly between them."
    )
    choices = [
        choice(f"Each value of {name} lasts until the next", "hold"),
        choice(f"{name} changes evenly between its values", "ramp"),
    ]
    return InputError(model.field, message, choices=choices)

"""The response and the weights of some curves, and the rows that cannot be used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, between, some
from fitq.solver.censoring import SIDES
from fitq.solver.errors import InputError
from fitq.solver.model import Columns, Flaw
from fitq.solver.naming import quoted, rows_phrase
from fitq.solver.options import Options
from fitq.solver.problem.dosing import dosed_once
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.selection import FOREIGN, KEPT, SELECTED
from fitq.solver.problem.unknowns import SAMPLE

_MOST_ENERGY = 1e270
_NUDGE = 1e-6


class Cells(NamedTuple):
    """One series of some curves, as (1 or curves, rows) columns."""

    columns: Columns
    absent: Mask | None = None
    """The places past the end of a curve."""
    shown: Mapping[str, str] = {}
    """The name that a column has in the data, where the first series' name stands for it."""


class Fault(NamedTuple):
    """A flaw in the data, and the field of the request that is to blame."""

    flaw: Flaw
    field: str

    def error(self, rows: Indices) -> InputError:
        """Make the refusal of a single curve, whose rows have these numbers."""
        cells, column, problem, advice = self.flaw
        rows = rows[cells[0]]
        message = f"{problem} in {rows_phrase(rows)}. {advice}"
        return InputError(self.field, message, column=column, rows=rows)


@dataclass
class Screening:
    """Arrays are (1 or curves, rows). `usable` is `None` if every cell is."""

    context: Columns
    response: Floats | None = None
    root_weight: Floats | None = None
    sigma_x: Floats | None = None
    censored: Floats | None = None
    usable: Mask | None = None
    dropped: dict[str, Mask] = field(default_factory=dict)
    """The cells left out for each reason that the user must be told of."""
    faults: list[Fault] = field(default_factory=list)

    def skip(self, cells: Mask) -> None:
        if some(cells):
            self.usable = self._among_usable(~cells)

    def drop(self, reason: str, cells: Mask) -> None:
        if some(cells := self._among_usable(cells)):
            self.dropped[reason] = cells
            self.skip(cells)

    def refuse(self, cells: Mask, column: str, problem: str, advice: str, place: str = "") -> None:
        if some(cells := self._among_usable(cells)):
            self.faults.append(
                Fault(Flaw(cells, column, problem, advice), place or f"data.{column}")
            )

    def _among_usable(self, cells: Mask) -> Mask:
        return cells if self.usable is None else cells & self.usable


def scheme_root_weight(scheme: str, basis: Floats) -> Floats:
    return 1 / (np.abs(basis) if scheme.endswith("^2") else np.sqrt(np.abs(basis)))


def context_of(model: ResolvedModel, options: Options, cells: Cells) -> Columns:
    """Give the columns that the model reads whole, without the rows that count for nothing."""
    columns, gone = cells.columns, cells.absent
    if SELECTED in columns and some(foreign := columns[SELECTED] == FOREIGN):
        gone = foreign if gone is None else gone | foreign
    context = {
        name: columns[name] if gone is None else np.where(gone, np.nan, columns[name])
        for name in model.context
    }
    if model.dynamics and options.doses == "once":
        return dosed_once(model.dynamics, context)
    return context


class Screen(NamedTuple):
    """Screens the cells of one response. `replicated` says that there are several series."""

    model: ResolvedModel
    options: Options
    output: int
    cells: Cells
    replicated: bool = False

    def run(self, excluded: Mapping[str, Mask]) -> Screening:
        """`excluded` are cells to drop for reasons of the caller's."""
        columns, predictor = self.cells.columns, self.model.responses[self.output].model
        found = Screening(context_of(self.model, self.options, self.cells))
        if self.cells.absent is not None:
            found.skip(self.cells.absent)
        if SELECTED in columns:
            found.skip(columns[SELECTED] != KEPT)
        if SAMPLE in columns:
            found.skip(~np.isnan(columns[SAMPLE]))
        self._drop_missing(found)
        for reason, mask in excluded.items():
            found.drop(reason, mask)
        self._read_errors(found)
        if self.model.responses[self.output].observed is not None:
            self._read_response(found)
        if predictor.context:
            usable = True if found.usable is None else found.usable
            fitted = {name: np.where(usable, columns[name], np.nan) for name in predictor.variables}
            rows = fitted[predictor.variables[0]].shape[1]  # The context may have one more.
            flaws = [
                f._replace(cells=f.cells[:, :rows]) for f in predictor.flaws(fitted, found.context)
            ]
            found.faults += [Fault(f, f"data.{f.column}") for f in flaws if some(f.cells)]
        return found

    def _role(self, role: str) -> str | None:
        return self.model.descriptions[self.output].get(role)

    def _shown(self, name: str) -> str:
        return self.cells.shown.get(name, name)

    def _parts(self) -> list[int]:
        """List this response, with its other half if it is complex."""
        responses = self.model.responses
        first = self.output - responses[self.output].imaginary
        paired = first + 1 < len(responses) and responses[first + 1].imaginary
        return [first, first + 1] if paired else [first]

    def _drop_missing(self, found: Screening) -> None:
        model, columns = self.model, self.cells.columns
        observed = (model.responses[part].observed for part in self._parts())
        measured = [name for each in observed if each for name in each.variables]
        # A gap is no loss where its row is there for another value, such as a dose or a replicate.
        others = set(model.context) - set(model.variables)
        # An equation has no column of its own, and its replicates stand for y.
        response = model.responses[self.output].column or (self.replicated and model.roles.y[0])
        if response and (self.replicated or others or len(model.measured) > 1):
            found.skip(np.isnan(columns[response]))
        described = [n for r, n in model.descriptions[self.output].items() if r != "y_imag"]
        for name in dict.fromkeys([*model.variables, *measured, *described]):
            if not math.isfinite(np.vdot(columns[name], columns[name])):
                reason = f"{quoted(self._shown(name))} is missing or not finite"
                found.drop(reason, ~np.isfinite(columns[name]))

    def _read_errors(self, found: Screening) -> None:
        columns = self.cells.columns
        if name := self._role("sigma"):
            found.root_weight = 1 / columns[name]
            advice = "Give every row a positive sigma, or null to drop it. For counts, set noise."
            bad = (columns[name] <= 0) | np.isinf(found.root_weight)
            found.refuse(bad, self._shown(name), "sigma is zero or negative", advice)
        if name := self._role("weight"):
            found.drop("the weight is zero", columns[name] == 0)
            advice = "Weights must be positive, or 0 to drop a row."
            found.refuse(columns[name] < 0, self._shown(name), "The weight is negative", advice)
            found.root_weight = np.sqrt(columns[name])
        if name := self._role("sigma_x"):
            found.sigma_x, advice = columns[name], "Give 0 for an x that is exact."
            found.refuse(columns[name] < 0, self._shown(name), "sigma_x is negative", advice)

    def _read_response(self, found: Screening) -> None:
        model, columns, scheme = self.model, self.cells.columns, self.options.weighting
        own = model.responses[self.output]
        assert own.observed is not None
        found.response = response = own.observed.values({}, columns)
        name = self._shown(own.column)
        if own.observed.functions:
            problem = f"The left side {quoted(own.label)} is not finite"
            advice = "Remove those rows, or fit the response itself."
            found.refuse(~np.isfinite(response), name, problem, advice, model.field)
        if (sides := columns.get(SIDES + own.column)) is not None:
            # A left side such as 1/y turns a lower limit into an upper one.
            limits = columns[own.column]
            past = {
                **columns,
                own.column: limits + _NUDGE * sides * (np.abs(limits) + (limits == 0)),
            }
            turned = np.sign(own.observed.values({}, past) - response) * sides < 0
            found.censored = np.nan_to_num(np.where(turned, -sides, sides))
        _refuse_extremes(found, response, name)
        if not self.options.noise_model.normal:
            self._check_range(found, response, name)
        if scheme != "none":
            basis = self._modulus(response)
            if "x" in scheme:
                basis = columns[name := str(model.x_column)]
            found.root_weight = scheme_root_weight(scheme, basis)
            problem = f"The weighting {scheme} divides by zero"
            advice = "Remove those rows, or give a sigma column. For counts, set noise to poisson."
            found.refuse(np.isinf(found.root_weight), name, problem, advice, "options.weighting")

    def _modulus(self, response: Floats) -> Floats:
        if not self.model.is_complex:
            return response
        parts = (self.model.responses[part].observed for part in self._parts())
        values = [each.values({}, self.cells.columns) for each in parts if each]
        return np.asarray(np.hypot(*values)) if len(values) == 2 else response

    def _check_range(self, found: Screening, response: Floats, name: str) -> None:
        for cells, problem, advice in self.options.noise_model.flaws(response, found.usable):
            found.refuse(cells, name, problem, advice)
        if column := self._role("trials"):
            trials, shown = self.cells.columns[column], self._shown(column)
            advice = "Give y as the number of successes, and trials as the number tried."
            found.refuse(trials < 0, shown, "The number of trials is negative", advice)
            found.refuse(response > trials, name, "There are more successes than trials", advice)
            shares = ~(response > 1).any(axis=1, keepdims=True) & (response % 1 > 0) & (trials > 1)
            found.refuse(shares, name, "The response is a fraction, not a count,", advice)
            found.drop("there are no trials", trials == 0)
            found.response, found.root_weight = response / trials, np.sqrt(trials)


def _refuse_extremes(found: Screening, response: Floats, name: str) -> None:
    known = response if found.usable is None else np.where(found.usable, response, 0.0)
    energy = np.vecdot(known, known)
    if between(energy, 1 / _MOST_ENERGY, _MOST_ENERGY):
        return
    for size, curves in (("small", energy < 1 / _MOST_ENERGY), ("large", energy > _MOST_ENERGY)):
        if some(curves):
            problem = f"The response is too {size} for its squares to be summed"
            found.refuse(curves[:, None] & (known != 0), name, problem, "Give it in other units.")

"""The response and the weights of some curves, and the rows that cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from solver.arrays import Floats, Indices, Mask, some
from solver.errors import InputError
from solver.naming import quoted, rows_phrase
from solver.options import Options
from solver.problem.binding import Binding, Kind

_MOST_ENERGY = 1e270


@dataclass(frozen=True)
class Fault:
    """Cells that make a fit meaningless. Dropping them in silence would bias it."""

    cells: Mask
    field: str
    column: str
    problem: str
    advice: str

    def error(self, rows: Indices) -> InputError:
        """For a single curve, whose rows have these numbers."""
        rows = rows[self.cells[0]]
        message = f"{self.problem} in {rows_phrase(rows)}. {self.advice}"
        return InputError(self.field, message, column=self.column, rows=rows)


@dataclass
class Screening:
    """Arrays are (1 or curves, rows). `usable` is `None` if every cell is."""

    response: Floats | None = None
    root_weight: Floats | None = None
    usable: Mask | None = None
    dropped: dict[str, Mask] = field(default_factory=dict)
    """The cells left out for each reason."""
    faults: list[Fault] = field(default_factory=list)

    def drop(self, reason: str, cells: Mask) -> None:
        if (cells := self._among_usable(cells)).any():
            self.dropped[reason] = cells
            self.usable = self._among_usable(~cells)

    def refuse(self, cells: Mask, place: str, column: str, problem: str, advice: str) -> None:
        if (cells := self._among_usable(cells)).any():
            self.faults.append(Fault(cells, place, column, problem, advice))

    def _among_usable(self, cells: Mask) -> Mask:
        return cells if self.usable is None else cells & self.usable


def columns_read(binding: Binding) -> list[str]:
    """Every column that enters the sum of squares, with one standing for each role of a batch."""
    roles, response = binding.roles, binding.responses[0].observed
    measured = [] if response is None else response.variables
    return list(dict.fromkeys([*binding.variables, *measured, *roles.sigma[:1], *roles.weight[:1]]))


def check_weighting(binding: Binding, options: Options) -> None:
    scheme, roles = options.weighting, binding.roles
    if scheme == "none":
        return
    if binding.kind is not Kind.CURVE:
        problem = "needs a response, which a residuals model lacks"
    elif roles.sigma or roles.weight:
        problem = f"cannot be combined with the column {quoted((*roles.sigma, *roles.weight)[0])}"
    elif "x" in scheme and x_column(binding) is None:
        problem = "needs to know which variable is x: name it in columns.x"
    else:
        return
    raise InputError("options.weighting", f"The weighting {scheme} {problem}.")


def x_column(binding: Binding) -> str | None:
    if len(binding.variables) == 1:
        return binding.variables[0]
    return next((name for name in binding.roles.x if name in binding.variables), None)


def scheme_root_weight(scheme: str, basis: Floats) -> Floats:
    return 1 / (np.abs(basis) if scheme.endswith("^2") else np.sqrt(np.abs(basis)))


def screen(
    cells: Mapping[str, Floats], binding: Binding, scheme: str, excluded: Mapping[str, Mask]
) -> Screening:
    """`excluded` are cells to drop for reasons of the caller's."""
    found, roles = Screening(), binding.roles
    for name, column in cells.items():
        if not np.isfinite(column.sum()):
            found.drop(f"{quoted(name)} is missing or not finite", ~np.isfinite(column))
    for reason, mask in excluded.items():
        found.drop(reason, mask)
    if roles.sigma:
        name = roles.sigma[0]
        found.root_weight = 1 / cells[name]
        advice = (
            "Give every row a positive sigma (for counts of 0, 1 is usual), or null to drop it."
        )
        bad = (cells[name] <= 0) | np.isinf(found.root_weight)
        found.refuse(bad, f"data.{name}", name, "sigma is zero or negative", advice)
    if roles.weight:
        name = roles.weight[0]
        found.drop("the weight is zero", cells[name] == 0)
        advice = "Weights must be positive, or 0 to drop a row."
        found.refuse(cells[name] < 0, f"data.{name}", name, "The weight is negative", advice)
        found.root_weight = np.sqrt(cells[name])
    if (observed := binding.responses[0].observed) is not None:
        found.response = response = observed.values({}, cells)
        if observed.functions:
            problem = f"The left side {quoted(binding.response_label)} is not finite"
            advice = "Remove those rows, or fit the response itself."
            found.refuse(~np.isfinite(response), binding.field, roles.y[0], problem, advice)
        _refuse_extremes(found, response, roles.y[0])
        if scheme != "none":
            name = roles.y[0] if "y" in scheme else str(x_column(binding))
            basis = response if "y" in scheme else cells[name]
            found.root_weight = scheme_root_weight(scheme, basis)
            problem = f"The weighting {scheme} divides by zero"
            advice = "Remove those rows, or give a sigma column."
            found.refuse(np.isinf(found.root_weight), "options.weighting", name, problem, advice)
    return found


def _refuse_extremes(found: Screening, response: Floats, name: str) -> None:
    known = response if found.usable is None else np.where(found.usable, response, 0.0)
    energy = np.vecdot(known, known)
    for size, curves in (("small", energy < 1 / _MOST_ENERGY), ("large", energy > _MOST_ENERGY)):
        if some(curves):
            problem = f"The response is too {size} for its squares to be summed"
            cells = curves[:, None] & (known != 0)
            found.refuse(cells, f"data.{name}", name, problem, "Give it in other units.")

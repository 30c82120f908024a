"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.parameters import named_lines
from fitq.service.dashboard.form.source import Headings
from fitq.service.store import JobKind

VARIABLES = ("x", *(f"x{number}" for number in range(2, 10)))
OPTIONAL = ("sigma", "sigma_x", "weight", "group")
"""A request gives these to a column of their own name, and the form only to one that it shows."""
PLATE = "controls.plate"
ROLES = (*VARIABLES, "y", "y_imag", "trials", "subject", "sample", "dilution", PLATE, *OPTIONAL)
FOR_MANY = (
    "columns.ys",
    "columns.curves",
    "columns.repeats",
    "columns.controls.low",
    "columns.controls.high",
)
"""The controls that only some tables, or some choices of y, call for."""
_ENDS = ("low", "high")

# The choices of y that stand for many columns are signs that no table has as a name.
ALL_OTHERS = "\u2217"
SEVERAL = "\u2211"
NAMED = "\u2254"
NO_COLUMN = "\u2205"
"""The choice by which a request says that no column has a role, whatever the data suggest."""
_MANY = (ALL_OTHERS, SEVERAL, NAMED)
_LAST_WORD = re.compile(r"(?<=[^ _-])[ _-]+[^ _-]+$")


@dataclass(frozen=True)
class Uses:
    """What the form's models say of the columns."""

    columns: Sequence[str]
    """Those that they read by name."""
    variable: str | None
    """The one that they run along, if they name it."""
    responses: Sequence[str]
    width: int
    """How many columns x takes."""
    is_complex: bool


class Roles:
    def __init__(self, entries: Entries, headings: Headings, kind: JobKind, uses: Uses) -> None:
        self._entries = entries
        self._headings = headings
        self._is_batch = kind is JobKind.BATCH
        self.uses = uses
        self.chosen = _choose(entries, headings)
        self.unfilled = [role for role in ROLES if entries.text(f"columns.{role}") == NO_COLUMN]
        self.variables = VARIABLES[: uses.width]

    @property
    def many(self) -> str | None:
        """How y was chosen, if it is several columns."""
        return next((sign for sign in _MANY if sign == self.chosen.get("y")), None)

    @property
    def grouped(self) -> bool:
        """Whether the fit is global, with groups from a column or from named curves."""
        in_sets = "columns.repeats" in self.shown and self._entries.text("columns.repeats")
        return not self._is_batch and bool("group" in self.chosen or self.many == NAMED or in_sets)

    @property
    def asked(self) -> list[str]:
        """The roles for which the form has a list just now."""
        imaginary = ["y_imag"] * (self.uses.is_complex or "y_imag" in self.chosen)
        return [
            *self.variables,
            "y",
            *imaginary,
            "trials",
            "subject",
            "sample",
            "dilution",
            PLATE,
            *OPTIONAL,
        ]

    @property
    def shown(self) -> list[str]:
        """The controls for many columns that the form has just now."""
        controls = ("columns.controls", *(f"columns.controls.{end}" for end in _ENDS))
        wanted = {
            "columns.ys": self.many == SEVERAL,
            "columns.curves": self.many == NAMED,
            "columns.repeats": self.many in (ALL_OTHERS, SEVERAL),
            **dict.fromkeys(controls, True),
        }
        return [name for name in wanted if wanted[name] and self._headings.names]

    @cached_property
    def abscissa(self) -> str | None:
        """The column along which the data are plotted, and a range is chosen."""
        taken = {*self.chosen.values(), *self.ticked("columns.ys"), self._headings.called("y")}
        taken.update(name for names in self.controls.values() for name in names)
        taken.update(self.uses.columns, self.uses.responses)
        spare = (name for name in self._headings.names if name not in taken)
        plottable = (name for name in spare if name not in self._headings.texts)
        named = self.uses.variable or self.chosen.get("x") or self._headings.called("x")
        return named or next(plottable, None)

    @cached_property
    def others(self) -> list[str]:
        """The columns with no role but that of y."""
        taken = {self.abscissa, *self.uses.columns}
        taken.update(name for role, name in self.chosen.items() if role != "y")
        taken.update(name for names in self.controls.values() for name in names)
        return [name for name in self._headings.names if name not in taken]

    @cached_property
    def responses(self) -> list[str]:
        """The columns that "all other columns" stands for."""
        return [name for name in self.others if name not in self._headings.texts]

    @property
    def passed_over(self) -> list[str]:
        """The other columns that are no responses, since they hold no numbers."""
        return [name for name in self.others if name in self._headings.texts]

    @property
    def own_sigmas(self) -> list[str]:
        """The columns that several responses take as their deviations, unless another is chosen."""
        names = [f"sigma_{name}" for name in self.uses.responses]
        return names if names[1:] and set(names) <= set(self._headings.names) else []

    @cached_property
    def controls(self) -> dict[str, list[str]]:
        ticked = {end: self.ticked(f"columns.controls.{end}") for end in _ENDS}
        return {end: names for end, names in ticked.items() if names}

    @property
    def numeric(self) -> set[str]:
        """The columns that must hold numbers or times."""
        many = self.responses if self.many == ALL_OTHERS else self.ticked("columns.ys")
        names = self._headings.names
        axes = names if len(names) == 2 else filter(None, map(self._headings.called, ("x", "y")))
        return {
            *(
                name
                for role, name in self.chosen.items()
                if role not in ("group", "subject", PLATE)
            ),
            *axes,
            *many,
            *self.uses.responses,
        }

    def ticked(self, control: str) -> list[str]:
        """List the ticked columns. A control that a new table lacks stays, to be refused."""
        wanted = dict.fromkeys(
            self._entries.ticked.get(control, ()) if control in self.shown else ()
        )
        known = set(self._headings.names)
        return [name for name in wanted if name in known or control != "columns.ys"]

    def offered(self, control: str) -> list[str]:
        """List the columns to tick: in the table's order, unless those ticked have another."""
        ticked = dict.fromkeys(self.ticked(control))
        listed = self._headings.listed - {self.abscissa}
        names = [name for name in self._headings.names if name in ticked or name in listed]
        in_order = [name for name in names if name in ticked] == list(ticked)
        return names if in_order else [*ticked, *(name for name in names if name not in ticked)]

    def columns(self, faults: Faults) -> dict[str, Any]:
        """The `columns` of a request."""
        chosen = self.chosen
        columns: dict[str, Any] = {role: chosen[role] for role in chosen if role not in VARIABLES}
        if x := [chosen[role] for role in self.variables if role in chosen]:
            columns["x"] = x if len(x) > 1 else x[0]
        if self.many:
            columns["y"] = self._many(faults)
            if not x and not self.uses.variable:
                columns["x"] = self.abscissa
        columns |= {role: [] for role in (*self.unfilled, *filter(self._is_refused, OPTIONAL))}
        plate = {"plate": columns.pop(PLATE)} if PLATE in columns else {}
        return columns | ({"controls": self.controls | plate} if self.controls or plate else {})

    def _is_refused(self, role: str) -> bool:
        """Whether a column would get the role by its name, though the form shows none."""
        return role not in self.chosen and column_called(self._headings, role) is not None

    def _many(self, faults: Faults) -> list[str] | dict[str, list[str]] | None:
        if self.many == NAMED:
            lines = named_lines(self._entries, faults, "columns.curves", "name = column, column")
            curves = {name: self._listed(text) for name, text in lines.items()}
            if not self._entries.text("columns.curves"):
                faults.note("columns.curves", "Name at least one curve.")
            return curves or None
        names = self.responses if self.many == ALL_OTHERS else self.ticked("columns.ys")
        if not names:
            advice = "Tick a column." if self.many == SEVERAL else "No other column has numbers."
            faults.note("columns.y", advice)
            return None
        repeats = faults.number(self._entries, "columns.repeats")
        if repeats is None or (repeats == 1 and self._is_batch):
            return names
        if not isinstance(repeats, int) or repeats < 1 or len(names) % repeats:
            faults.note("columns.repeats", f"{len(names):,} columns do not part into {repeats}s.")
            return names
        return _named([names[at : at + repeats] for at in range(0, len(names), repeats)])

    def _listed(self, text: str) -> list[str]:
        """Split names at commas, or at semicolons where one of them has a comma."""
        if text in self._headings.listed:
            return [text]
        return [name.strip() for name in text.split(";" if ";" in text else ",") if name.strip()]


def _named(sets: list[list[str]]) -> dict[str, list[str]]:
    """Name sets of replicates by their stem, as in `aspirin 1` and `aspirin 2`, or else in full."""
    stems = [{_LAST_WORD.sub("", name) for name in each} for each in sets]
    named = {min(stem): each for stem, each in zip(stems, sets, strict=True) if len(stem) == 1}
    return named if len(named) == len(sets) else {" + ".join(each): each for each in sets}


def column_called(headings: Headings, role: str) -> str | None:
    """The column that a request gives an optional role to, unless it says otherwise."""
    if len(headings.names) <= 2:
        return None
    return headings.called(role) or (headings.called("sigma_y") if role == "sigma" else None)


def _choose(entries: Entries, headings: Headings) -> dict[str, str]:
    """Give the roles that were chosen, and for a new table those that its names suggest.

    x and y are left to the solver until the user chooses them.
    """
    sent = {role: entries.texts.get(f"columns.{role}", "") for role in ROLES}
    valid = {
        role: name
        for role, name in sent.items()
        if name in headings.names or (role == "y" and name in _MANY)
    }
    if Headings.carried(entries).names == headings.names:
        return valid
    # A column called weight is as often a measurement, so it has that role only if given it.
    roles = {role: column_called(headings, role) for role in OPTIONAL if role != "weight"}
    return {role: name for role, name in (roles | valid).items() if name}

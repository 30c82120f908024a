"""The model that the form describes, or the models of a comparison, and their parameters."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.headings import Headings
from fitq.service.dashboard.form.members import lines_of
from fitq.service.dashboard.form.outline import ModelOutline, outline_of
from fitq.service.dashboard.form.parameters import ParameterTable, named_in
from fitq.service.dashboard.form.roles import Uses
from fitq.service.dashboard.wording import on_one_line
from fitq.service.store import JobKind
from fitq.solver.catalogue import CATALOGUE, describe_catalogue
from fitq.solver.catalogue.definition import Series
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.request import ModelSpec

EQUATIONS = "="
"""The choice of model that stands for an implicit fit or a system."""
SHARED = "parameters"
"""The prefix of the parameters of the one model, or of all that are compared."""
_SIZED = re.compile(r"(\w+) ?\((degree|terms) ?= ?([0-9]{1,4})\)")
_MISSING = {
    "": "Type an expression, or pick a model from the catalogue.",
    EQUATIONS: "Type at least one equation.",
}


class Models:
    def __init__(
        self, entries: Entries, headings: Headings, kind: JobKind, limits: Limits, faults: Faults
    ) -> None:
        self._entries, self._headings = entries, headings
        self._limits, self._faults = limits, faults
        self._compares = kind is JobKind.COMPARISON
        self.lines = lines_of(entries)
        self.compared = self.lines if self._compares else []
        entry = CATALOGUE.get(entries.text("model"))
        self.series = entry if isinstance(entry, Series) else None
        self._given = self._typed()
        self.outlines = {prefix: self._outline(prefix) for prefix in self._given}
        """By the prefix of each model's own parameters. One that cannot be read has None."""

    @property
    def uses(self) -> Uses:
        outlines = [each.outline for each in self._sound]
        widths = [len(each.entry.variables) if each.entry else 1 for each in outlines]
        return Uses(
            columns=[name for each in self._sound for name in each.columns],
            variable=next((each.variable for each in self._sound), None),
            responses=[name for each in outlines[:1] for name in each.responses],
            # The columns that were chosen for x stay while no model says how many it takes.
            width=max(widths or [2 if self._entries.text("columns.x2") else 1]),
            is_complex=any(each.is_complex for each in outlines),
        )

    def require(self) -> None:
        if not (self._given or self._compares):
            self._faults.note("model", _MISSING[self._entries.text("model")])

    def tables(self, grouped: bool) -> dict[str, ParameterTable]:
        rows = {prefix: each.parameters if each else None for prefix, each in self.outlines.items()}
        if SHARED not in rows:
            union = {name: words for each in self._sound for name, words in each.parameters.items()}
            rows[SHARED] = None if None in rows.values() else union
        return {
            prefix: ParameterTable.of(self._entries, prefix, own, grouped)
            for prefix, own in rows.items()
        }

    def request(self, tables: Mapping[str, ParameterTable]) -> dict[str, Any]:
        """The fields `parameters`, and `model` or `models`."""
        own = {prefix: table.read(self._entries, self._faults) for prefix, table in tables.items()}
        if not self._compares:
            return {"model": self._given.get(SHARED), "parameters": own[SHARED]}
        models = []
        for line, (prefix, model) in zip(self.lines, self._given.items(), strict=True):
            more = {"label": self._entries.text(f"{line.prefix}.label"), "parameters": own[prefix]}
            more = {name: part for name, part in more.items() if part}
            read = self.outlines[prefix]
            if more and isinstance(model, str):
                model = {"name" if read and read.outline.entry else "expression": model}
            models.append(model | more if more else model)
        return {"models": models, "parameters": own[SHARED]}

    @property
    def _sound(self) -> list[ModelOutline]:
        return [each for each in self.outlines.values() if each is not None]

    def _typed(self) -> dict[str, Any]:
        """Each model as a request gives it."""
        entries, choice = self._entries, self._entries.text("model")
        if self._compares:
            return {f"{line.prefix}.parameters": _model_on(line.text) for line in self.lines}
        if choice in _MISSING:
            equations = entries.lines("model.residuals")
            expression = entries.text("model.expression").replace("\r\n", "\n")
            model = equations and {"residuals": equations} if choice else expression
            return {SHARED: model} if model else {}
        option = self.series and self.series.option
        size = self._faults.number(entries, f"model.{option}") if option else None
        return {SHARED: {"name": choice} | ({} if size is None else {option: size})}

    def _outline(self, prefix: str) -> ModelOutline | None:
        field = f"models.{list(self._given).index(prefix)}" if self._compares else "model"
        given = named_in(self._entries, SHARED) | named_in(self._entries, prefix)
        try:
            spec = ModelSpec.read(self._given[prefix], field)
            return outline_of(spec, self._headings.names, given, self._limits)
        except InputError as error:
            self._faults.note(field, error.message)
        return None


@cache
def families() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in describe_catalogue():
        found.setdefault(entry["family"], []).append(entry["name"])
    return found


def line_of(model: Mapping[str, Any]) -> str:
    """A comparison's model as one line of the form."""
    if "name" in model:
        sizes = (f"({size}={model[size]})" for size in ("degree", "terms") if size in model)
        return str(model["name"]) + "".join(sizes)
    return on_one_line(model["expression"])


def _model_on(line: str) -> str | dict[str, Any]:
    sized = _SIZED.fullmatch(line)
    return {"name": sized[1], sized[2]: int(sized[3])} if sized else line

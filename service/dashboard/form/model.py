"""The model that the form describes, and the parameters to offer for it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from service.dashboard.form.entries import Entries
from service.dashboard.form.roles import Headings
from solver.catalogue import CATALOGUE, MACROS, describe_catalogue, find_model
from solver.catalogue.definition import NamedModel, Series
from solver.errors import InputError
from solver.expression.graph import SYMBOL, leaves
from solver.expression.parser import parse
from solver.limits import Limits
from solver.request import ModelSpec

EQUATIONS = "="
"""The choice of model that stands for an implicit fit or a system."""


@dataclass(frozen=True)
class Outline:
    """`parameters` has the description of each, if the model is from the catalogue."""

    parameters: dict[str, str]
    entry: NamedModel | None = None


@cache
def families() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in describe_catalogue():
        found.setdefault(entry["family"], []).append(entry["name"])
    return found


def model_of(entries: Entries) -> str | dict[str, Any]:
    """The `model` of a request. Raises InputError."""
    choice = entries.text("model")
    if choice == EQUATIONS:
        if not entries.lines("model.residuals"):
            raise InputError("model", "Type at least one equation.")
        return {"residuals": entries.lines("model.residuals")}
    if not choice:
        if not entries.text("model.expression"):
            raise InputError("model", "Type an expression, or pick a model from the catalogue.")
        return entries.text("model.expression")
    entry = CATALOGUE.get(choice)
    if isinstance(entry, Series) and (size := entries.text(f"model.{entry.option}")):
        with suppress(ValueError):
            return {"name": choice, entry.option: int(size)}
        raise InputError(f"model.{entry.option}", f"{entry.option} must be a whole number.")
    return {"name": choice}


def series_of(entries: Entries) -> Series | None:
    entry = CATALOGUE.get(entries.text("model"))
    return entry if isinstance(entry, Series) else None


def outline_of(entries: Entries, headings: Headings, limits: Limits) -> Outline:
    """Raises InputError."""
    spec = ModelSpec.read(model_of(entries), "model")
    if name := spec.name or (spec.text in CATALOGUE and spec.text):
        entry = find_model(name, spec, "model")
        return Outline({each.name: each.description for each in entry.parameters}, entry)
    sides = []
    for text in spec.residuals or (spec.text or "",):
        equation = parse(text, "model", limits, MACROS)
        sides += [side for side in (equation.left, equation.right) if side is not None]
    # With no table, an equation's x and y are unknowns like any other.
    roles = ("x", "y") if headings.names or not spec.residuals else ()
    known = {"pi", *roles, *headings.names}
    names = [name for name in leaves(sides, SYMBOL) if name not in known]
    return Outline(dict.fromkeys(names[: limits.free_parameters], ""))

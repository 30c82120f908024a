"""The catalogue of named models. Each family has a file; this one looks them up."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from fitq.solver.catalogue import (
    algebraic,
    decays,
    dose_response,
    dynamics,
    impedance,
    kinetics,
    oscillations,
    peaks,
    surfaces,
    transitions,
)
from fitq.solver.catalogue.baselines import on_baseline
from fitq.solver.catalogue.definition import NamedModel, Series
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted, suggest
from fitq.solver.request import ModelSpec

_FAMILIES = (
    algebraic,
    peaks,
    decays,
    dose_response,
    kinetics,
    transitions,
    oscillations,
    impedance,
    surfaces,
    dynamics,
)
CATALOGUE: dict[str, NamedModel | Series] = {
    entry.name: entry for family in _FAMILIES for entry in family.ENTRIES
}
_MOST_SUGGESTED = 2


@cache
def sized(name: str, size: int | None = None) -> NamedModel:
    entry = CATALOGUE[name]
    if isinstance(entry, NamedModel):
        return entry
    return entry.build(entry.default if size is None else size)


def find_model(name: str, spec: ModelSpec, field: str) -> NamedModel:
    """The named model, as `spec` asks for it. Terms that are still to be counted come as one."""
    entry = CATALOGUE.get(name)
    if entry is None:
        raise InputError(field, f"There is no model called {quoted(name)}. {_advice(name)}")
    sizes = {"degree": spec.degree, "terms": spec.terms}
    size = sizes.pop(entry.option) if isinstance(entry, Series) else None
    for option, value in sizes.items():
        if value is not None:
            instead = f" It takes {entry.option}." if isinstance(entry, Series) else ""
            raise InputError(f"{field}.{option}", f"{name} takes no {option}.{instead}")
    if isinstance(size, str):
        if not (isinstance(entry, Series) and entry.countable):
            message = f"Only peaks, decays and waves are counted. Give {name} a number of terms."
            raise InputError(f"{field}.terms", message)
        size = 1
    if isinstance(entry, Series) and size is not None and size not in entry.sizes:
        message = f"{entry.option} of {name} must be from {entry.minimum} to {entry.maximum}."
        raise InputError(f"{field}.{entry.option}", message)
    model = sized(name, size)
    if spec.baseline is None:
        return model
    if not model.callable or model.variables[0] != "x" or model.family == "impedance":
        message = f"A baseline is added to a real formula of x, and {name} is none."
        raise InputError(f"{field}.baseline", f"{message} Write the model as an expression.")
    return on_baseline(model, spec.baseline)


def _advice(name: str) -> str:
    """Suggest models for a name that is unknown.

    Descriptions hold the other names that a model goes by, such as 4PL and biexponential.
    """
    words = _words(name)
    described = [each for each in CATALOGUE if words <= _words(f"{each} {sized(each).description}")]
    if 0 < len(described) <= _MOST_SUGGESTED and name.casefold() not in CATALOGUE:
        return f"Did you mean {' or '.join(map(quoted, described))}?"
    return suggest(name, CATALOGUE) or "Give a name from the catalogue, or an expression."


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]{2,}", text.casefold()))


def comparable_models() -> Iterator[tuple[ModelSpec, NamedModel]]:
    """Every model that a comparison over the catalogue considers for real data."""
    for name, entry in CATALOGUE.items():
        if isinstance(entry, Series):
            for size in entry.compared:
                sizes: dict[str, Any] = {entry.option: size}
                yield ModelSpec(name=name, **sizes), sized(name, size)
        elif entry.compared:
            yield ModelSpec(name=name), entry


def complex_models() -> Iterator[tuple[ModelSpec, NamedModel]]:
    """Every model that a comparison over the catalogue considers for complex data."""
    for entry in impedance.ENTRIES:
        terms = entry.default if isinstance(entry, Series) else None
        yield ModelSpec(name=entry.name, terms=terms), sized(entry.name)


def describe_catalogue() -> list[dict[str, Any]]:
    """The catalogue as JSON, with each series at its default size."""
    return [_describe(sized(name), entry) for name, entry in CATALOGUE.items()]


def _describe(model: NamedModel, entry: NamedModel | Series) -> dict[str, Any]:
    size = ("option", "default", "minimum", "maximum")
    return {
        "name": model.name,
        "family": model.family,
        "description": model.description,
        "expression": model.expression,
        "variables": list(model.variables),
        "parameters": [{"name": p.name, "description": p.description} for p in model.parameters],
        "derived": [
            {"name": d.name, "expression": d.expression, "description": d.description}
            for d in model.derived
        ],
        "size": {key: getattr(entry, key) for key in size} if isinstance(entry, Series) else None,
    }

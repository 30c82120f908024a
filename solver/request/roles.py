"""What a request says of its columns: their roles, replicates and controls."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fitq.solver import checks
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits

_OPTIONAL = ("sigma", "weight", "group", "sigma_x", "y_imag", "trials")

Replicates = Mapping[str, tuple[str, ...]]
"""The columns of each curve, by the curve's name."""


@dataclass(frozen=True)
class Columns:
    """The names of the columns that hold each role.

    `x` has several for a catalogue model of several variables. `y` has several for replicates or
    for the curves of a batch, and each role that describes a measurement then has one, or as many.
    """

    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    sigma: tuple[str, ...] = ()
    weight: tuple[str, ...] = ()
    group: tuple[str, ...] = ()
    sigma_x: tuple[str, ...] = ()
    y_imag: tuple[str, ...] = ()
    trials: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        roles = vars(self).items()
        return {
            role: names[0] if len(names) == 1 else list(names) for role, names in roles if names
        }


_NO_ROLES = Columns()


class Controls(NamedTuple):
    """The columns whose means stand for 0% and for 100%. With no `low`, 0 stands for 0%."""

    low: tuple[str, ...]
    high: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {end: list(names) for end, names in self._asdict().items() if names}


def read_roles(
    value: object, limits: Limits
) -> tuple[Columns, Replicates, Controls | None, tuple[str, ...]]:
    """The last are the roles given as an empty list, which no column is to take by its name."""
    if value is None:
        return _NO_ROLES, {}, None, ()

    def names(item: object, field: str, most: int = limits.curves) -> tuple[str, ...]:
        return checks.texts([item] if isinstance(item, str) else item, f"columns.{field}", most)

    given = checks.present(value, "columns", (*Columns.__dataclass_fields__, "sigma_y", "controls"))
    if "sigma_y" in given:
        if "sigma" in given:
            raise InputError("columns.sigma_y", "sigma_y is another name for sigma: give one.")
        given["sigma"] = given.pop("sigma_y")
    replicates, controls = {}, None
    if isinstance(given.get("y"), Mapping):
        curves = checks.mapping(given["y"], "columns.y")
        replicates = {label: names(item, f"y.{label}") for label, item in curves.items()}
        given["y"] = [name for own in replicates.values() for name in own]
    if "controls" in given:
        ends = checks.present(given.pop("controls"), "columns.controls", Controls._fields)
        if "high" not in ends:
            raise InputError("columns.controls.high", "Name the columns that stand for 100%.")
        low = names(ends["low"], "controls.low") if "low" in ends else ()
        controls = Controls(low, names(ends["high"], "controls.high"))
    unfilled = tuple(
        role for role in _OPTIONAL if isinstance(given.get(role), list | tuple) and not given[role]
    )
    roles = {
        role: names(item, role, 1 if role == "group" else limits.curves)
        for role, item in given.items()
        if role not in unfilled
    }
    return Columns(**roles), replicates, controls, unfilled

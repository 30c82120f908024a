"""The entries for parameters: starts, bounds, priors and ties, and what is derived from them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.labels import PARAMETER_KEYS
from fitq.solver.naming import quoted
from fitq.solver.request import ParameterSpec

LISTED = "listed"
"""The key of a hidden entry, for a name such as `e` that a request lists to make it a parameter."""
_CONTROL = re.compile(rf"(.+?)\.({'|'.join(map(re.escape, PARAMETER_KEYS))}|{LISTED})", re.DOTALL)
_MOST_ROWS = 300


@dataclass(frozen=True)
class ParameterTable:
    """A row of controls for each parameter, named `PREFIX.NAME.KEY`."""

    prefix: str
    rows: dict[str, str]
    """The description of each parameter, if the model is from the catalogue."""
    grouped: bool
    mixed: bool = False
    """Whether parameters may be random, since there are subjects or one already is."""

    @classmethod
    def of(
        cls, entries: Entries, prefix: str, rows: dict[str, str] | None, grouped: bool
    ) -> "ParameterTable":
        """`rows` is None while the model cannot be read, and the table then stays as it was."""
        entered = list(_entered(entries, prefix))
        if rows is None:
            rows = {name: "" for name, _, _ in entered}
        # One group's own value, such as k[wild], has a row once something is entered for it.
        own = {name: "" for name, _, text in entered if text and name.partition("[")[0] in rows}
        mixed = entries.text("columns.subject") or any(k == "random" and t for _, k, t in entered)
        return cls(
            prefix, dict(list((rows | own | rows).items())[:_MOST_ROWS]), grouped, bool(mixed)
        )

    @property
    def places(self) -> list[str]:
        return [f"{self.prefix}.{name}" for name in self.rows]

    def controls(self, keys: Iterable[str] = PARAMETER_KEYS) -> list[str]:
        shown = [k for k in keys if {"per_group": self.grouped, "random": self.mixed}.get(k, True)]
        return [f"{place}.{key}" for place in self.places for key in shown]

    def absent(self, entries: Entries) -> list[str]:
        """The parameters that have entries, and that the model does not have just now."""
        names = (name for name, _, text in _entered(entries, self.prefix) if text)
        return [name for name in dict.fromkeys(names) if name not in self.rows]

    def read(self, entries: Entries, faults: Faults) -> dict[str, Any]:
        """The `parameters` of a request."""
        found = {}
        for name, place in zip(self.rows, self.places, strict=True):
            known = len(faults.errors)
            given = self._row(entries, faults, place)
            if (given or entries.text(f"{place}.{LISTED}")) and len(faults.errors) == known:
                with faults.noting():
                    ParameterSpec.read(given, place)
                    found[name] = given
        return found

    def _row(self, entries: Entries, faults: Faults, place: str) -> dict[str, Any]:
        def numbers(start: str, *keys: str) -> dict[str, Any]:
            values = {key: faults.number(entries, f"{start}.{key}") for key in keys}
            return {key: value for key, value in values.items() if value is not None}

        given = numbers(place, "initial", "min", "max")
        flags = ("fixed", "per_group") if self.grouped else ("fixed",)
        given |= {flag: True for flag in flags if entries.text(f"{place}.{flag}")}
        if law := entries.text(f"{place}.random"):
            given["random"] = law
        if prior := numbers(f"{place}.prior", "mean", "sigma"):
            given["prior"] = prior
        if tie := entries.text(f"{place}.expression"):
            given["expression"] = _tie(tie)
        return given


def named_in(entries: Entries, prefix: str) -> dict[str, ParameterSpec]:
    """The parameters that have entries, with their ties: all that bears on a model's names."""
    entered = [(name, key, text) for name, key, text in _entered(entries, prefix) if text]
    ties = {name: _tie(text) for name, key, text in entered if key == "expression"}
    return {name: ParameterSpec(expression=ties.get(name)) for name, _, _ in entered}


def _tie(text: str) -> str:
    return text.removeprefix("=").strip()


def named_lines(entries: Entries, faults: Faults, control: str, form: str) -> dict[str, str]:
    """What stands after each name in lines of the `form` `name = something`."""
    found: dict[str, str] = {}
    for line in entries.lines(control):
        name, sign, rest = (part.strip() for part in line.partition("="))
        if not (name and sign and rest):
            faults.note(control, f"Write {quoted(line)} as: {form}.")
        elif name in found:
            faults.note(control, f"{quoted(name)} is defined twice.")
        else:
            found[name] = rest
    return found


def _entered(entries: Entries, prefix: str) -> Iterator[tuple[str, str, str]]:
    """The parameter, key and text of each control that was sent."""
    for control in entries.texts:
        if control.startswith(f"{prefix}.") and (
            found := _CONTROL.fullmatch(control, len(prefix) + 1)
        ):
            yield found[1], found[2], entries.text(control)

"""The whole of a request: a fit, a batch or a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitq.solver import checks
from fitq.solver.arrays import Array
from fitq.solver.columns import read_columns, split_complex
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.options import Options
from fitq.solver.request.models import ModelSpec, read_models
from fitq.solver.request.parameters import ParameterSpec, read_parameters
from fitq.solver.request.roles import Columns, Controls, Replicates, read_roles
from fitq.solver.request.selection import Selection
from fitq.solver.resolution import Resolution

_FIELDS = ("model", "models", "data", "columns", "select", "parameters", "derived", "options")
_MOST_DERIVED = 200


@dataclass(frozen=True)
class Request:
    model: ModelSpec | None
    models: tuple[ModelSpec, ...] | None
    data: Mapping[str, Array]
    columns: Columns
    replicates: Replicates
    controls: Controls | None
    unfilled: tuple[str, ...]
    """The roles that no column is to take, whatever its name."""
    select: Selection
    parameters: Mapping[str, ParameterSpec]
    derived: Mapping[str, str]
    options: Options
    limits: Limits
    resolution: Resolution
    complex_columns: frozenset[str]
    """The columns that came as complex numbers, and are now a real and an imaginary part."""

    @classmethod
    def from_dict(
        cls, body: Mapping[str, Any], limits: Limits, resolved: Mapping[str, Any] | None = None
    ) -> "Request":
        """`resolved` is what `resolved()` gave when a stored request was first planned."""
        given = checks.present(body, "", _FIELDS)
        derived = checks.mapping(given.get("derived"), "derived")
        if not all(name.strip() for name in derived):
            raise InputError("derived", "Every derived quantity needs a name.")
        if len(derived) > _MOST_DERIVED:
            raise InputError("derived", f"At most {_MOST_DERIVED} quantities can be derived.")
        columns, replicates, controls, unfilled = read_roles(given.get("columns"), limits)
        data, complex_columns = split_complex(read_columns(given.get("data"), limits))
        return cls(
            model=ModelSpec.read(given["model"], "model") if "model" in given else None,
            models=read_models(given["models"]) if "models" in given else None,
            data=data,
            columns=columns,
            replicates=replicates,
            controls=controls,
            unfilled=unfilled,
            select=Selection.read(given.get("select")),
            parameters=read_parameters(given.get("parameters"), "parameters"),
            derived={name: checks.text(text, f"derived.{name}") for name, text in derived.items()},
            options=Options.from_dict(given.get("options"), limits),
            limits=limits,
            resolution=Resolution(resolved),
            complex_columns=complex_columns,
        )

    def spec(self) -> dict[str, Any]:
        """Everything but the data, as JSON that `from_dict` reads back."""
        columns: dict[str, Any] = self.columns.to_json() | {role: [] for role in self.unfilled}
        if self.replicates:
            columns["y"] = {label: list(names) for label, names in self.replicates.items()}
        if self.controls:
            columns["controls"] = self.controls.to_json()
        parts = {
            "model": self.model and self.model.to_json(),
            "models": self.models and [model.to_json() for model in self.models],
            "columns": columns,
            "select": self.select.to_json(),
            "parameters": {name: spec.to_json() for name, spec in self.parameters.items()},
            "derived": dict(self.derived),
            "options": self.options.to_dict(),
        }
        return {key: part for key, part in parts.items() if part}

    def resolved(self) -> dict[str, Any]:
        """Give what planning has made of the request's texts and columns, to be stored with it."""
        return self.resolution.to_json()

    @property
    def seconds(self) -> float:
        """How long the work may take."""
        return self.options.time_limit or self.limits.default_time_limit

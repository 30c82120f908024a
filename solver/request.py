"""A request as typed values. Its form is checked here, and its meaning by the plan made from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from solver import checks
from solver.arrays import Array
from solver.columns import read_columns
from solver.errors import InputError
from solver.limits import Limits
from solver.options import Options

_FIELDS = ("model", "models", "data", "columns", "parameters", "derived", "options")
_MOST_MODELS = 100
_MOST_DERIVED = 200
_MOST_EQUATIONS = 1000


@dataclass(frozen=True)
class ModelSpec:
    """One of `text` (a catalogue name or an expression), `name`, `expression` and `residuals`."""

    text: str | None = None
    name: str | None = None
    expression: str | None = None
    residuals: tuple[str, ...] | None = None
    degree: int | None = None
    terms: int | None = None

    @classmethod
    def read(cls, value: object, field: str) -> "ModelSpec":
        if isinstance(value, str):
            return cls(text=checks.text(value, field))
        if callable(value):
            raise InputError(
                field, 'Give the model as text, such as "a*exp(-k*x)", not as a function.'
            )
        forms = ("name", "expression", "residuals")
        given = _present(checks.mapping(value, field, (*forms, "degree", "terms")))
        if sum(form in given for form in forms) != 1:
            raise InputError(field, "Give exactly one of name, expression and residuals.")
        for key, item in given.items():
            if key == "residuals":
                given[key] = _texts(item, f"{field}.{key}", _MOST_EQUATIONS)
            elif key in forms:
                checks.text(item, f"{field}.{key}")
            elif "name" not in given:
                raise InputError(f"{field}.{key}", f"{key} applies only to a catalogue name.")
            else:
                given[key] = checks.whole(item, f"{field}.{key}", 0, 1000)
        return cls(**given)

    def to_json(self) -> Any:
        return self.text or _to_json(self)


@dataclass(frozen=True)
class ParameterSpec:
    initial: float | None = None
    min: float | None = None
    max: float | None = None
    fixed: bool = False
    expression: str | None = None
    per_group: bool = False

    @classmethod
    def read(cls, value: object, field: str) -> "ParameterSpec":
        if value is not None and not isinstance(value, Mapping):
            return cls(initial=checks.number(value, field))
        given = _present(checks.mapping(value, field, cls.__dataclass_fields__))
        for key, item in given.items():
            if key in ("fixed", "per_group"):
                given[key] = checks.flag(item, f"{field}.{key}")
            elif key == "expression":
                checks.text(item, f"{field}.{key}")
            else:
                open_end = (key, item) in (("min", -math.inf), ("max", math.inf))
                given[key] = None if open_end else checks.number(item, f"{field}.{key}")
        spec = cls(**given)
        spec._refuse_contradictions(field)
        return spec

    def _refuse_contradictions(self, field: str) -> None:
        lower = -math.inf if self.min is None else self.min
        upper = math.inf if self.max is None else self.max
        if self.expression is not None:
            if self.fixed or any(v is not None for v in (self.initial, self.min, self.max)):
                message = "A parameter tied by an expression takes no initial, min, max or fixed."
                raise InputError(field, message)
        elif self.fixed and self.initial is None:
            raise InputError(f"{field}.initial", "A fixed parameter needs an initial value.")
        elif lower > upper or (lower == upper and not self.fixed):
            message = f"min ({lower:g}) must be below max ({upper:g}). To hold a value, use fixed."
            raise InputError(f"{field}.min", message)
        elif self.initial is not None and not lower <= self.initial <= upper:
            message = f"The start {self.initial:g} is outside its bounds, {lower:g} to {upper:g}."
            raise InputError(f"{field}.initial", message)


@dataclass(frozen=True)
class Columns:
    """The names of the columns that hold each role.

    `x` has several for a catalogue model of several variables; `y`, `sigma` and `weight` have
    one a curve in a wide batch.
    """

    x: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    sigma: tuple[str, ...] = ()
    weight: tuple[str, ...] = ()
    group: tuple[str, ...] = ()
    sigma_x: tuple[str, ...] = ()
    y_imag: tuple[str, ...] = ()
    trials: tuple[str, ...] = ()

    @classmethod
    def read(cls, value: object, limits: Limits) -> "Columns":
        given = _present(checks.mapping(value, "columns", (*cls.__dataclass_fields__, "sigma_y")))
        if "sigma_y" in given:
            if "sigma" in given:
                raise InputError("columns.sigma_y", "sigma_y is another name for sigma: give one.")
            given["sigma"] = given.pop("sigma_y")
        return cls(
            **{
                role: _texts(
                    [names] if isinstance(names, str) else names,
                    f"columns.{role}",
                    1 if role == "group" else limits.curves,
                )
                for role, names in given.items()
            }
        )

    def to_json(self) -> dict[str, Any]:
        roles = vars(self).items()
        return {
            role: names[0] if len(names) == 1 else list(names) for role, names in roles if names
        }


@dataclass(frozen=True)
class Request:
    """A fit, a batch or a comparison."""

    model: ModelSpec | None
    models: tuple[ModelSpec, ...] | None
    data: Mapping[str, Array]
    columns: Columns
    parameters: Mapping[str, ParameterSpec]
    derived: Mapping[str, str]
    options: Options
    limits: Limits

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], limits: Limits) -> "Request":
        given = _present(checks.mapping(body, "", _FIELDS))
        derived = checks.mapping(given.get("derived"), "derived")
        if not all(name.strip() for name in derived):
            raise InputError("derived", "Every derived quantity needs a name.")
        if len(derived) > _MOST_DERIVED:
            raise InputError("derived", f"At most {_MOST_DERIVED} quantities can be derived.")
        return cls(
            model=ModelSpec.read(given["model"], "model") if "model" in given else None,
            models=_models(given["models"]) if "models" in given else None,
            data=read_columns(given.get("data"), limits),
            columns=Columns.read(given.get("columns"), limits),
            parameters={
                name: ParameterSpec.read(value, f"parameters.{name}")
                for name, value in checks.mapping(given.get("parameters"), "parameters").items()
            },
            derived={name: checks.text(text, f"derived.{name}") for name, text in derived.items()},
            options=Options.from_dict(given.get("options"), limits),
            limits=limits,
        )

    def spec(self) -> dict[str, Any]:
        """Everything but the data, as JSON that `from_dict` reads back."""
        parts = {
            "model": self.model and self.model.to_json(),
            "models": self.models and [model.to_json() for model in self.models],
            "columns": self.columns.to_json(),
            "parameters": {name: _to_json(spec) for name, spec in self.parameters.items()},
            "derived": dict(self.derived),
            "options": self.options.to_dict(),
        }
        return {key: part for key, part in parts.items() if part}

    @property
    def seconds(self) -> float:
        """How long the work may take."""
        return self.options.time_limit or self.limits.default_time_limit


def _present(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if value is not None}


def _to_json(spec: ModelSpec | ParameterSpec) -> dict[str, Any]:
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in vars(spec).items()
        if value is not None and value is not False
    }


def _texts(value: object, field: str, most: int) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= most:
        wanted = "one name" if most == 1 else f"a list of 1 to {most:,} texts"
        raise InputError(field, f"Must be {wanted}.")
    return tuple(checks.text(item, field) for item in value)


def _models(value: object) -> tuple[ModelSpec, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_MODELS:
        raise InputError("models", f"Must be a list of 1 to {_MOST_MODELS} models.")
    return tuple(ModelSpec.read(model, f"models.{index}") for index, model in enumerate(value))

"""How a request names its model, or each model of a comparison."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitq.solver import checks
from fitq.solver.errors import InputError
from fitq.solver.request.function import PythonFunction
from fitq.solver.request.parameters import ParameterSpec, read_parameters

_MOST_EQUATIONS = 1000
_MOST_MODELS = 100
_FORMS = ("name", "expression", "residuals")
_SIZES = ("degree", "terms")


@dataclass(frozen=True)
class ModelSpec:
    """One of `text` (a name or an expression), `name`, `expression`, `residuals` and `function`."""

    text: str | None = None
    name: str | None = None
    expression: str | None = None
    residuals: tuple[str, ...] | None = None
    degree: int | None = None
    terms: int | None = None
    function: PythonFunction | None = None
    label: str | None = None
    parameters: Mapping[str, ParameterSpec] = dataclasses.field(default_factory=dict, hash=False)
    """In a comparison, these are laid over the request's settings of the same parameters."""

    @classmethod
    def read(cls, value: object, field: str, compared: bool = False) -> "ModelSpec":
        if isinstance(value, str):
            return cls(text=checks.text(value, field))
        if isinstance(value, PythonFunction):
            return cls(function=value)
        if callable(value):
            message = 'Give the model as text, such as "a*exp(-k*x)". For a function, use fitq.fit.'
            raise InputError(field, message)
        keys = (*_FORMS, *_SIZES, *(("label", "parameters") if compared else ()))
        given = checks.present(value, field, keys)
        if sum(form in given for form in _FORMS) != 1:
            raise InputError(field, "Give exactly one of name, expression and residuals.")
        if isinstance(given.get("expression"), PythonFunction):
            given["function"] = given.pop("expression")
        for key, item in given.items():
            place = f"{field}.{key}"
            if key == "residuals":
                given[key] = checks.texts(item, place, _MOST_EQUATIONS)
            elif key == "parameters":
                given[key] = read_parameters(item, place)
            elif key == "function":
                continue
            elif key not in _SIZES:
                checks.text(item, place)
            elif "name" not in given:
                raise InputError(place, f"{key} applies only to a catalogue name.")
            else:
                given[key] = checks.whole(item, place, 0, 1000)
        return cls(**given)

    def to_json(self) -> Any:
        parts = vars(self) | {
            "residuals": self.residuals and list(self.residuals),
            "parameters": {name: spec.to_json() for name, spec in self.parameters.items()} or None,
        }
        return self.text or {key: part for key, part in parts.items() if part is not None}

    @property
    def title(self) -> str:
        """What a ranking calls the model."""
        sizes = [f"{key}={size}" for key in _SIZES if (size := getattr(self, key)) is not None]
        title = self.text or self.name or self.expression or "; ".join(self.residuals or ())
        title = self.function.title if self.function else title
        return self.label or (f"{title} ({sizes[0]})" if sizes else title)


def read_models(value: object) -> tuple[ModelSpec, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_MODELS:
        raise InputError("models", f"Must be a list of 1 to {_MOST_MODELS} models.")
    return tuple(ModelSpec.read(model, f"models.{n}", True) for n, model in enumerate(value))

"""What a request says of its model and its parameters: starts, bounds, ties and priors."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from fitq.solver.declaration import Section, declared
from fitq.solver.errors import InputError
from fitq.solver.options import BASELINES
from fitq.solver.request.function import PythonFunction

SETTINGS = ("degree", "terms", "baseline")
"""What may be said of a model of the catalogue, beside its name."""


def read_setting(text: str) -> int | str:
    """Read one of the `SETTINGS` from text, in which it is a whole number or a word."""
    return int(text) if re.fullmatch(r"[-+]?[0-9]{1,18}", text) else text


@dataclass(frozen=True)
class Prior(Section):
    """An earlier estimate. It counts once, in its own units, whatever the data's variance."""

    mean: float = declared("The value that is expected.", float, required=True)
    sigma: float = declared("Its standard deviation.", float, required=True)

    def check(self, place: str) -> None:
        if not self.sigma > 1e-150:
            raise InputError(f"{place}.sigma", "sigma must be above 0. To hold a value, use fixed.")


@dataclass(frozen=True)
class ParameterSpec(Section):
    """What is known of a parameter before the fit."""

    initial: float | None = declared("The starting value. Found by search if left out.", float)
    min: float | None = declared("The lower bound.", float)
    max: float | None = declared("The upper bound.", float)
    fixed: bool = declared("Hold it at `initial`.", bool, False)
    expression: str | None = declared("Tie it to other parameters.", str)
    per_group: bool = declared("In a global fit, give each group its own value.", bool, False)
    prior: Prior | None = declared("An earlier estimate of it.", Prior)
    random: str | None = declared(
        "The law by which it varies among the subjects of columns.subject. Its value is then its "
        "median in the population.",
        str,
        choices=("normal", "lognormal"),
    )

    shorthand = "initial"

    @classmethod
    def read(cls, value: object, place: str, stored: bool = False) -> Self:
        if isinstance(value, Mapping):  # An infinite bound is no bound.
            unbounded = ("min", -math.inf), ("max", math.inf)
            value = {
                key: item
                for key, item in value.items()
                if not (isinstance(item, float) and (key, item) in unbounded)
            }
        return super().read(value, place, stored)

    def over(self, shared: "ParameterSpec", place: str) -> "ParameterSpec":
        """Add the shared settings that this leaves unsaid, unless either holds the parameter."""
        if any(each.fixed or each.expression for each in (self, shared)):
            return self
        return self.read(shared.to_json() | self.to_json(), place)

    def check(self, place: str) -> None:
        lower = -math.inf if self.min is None else self.min
        upper = math.inf if self.max is None else self.max
        if self.prior is not None and (self.fixed or self.expression is not None):
            message = "A prior means nothing for a parameter that is fixed or tied."
            raise InputError(f"{place}.prior", message)
        if self.random and (self.fixed or self.expression is not None):
            message = "A parameter that is fixed or tied cannot be random."
            raise InputError(f"{place}.random", message)
        if (
            self.random == "lognormal"
            and min(upper, 1 if self.initial is None else self.initial) <= 0
        ):
            message = "A lognormal parameter is positive, and so must its start and its max be."
            raise InputError(f"{place}.random", f"{message} Put its sign in the model.")
        if self.random and (self.fixed or self.expression is not None):
            message = "A parameter that is fixed or tied cannot be random."
            raise InputError(f"{place}.random", message)
        if self.random == "lognormal" and not (
            upper > 0 and (self.initial or self.initial is None) > 0
        ):
            message = "A lognormal parameter is positive, and so must its start and its max be."
            raise InputError(f"{place}.random", f"{message} Put its sign in the model.")
        if self.expression is not None:
            if self.fixed or any(v is not None for v in (self.initial, self.min, self.max)):
                message = "A parameter tied by an expression takes no initial, min, max or fixed."
                raise InputError(place, message)
        elif self.fixed and self.initial is None:
            raise InputError(f"{place}.initial", "A fixed parameter needs an initial value.")
        elif lower > upper or (lower == upper and not self.fixed):
            message = f"min ({lower:g}) must be below max ({upper:g}). To hold a value, use fixed."
            raise InputError(f"{place}.min", message)
        elif self.initial is not None and not lower <= self.initial <= upper:
            message = f"The start {self.initial:g} is outside its bounds, {lower:g} to {upper:g}."
            raise InputError(f"{place}.initial", message)


@dataclass(frozen=True)
class ModelSpec(Section):
    """Exactly one of `name`, `expression` and `residuals`."""

    text: str | None = None
    """A catalogue name or an expression, given as bare text."""
    name: str | None = declared("A model of the catalogue, which GET /v1/models lists.", str)
    expression: str | None = declared(
        "A formula, or several statements. Names of columns are variables, and all others are "
        "parameters.",
        str,
    )
    residuals: tuple[str, ...] | None = declared(
        "Expressions or equations whose squares are summed and minimised.",
        list[str],
        fewest=1,
        most=1000,
    )
    degree: int | None = declared(
        "The degree, for a catalogue family that has one.", int, minimum=0, maximum=1000
    )
    terms: int | str | None = declared(
        "The number of terms, for a catalogue family that has them. For peaks, decays and waves, "
        "auto takes as many as the data support.",
        int | str,
        choices=("auto",),
        minimum=0,
        maximum=1000,
    )
    baseline: str | None = declared(
        "A baseline to add to a catalogue model.", str, choices=BASELINES
    )
    function: PythonFunction | None = None
    label: str | None = None
    parameters: Mapping[str, ParameterSpec] = field(default_factory=dict, hash=False)

    shorthand = "expression"

    @classmethod
    def read(cls, value: object, place: str, stored: bool = False) -> Self:
        if isinstance(value, PythonFunction):
            return cls(function=value)
        if callable(value):
            message = 'Give the model as text, such as "a*exp(-k*x)". For a function, use fitq.fit.'
            raise InputError(place, message)
        if isinstance(value, Mapping) and isinstance(
            call := value.get("expression"), PythonFunction
        ):
            spec = super().read({**value, "expression": call.title}, place, stored)
            return replace(spec, expression=None, function=call)
        spec = super().read(value, place, stored)
        return cls(text=spec.expression) if isinstance(value, str) else spec

    def check(self, place: str) -> None:
        if sum(form is not None for form in (self.name, self.expression, self.residuals)) != 1:
            raise InputError(place, "Give exactly one of name, expression and residuals.")
        for key in SETTINGS:
            if getattr(self, key) is not None and self.name is None:
                raise InputError(f"{place}.{key}", f"{key} applies only to a catalogue name.")

    def to_json(self) -> Any:
        function = {"function": self.function} if self.function else {}
        return self.text or super().to_json() | function

    @property
    def title(self) -> str:
        """What a ranking calls the model."""
        sizes = [f"{key}={size}" for key in SETTINGS if (size := getattr(self, key)) is not None]
        title = self.text or self.name or self.expression or "; ".join(self.residuals or ())
        title = self.function.title if self.function else title
        return self.label or (f"{title} ({', '.join(sizes)})" if sizes else title)


@dataclass(frozen=True)
class ComparedModelSpec(ModelSpec):
    """A model of a comparison. It has exactly one of `name` and `expression`."""

    label: str | None = declared("What the ranking calls it.", str)
    parameters: Mapping[str, ParameterSpec] = declared(
        "Settings for this model alone, laid over those of the request.",
        dict[str, ParameterSpec],
        {},
    )

    def check(self, place: str) -> None:
        super().check(place)
        if self.terms == "auto":
            message = "terms: auto is for one fit. To compare counts, list the model with each."
            raise InputError(f"{place}.terms", message)
        if len(self.label or "") > 200:
            raise InputError(f"{place}.label", "A name can have at most 200 characters.")

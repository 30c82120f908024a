"""What a request says of its parameters: starts, bounds, ties and priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fitq.solver import checks
from fitq.solver.errors import InputError


@dataclass(frozen=True)
class Prior:
    mean: float
    sigma: float

    @classmethod
    def read(cls, value: object, field: str) -> "Prior":
        if isinstance(value, Prior):
            return value
        given = checks.present(value, field, cls.__dataclass_fields__)
        if len(given) < 2:
            raise InputError(field, "A prior needs both a mean and a sigma.")
        prior = cls(**{key: checks.number(item, f"{field}.{key}") for key, item in given.items()})
        if not prior.sigma > 1e-150:
            raise InputError(f"{field}.sigma", "sigma must be above 0. To hold a value, use fixed.")
        return prior


@dataclass(frozen=True)
class ParameterSpec:
    initial: float | None = None
    min: float | None = None
    max: float | None = None
    fixed: bool = False
    expression: str | None = None
    per_group: bool = False
    prior: Prior | None = None

    @classmethod
    def read(cls, value: object, field: str) -> "ParameterSpec":
        if isinstance(value, (float, int)) or not (value is None or isinstance(value, Mapping)):
            return cls(initial=checks.number(value, field))
        given = checks.present(value, field, cls.__dataclass_fields__)
        for key, item in given.items():
            if key in ("fixed", "per_group"):
                given[key] = checks.flag(item, f"{field}.{key}")
            elif key == "prior":
                given[key] = Prior.read(item, f"{field}.{key}")
            elif key == "expression":
                checks.text(item, f"{field}.{key}")
            else:
                open_end = (key, item) in (("min", -math.inf), ("max", math.inf))
                given[key] = None if open_end else checks.number(item, f"{field}.{key}")
        spec = cls(**given)
        spec._refuse_contradictions(field)
        return spec

    def over(self, shared: "ParameterSpec", field: str) -> "ParameterSpec":
        """Add the shared settings that this leaves unsaid, unless either holds the parameter."""
        if any(each.fixed or each.expression for each in (self, shared)):
            return self
        return self.read(shared.to_json() | self.to_json(), field)

    def to_json(self) -> dict[str, Any]:
        return {
            key: vars(value).copy() if isinstance(value, Prior) else value
            for key, value in vars(self).items()
            if value is not None and value is not False
        }

    def _refuse_contradictions(self, field: str) -> None:
        lower = -math.inf if self.min is None else self.min
        upper = math.inf if self.max is None else self.max
        if self.prior is not None and (self.fixed or self.expression is not None):
            message = "A prior means nothing for a parameter that is fixed or tied."
            raise InputError(f"{field}.prior", message)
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


def read_parameters(value: object, field: str) -> dict[str, ParameterSpec]:
    given = checks.mapping(value, field)
    return {name: ParameterSpec.read(item, f"{field}.{name}") for name, item in given.items()}

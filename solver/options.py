"""The options of a fit, with their ranges and the methods that they apply to."""

import math
from dataclasses import dataclass, fields
from typing import Any

from solver import checks
from solver.errors import InputError
from solver.limits import Limits
from solver.naming import choices, listed, quoted

CHOICES: dict[str, tuple[str, ...]] = {
    "method": ("auto", "lm", "hybrid", "gauss_newton", "gradient_descent", "sgd"),
    "search": ("auto", "always", "never"),
    "damping": ("nielsen", "marquardt", "geometric"),
    "scaling": ("jacobian", "none"),
    "jacobian": ("exact", "finite_difference", "broyden"),
    "loss": ("linear", "huber", "soft_l1", "cauchy", "tukey"),
    "weighting": ("none", "1/y", "1/y^2", "1/x", "1/x^2"),
    "intervals": ("asymptotic", "profile", "bootstrap"),
    "time_unit": ("seconds", "minutes", "hours", "days"),
}

_FLAGS = ("line_search", "absolute_sigma")
_TOLERANCES = ("gtol", "xtol", "ftol")
_OPEN_RANGES = {
    "tau": (0.0, math.inf),
    "initial_damping": (0.0, math.inf),
    "decrease": (0.0, 1.0),
    "increase": (1.0, math.inf),
    "learning_rate": (0.0, math.inf),
    "loss_scale": (0.0, math.inf),
    "confidence": (0.0, 1.0),
    "time_limit": (0.0, math.inf),
}

_DAMPED = ("lm", "hybrid")
_GEOMETRIC = ("initial_damping", "decrease", "increase")
_METHODS_OF = {
    **dict.fromkeys(("damping", "tau", *_GEOMETRIC), _DAMPED),
    "line_search": ("gauss_newton", "gradient_descent"),
    "learning_rate": ("gradient_descent", "sgd"),
    "batch_size": ("sgd",),
}


@dataclass(frozen=True)
class Options:
    """`None` leaves the choice to the method."""

    method: str = "auto"
    search: str = "auto"
    damping: str | None = None
    tau: float | None = None
    initial_damping: float | None = None
    decrease: float | None = None
    increase: float | None = None
    scaling: str | None = None
    jacobian: str = "exact"
    line_search: bool | None = None
    learning_rate: float | None = None
    batch_size: int | None = None
    gtol: float | None = None
    xtol: float | None = None
    ftol: float | None = None
    max_iterations: int = 1000
    time_limit: float | None = None
    loss: str = "linear"
    loss_scale: float | None = None
    weighting: str = "none"
    absolute_sigma: bool = False
    intervals: str = "asymptotic"
    confidence: float = 0.95
    seed: int = 0
    time_unit: str | None = None

    @classmethod
    def from_dict(cls, given: object, limits: Limits) -> "Options":
        values = {
            name: _checked(name, value, limits)
            for name, value in checks.mapping(given, "options", _DEFAULTS).items()
            if value is not None
        }
        values.setdefault("max_iterations", min(cls.max_iterations, limits.iterations))
        options = cls(**values)
        options._refuse_idle()
        return options

    def to_dict(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != _DEFAULTS[name]}

    @property
    def searches_on_doubt(self) -> bool:
        """Whether a search may follow a fit from the given start."""
        return self.search == "always" or (self.search, self.method) == ("auto", "auto")

    def _refuse_idle(self) -> None:
        """An option that would be ignored is a misunderstanding, and is better refused."""
        for name, methods in _METHODS_OF.items():
            if getattr(self, name) is not None and self.method not in methods:
                raise _idle(name, f"for method {self.method}; it applies to {listed(methods)}")
        for name in _GEOMETRIC:
            if getattr(self, name) is not None and self.damping != "geometric":
                raise _idle(name, "unless damping is geometric; the other rules start from tau")
        if self.tau is not None and self.damping == "geometric":
            raise _idle("tau", "for geometric damping, which starts from initial_damping")
        if self.line_search and self.learning_rate is not None:
            raise _idle("learning_rate", "with line_search, which chooses the step's length")
        if self.method == "sgd" and self.jacobian != "exact":
            raise _idle("jacobian", "for method sgd, which uses exact gradients of a few rows")
        if self.loss_scale is not None and self.loss == "linear":
            raise _idle("loss_scale", "for the linear loss; choose a robust loss such as huber")


_DEFAULTS = {field.name: field.default for field in fields(Options)}


def _idle(name: str, reason: str) -> InputError:
    return InputError(f"options.{name}", f"{name} means nothing {reason}.")


def _checked(name: str, value: object, limits: Limits) -> Any:
    field = f"options.{name}"
    if name in CHOICES:
        if not isinstance(value, str) or value not in CHOICES[name]:
            advice = choices(str(value), CHOICES[name], "choices")
            raise InputError(field, f"Unknown {name} {quoted(value)}. {advice}")
        return value
    if name in _FLAGS:
        return checks.flag(value, field)
    if name == "seed":
        return checks.whole(value, field, 0, 2**63 - 1)
    if name == "max_iterations":
        return checks.whole(value, field, 1, limits.iterations)
    if name == "batch_size":
        return checks.whole(value, field, 1, 2**31 - 1)
    amount = checks.number(value, field)
    if name in _TOLERANCES:
        if amount < 0:
            raise InputError(field, f"{name} must not be negative; 0 turns its test off.")
        return amount
    above, below = _OPEN_RANGES[name]
    if not above < amount < below:
        ceiling = f" and below {below:g}" if below < math.inf else ""
        raise InputError(field, f"{name} must be above {above:g}{ceiling}.")
    if name == "time_limit" and amount > limits.time_limit:
        raise InputError(field, f"time_limit must be at most {limits.time_limit:,g} seconds.")
    return amount

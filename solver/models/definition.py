"""What a catalogue entry consists of: an expression, and what is known about it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

Guess = Callable[..., Mapping[str, float] | Sequence[Mapping[str, float]]]
"""Called with an array for each variable and then y, finite and sorted by the first variable.

It returns starts, or several sets of them. A parameter in which the model is linear may be left
out, as may any other whose value cannot be read from the data: the search supplies the rest.
"""


@dataclass(frozen=True)
class Parameter:
    name: str
    description: str
    min: float = -math.inf
    max: float = math.inf
    """Bounds outside which the formula loses its meaning. A request's own replace them."""


@dataclass(frozen=True)
class Derived:
    name: str
    expression: str
    description: str


@dataclass(frozen=True)
class Model:
    """`parameters` are in the order that a call takes them, after the `variables`."""

    name: str
    family: str
    description: str
    expression: str
    parameters: tuple[Parameter, ...]
    guess: Guess
    derived: tuple[Derived, ...] = ()
    variables: tuple[str, ...] = ("x",)
    lowest_x: float = field(default=-math.inf, kw_only=True)
    """A comparison over the catalogue leaves the model out if any x is below this."""


@dataclass(frozen=True)
class Series:
    """Models of any `degree`, or any number of `terms`."""

    option: str
    default: int
    minimum: int
    maximum: int
    build: Callable[[int], Model]
    compared: tuple[int, ...] = ()
    """The sizes that a comparison over the catalogue tries."""

    @property
    def name(self) -> str:
        return self.build(self.default).name

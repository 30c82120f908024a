"""What a catalogue entry consists of, and how entries are made from others."""

import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from fitq.solver.arrays import Floats

Starts = Sequence[Mapping[str, float]]
"""Sets of starting values, the likeliest first."""

ABOVE_ZERO = sys.float_info.min
"""The `lowest_x` of a model that is undefined at zero."""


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
class NamedModel:
    """A model of the catalogue.

    `parameters` are in the order that a call takes them, after the `variables`.
    """

    name: str
    family: str
    description: str
    expression: str
    parameters: tuple[Parameter, ...]
    estimate: Callable[..., Starts] | None = None
    """Reads starts from the data, on behalf of `guess`. A linear model needs none."""
    derived: tuple[Derived, ...] = ()
    _: KW_ONLY
    variables: tuple[str, ...] = ("x",)
    ordered: tuple[tuple[str, str], ...] = ()
    """Pairs (lower, higher) that decide between values which draw the same curve."""
    compared: bool = True
    """False where another entry draws the same curves with other parameters."""
    lowest_x: float = -math.inf
    """A comparison over the catalogue leaves the model out if any x is below this."""
    potencies: tuple[str, ...] = ()
    """The parameters and derived values whose intervals are those of their logarithms."""

    @property
    def callable(self) -> bool:
        """Whether it is a single formula, which may be called inside an expression."""
        return " = " not in self.expression

    @property
    def arguments(self) -> list[str]:
        """The names of the arguments of a call."""
        return [*self.variables, *(each.name for each in self.parameters)]

    def guess(self, *columns: Floats) -> list[dict[str, float]]:
        """Sets of starts from an array for each variable and then y, sorted by the first.

        There is always at least one set, and the first is the likeliest. It leaves out the
        parameters in which the model is linear, and any that cannot be read from these data.
        Where different values draw the same curve, it follows the model's stated convention.
        """
        *variables, y = columns
        with np.errstate(all="ignore"):
            if self.estimate is None or len(y) < 2 or np.isinf(np.ptp(variables[0])):
                return [{}]
            # No estimate depends on the unit of y, and at unit size its squares cannot overflow.
            starts = self.estimate(*variables, y / (np.abs(y).max() or 1.0))
        return [self._admissible(start) for start in starts] or [{}]

    def _admissible(self, start: Mapping[str, float]) -> dict[str, float]:
        return {
            each.name: float(start[each.name])
            for each in self.parameters
            if each.min < start.get(each.name, math.nan) < each.max
        }


@dataclass(frozen=True)
class Series:
    """Models of any `degree`, or any number of `terms`."""

    option: str
    default: int
    minimum: int
    maximum: int
    build: Callable[[int], NamedModel]
    compared: tuple[int, ...] = ()
    """The sizes that a comparison over the catalogue tries."""

    @property
    def name(self) -> str:
        return self.build(self.default).name

    @property
    def countable(self) -> bool:
        """Whether a fit can choose the number of terms."""
        return self.build(self.default).family in ("peaks", "decays", "oscillations")

    @property
    def sizes(self) -> range:
        return range(self.minimum, self.maximum + 1)


Entries = tuple[NamedModel | Series, ...]


OFFSET = Parameter("offset", "Constant baseline")


def with_offset(model: NamedModel) -> NamedModel:
    return replace(
        model, expression=f"{model.expression} + offset", parameters=(*model.parameters, OFFSET)
    )


def sum_of(
    term: NamedModel, count: int, description: str, estimate: Callable[..., Starts] | None
) -> NamedModel:
    """`count` copies of `term`, with 1, 2, … after their names. The sum is named by the plural."""
    copies = [_numbered(term, number) for number in range(1, count + 1)]
    return replace(
        term,
        name=f"{term.name}s",
        description=description,
        expression=" + ".join(copy.expression for copy in copies),
        parameters=tuple(each for copy in copies for each in copy.parameters),
        estimate=estimate,
        derived=tuple(each for copy in copies for each in copy.derived),
    )


def numbered_starts(terms: Starts) -> dict[str, float]:
    """The start of a sum, from the start of each term."""
    return {
        f"{name}{number}": value
        for number, term in enumerate(terms, 1)
        for name, value in term.items()
    }


def _numbered(term: NamedModel, number: int) -> NamedModel:
    names = re.compile(rf"\b(?:{'|'.join(each.name for each in term.parameters)})\b")

    def renamed(text: str) -> str:
        return names.sub(lambda match: f"{match[0]}{number}", text)

    def described(text: str) -> str:
        return f"{text} (term {number})"

    return replace(
        term,
        expression=renamed(term.expression),
        parameters=tuple(
            replace(each, name=renamed(each.name), description=described(each.description))
            for each in term.parameters
        ),
        derived=tuple(
            replace(
                each,
                name=f"{each.name}{number}",
                expression=renamed(each.expression),
                description=described(each.description),
            )
            for each in term.derived
        ),
    )

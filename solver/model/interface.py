"""The interface of a model: it predicts one response, with derivatives, for many members at once.

Two methods must be written. The rest offer structure that makes the search quicker and the answer
tidier, and their defaults claim none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Mask
from fitq.solver.expression.cache import cached
from fitq.solver.expression.graph import Node
from fitq.solver.model.summary import DataSummary

Columns = Mapping[str, Floats]
"""Columns by name, as (members, rows) arrays, or (1, rows) where all members share them."""


class Evaluator(NamedTuple):
    """`run(parameters, variables, context, workspace)` fills a (slots, members, rows) workspace.

    Each parameter is a (members, 1) array, or a number if there is one member. The first slots
    receive the derivatives, and the next the values, which are not finite where the model is not.
    `run` returns a factor for each derivative, a number or a (members, 1) array, by which its slot
    is still to be multiplied.
    """

    slots: int
    run: Callable[[Mapping[str, Any], Columns, Columns, Floats], list[Any]]


class Component(NamedTuple):
    """A part of a model that is worth drawing, such as a term of a sum or an unseen state."""

    expression: str
    model: "Model"


class Flaw(NamedTuple):
    """Cells of a column that make a fit meaningless. Dropping them in silence would bias it."""

    cells: Mask
    column: str
    problem: str
    """A clause, to which the rows are added."""
    advice: str


class Model(ABC):
    """A model never changes, and is compared by identity."""

    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    """The columns that say where a prediction is wanted. Any places may be asked for."""
    context: tuple[str, ...] = ()
    """The columns that are read whole, such as doses. They hold every row, with NaN for gaps."""
    accuracy: float = EPSILON
    """The relative error of a prediction."""
    independent_rows: bool = True
    """Whether a few rows cost less than all. If not, rows are neither tiled nor subsampled."""
    reentrant: bool = True
    """Whether the model may be evaluated on several threads at once."""
    states: tuple[str, ...] = ()
    """The names of the states, if the model is a system of them. They are its components."""

    @abstractmethod
    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        """Give the means to compute the values and their derivatives by these parameters.

        `guarded` asks that a derivative which comes to 0 times infinity be taken as 0.
        """

    @abstractmethod
    def substituted(self, replacements: Mapping[str, Node]) -> "Model":
        """Replace fixed and tied parameters by numbers, or by expressions of other parameters."""

    def values(
        self, parameters: Mapping[str, Any], variables: Columns, context: Columns | None = None
    ) -> Floats:
        """Compute the values alone, for small or occasional work. They broadcast as the inputs."""
        shapes = [np.shape(each) for each in (*parameters.values(), *variables.values())]
        evaluator = self.evaluator((), False)
        workspace = np.empty((evaluator.slots, *np.broadcast_shapes((1, 1), *shapes)))
        evaluator.run(parameters, variables, context or {}, workspace)
        return np.asarray(workspace[0])

    def flaws(self, variables: Columns, context: Columns) -> Iterable[Flaw]:
        """Find what in some curves' rows the model cannot take, such as an uneven x.

        Both hold every row of a curve or group. The variables are NaN where a row is not fitted.
        """
        return ()

    def smooth_range(self, variable: str, places: Floats, context: Columns) -> tuple[Any, Any]:
        """Give the limits about each place within which the model is known to make no jump."""
        return -np.inf, np.inf

    def is_affine(self, names: frozenset[str]) -> bool:
        """Say whether the model is known to be linear in all of these parameters at once."""
        return names.isdisjoint(self.parameters)

    def draw(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Floats],
        count: int,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        """Draw `count` likely starts for each parameter in `bounds`, keeping the `known` ones.

        With nothing known of the model, a parameter is about as large as a variable, the response
        or the inverse of a variable, or else is a pure number.
        """
        drawn = {}
        for name in bounds:
            sizes = summary.magnitudes(count, random)
            signs = np.where(random.random(count) < 0.8, 1.0, -1.0)
            drawn[name] = known.get(name, sizes * signs)
        return drawn

    @property
    def terms(self) -> Sequence[tuple[str, ...]]:
        """The parameters of each term, if the model is a sum. The search redraws one at a time."""
        return (self.parameters,)

    @property
    def summands(self) -> Sequence["Model"]:
        """The terms of a sum without their signs, by whose sizes an equation is judged solved."""
        return (self,)

    @property
    def components(self) -> Sequence[Component]:
        return ()

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        """Families of like terms, each term given by the parameters that it alone has."""
        return ()

    @property
    def phases(self) -> Mapping[str, float]:
        """The parameters in which the model is periodic, each with its period."""
        return {}

    @property
    def angles(self) -> Sequence["Model"]:
        """The arguments of the model's waves."""
        return ()

    @property
    def divisors(self) -> Sequence["Model"]:
        """The parts at whose zeros the model has a pole."""
        return ()

    @property
    def widths(self) -> frozenset[str]:
        """The parameters that the model divides by, so that their range ends at zero."""
        return frozenset()

    @property
    def corners(self) -> Sequence[frozenset[str]]:
        """The parameters of each kink or jump, where a minimum may have no zero gradient."""
        return ()

    @property
    def rugged(self) -> bool:
        """Whether the cost may have many minima close together, as between every two rows."""
        return bool(self.corners)

    @property
    def data_parts(self) -> Sequence["Model"]:
        """The parts with no parameter, such as log(x), which may be undefined in some rows."""
        return ()

    @property
    def functions(self) -> frozenset[str]:
        """The names of the functions that the model is known to use, for hints to the user."""
        return frozenset()


@cached
def linear_parameters(models: tuple[Model, ...]) -> frozenset[str]:
    """Find a large set of parameters in which every model is affine, in all of them at once."""
    names = list(dict.fromkeys(name for model in models for name in model.parameters))
    return max(_gathered(models, names), _gathered(models, reversed(names)), key=len)


def _gathered(models: Sequence[Model], names: Iterable[str]) -> frozenset[str]:
    chosen: frozenset[str] = frozenset()
    for name in names:
        if all(model.is_affine(chosen | {name}) for model in models):
            chosen |= {name}
    return chosen

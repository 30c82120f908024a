"""What a model's statements come to, once each name is bound and each named part is put in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from fitq.solver.expression.graph import Node


@dataclass(frozen=True)
class Output:
    """The model of one response, in which there may be states and complex values."""

    root: Node
    measured: Node | None = None
    """The left side: a column, or a transform of it. An equation of a residuals model has none."""
    label: str = ""
    column: str = ""
    imaginary_column: str = ""


@dataclass(frozen=True)
class Dose:
    """In each row where the columns of `amount` have values, the state jumps by it."""

    state: str
    amount: Node


@dataclass(frozen=True)
class Dynamics:
    """A system of differential equations. States are in the order in which they were written."""

    time: str
    """The column of times."""
    rates: Mapping[str, Node]
    initial: Mapping[str, Node]
    """The value of every state at the start: the parameter `A_0` where none was given."""
    start: float | None
    """The time of the initial values. With `None` it is that of the earliest row."""
    doses: tuple[Dose, ...] = ()
    joins: Mapping[str, str] = field(default_factory=dict)
    """`hold` or `ramp`, for each input of which the text says that. Any other is ramped."""

    @property
    def roots(self) -> list[Node]:
        return [*self.rates.values(), *self.initial.values(), *(d.amount for d in self.doses)]

    def mapped(self, change: Callable[[Node], Node]) -> "Dynamics":
        """Make a copy in which each graph is changed."""
        return replace(
            self,
            rates={name: change(root) for name, root in self.rates.items()},
            initial={name: change(root) for name, root in self.initial.items()},
            doses=tuple(Dose(each.state, change(each.amount)) for each in self.doses),
        )

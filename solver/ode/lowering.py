"""From a system's graphs to those that the integrator evaluates.

Every leaf becomes a parameter that is named by its place in one of three arrays, so that anything
can be differentiated by it. Inputs become straight lines from the last stop, and conditions and
corners come to read the modes of switches.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

from fitq.solver.expression.algebra import add, build, div, mul, neg, sub
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    NUMBER,
    PARAMETER,
    VARIABLE,
    ZERO,
    Node,
    leaves,
    node,
    parameter,
    rebuild_all,
    state,
    variable,
    walk,
)
from fitq.solver.expression.operations import COMPARISONS
from fitq.solver.expression.system import Dynamics
from fitq.solver.ode.workspace import CELLS, KNOT, SINCE

STATES, PARAMETERS, SCALARS = "y", "p", "s"
"""The first letter of a leaf's name says which array it is in, and the rest where."""

_WAVES = ("sin", "cos", "tan")


def leaf(array: str, place: int) -> Node:
    return parameter(f"{array}{place}")


@dataclass(frozen=True)
class Lowered:
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    """Each has two cells at a stop: its level and its slope."""
    amounts: tuple[tuple[str, ...], ...]
    """The columns of each dose. Their cells follow a cell that says whether it is due."""
    initial: tuple[Node, ...]
    rates: tuple[Node, ...]
    doses: tuple[Node, ...]
    guards: tuple[Node, ...]
    """Each switch's guard, then the rate of change of each, which reads the slopes after `y`."""
    counting: tuple[bool, ...]
    modes: int


def columns(dynamics: Dynamics, roots: Iterable[Node]) -> tuple[str, ...]:
    return tuple(name for name in leaves(roots, VARIABLE) if name != dynamics.time)


def lower(dynamics: Dynamics) -> Lowered:
    names = tuple(leaves(dynamics.roots, PARAMETER))
    initial = [dynamics.initial[name] for name in dynamics.rates]
    inputs = columns(dynamics, [*dynamics.rates.values(), *initial])
    amounts = tuple(columns(dynamics, [dose.amount]) for dose in dynamics.doses)
    since = leaf(SCALARS, SINCE)
    places = {state(name): leaf(STATES, i) for i, name in enumerate(dynamics.rates)}
    places |= {parameter(name): leaf(PARAMETERS, k) for k, name in enumerate(names)}
    places[variable(dynamics.time)] = add(leaf(SCALARS, KNOT), since)
    cell = CELLS
    for name in inputs:
        places[variable(name)] = add(leaf(SCALARS, cell), mul(leaf(SCALARS, cell + 1), since))
        cell += 2
    jumps = dict.fromkeys(dynamics.rates, ZERO)
    for dose, read in zip(dynamics.doses, amounts, strict=True):
        own = {variable(name): leaf(SCALARS, k) for k, name in enumerate(read, cell + 1)}
        (amount,) = rebuild_all([dose.amount], places | own, build)
        due = build("where", leaf(SCALARS, cell), amount, ZERO)
        jumps[dose.state], cell = add(jumps[dose.state], due), cell + 1 + len(read)

    switches = _Switches(len(dynamics.rates), cell)
    rates = rebuild_all(list(dynamics.rates.values()), places, switches.build)
    # A wave in a guard is integrated beside the states, so that no step can leap over a cycle.
    waves = switches.waves()
    rest = (ZERO,) * len(waves)
    return Lowered(
        names,
        inputs,
        amounts,
        (*rebuild_all(initial, places, build), *rest),
        (*rates, *waves),
        (*jumps.values(), *rest) if dynamics.doses else (),
        switches.guards(len(rates) + len(waves)),
        tuple(counts for _, counts in switches.modes),
        cell,
    )


class _Switches:
    """Builds a graph anew, with a switch for each operation that is not smooth in time."""

    def __init__(self, states: int, first_mode: int) -> None:
        self._states = [leaf(STATES, i).value for i in range(states)]
        self._moving = [leaf(SCALARS, SINCE).value, *self._states]
        self._first_mode = first_mode
        self.modes: dict[tuple[Node, bool], Node] = {}

    def build(self, op: str, *args: Node) -> Node:
        if not any(map(self._moves, args)):
            return build(op, *args)
        a, b = args[0], args[-1]
        match op:
            case _ if op in COMPARISONS.values():
                return build(op, self._compared(a, b), ZERO)
            case "sign" | "heaviside" | "and" | "or" | "not":
                return build(op, *(self._compared(arg, ZERO) for arg in args))
            case "where":
                return build(op, self._compared(a, ZERO), *args[1:])
            case "abs":
                return build("where", self.build("lt", a, ZERO), neg(a), a)
            case "min" | "max":
                return build("where", self.build("le" if op == "min" else "ge", a, b), a, b)
            case "floor":
                return self._mode(a, counts=True)
            case "ceil":
                return neg(self._mode(neg(a), counts=True))
            case "mod":
                return sub(a, mul(b, self._mode(div(a, b), counts=True)))
            case "sqrt" | "pow" if self._may_run_out(op, args):
                return build(op, node("max", a, ZERO), *args[1:])
        return build(op, *args)

    def guards(self, size: int) -> tuple[Node, ...]:
        guards = [guard for guard, _ in self.modes]
        slopes = [leaf(STATES, size + i) for i in range(len(self._states))]
        changes = [_along(gradient(guard, self._moving, guarded=True), slopes) for guard in guards]
        return (*guards, *changes)

    def waves(self) -> list[Node]:
        parts = walk(guard for guard, _ in self.modes)
        timed = (each for each in parts if each.parameters.isdisjoint(self._states))
        return [each for each in timed if each.op in _WAVES and self._moves(each)]

    def _moves(self, part: Node) -> bool:
        return not part.parameters.isdisjoint(self._moving)

    def _may_run_out(self, op: str, args: Sequence[Node]) -> bool:
        """Whether it is a fractional power of a quantity that a step may carry just below zero."""
        whole = op == "pow" and args[1].op == NUMBER and args[1].value.is_integer()
        return not whole and not args[0].parameters.isdisjoint(self._states)

    def _compared(self, a: Node, b: Node) -> Node:
        """A node with the sign of a − b that is constant during a step."""
        if not self._moves(guard := sub(a, b)):
            return guard
        mirrored = self.modes.get((sub(b, a), False))
        return self._mode(guard, counts=False) if mirrored is None else neg(mirrored)

    def _mode(self, guard: Node, counts: bool) -> Node:
        fresh = leaf(SCALARS, self._first_mode + len(self.modes))
        return self.modes.setdefault((guard, counts), fresh)


def _along(partials: Sequence[Node], slopes: Sequence[Node]) -> Node:
    """The rate of change of a quantity with these derivatives by the time and by the states."""
    return reduce(add, map(mul, partials[1:], slopes), partials[0])

"""Expressions as a graph in which equal subexpressions are one object, and its stored form.

Nothing here recurses: a sum of thousands of terms is a legal expression, and a very deep graph.
"""

import json
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

from fitq.solver.expression.cache import cached
from fitq.solver.locks import BOOKKEEPING

_T = TypeVar("_T")


class Interned(Generic[_T]):
    """Holds an object for as long as anything else does."""

    def __init__(self) -> None:
        self._objects: WeakValueDictionary[Hashable, _T] = WeakValueDictionary()
        self.get = self._objects.get

    def add(self, key: Hashable, made: _T) -> _T:
        """Give the object to use. It is another thread's if that one came first."""
        with BOOKKEEPING:
            return self._objects.setdefault(key, made)


NUMBER = "number"
SYMBOL = "symbol"
"""A name as parsed, not yet known to be a parameter or a variable."""
PARAMETER = "parameter"
VARIABLE = "variable"
STATE = "state"
"""A state of a system of differential equations."""
TEXT = "text"
"""A label in quotes, which binding replaces by its code."""
IMAGINARY = "imaginary"
CALL = "call:"
"""Begins the operation of a catalogue model that is called, until the call is expanded."""
UNKNOWN = "unknown"
"""The u of `u = solve(…)` inside that call, until `root_of` hides it."""
SOLVE = "solve:"
"""Begins the operation that finds a root. The rest of its name is the equation, as JSON."""

_NOTHING: frozenset[str] = frozenset()
_NODE_BYTES = 450
"""A node with its tuple of arguments and its entry among the interned nodes."""


class Node:
    """An operation on `args`, or a leaf with a `value`. Made by `node` and compared by identity."""

    __slots__ = ("__weakref__", "args", "op", "parameters", "value", "varies")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.varies: bool = op in (VARIABLE, STATE)
        """Whether it differs from row to row."""
        self.parameters: frozenset[str] = frozenset([value]) if op == PARAMETER else _NOTHING
        for arg in args:
            self.varies |= arg.varies
            if self.parameters <= arg.parameters:
                self.parameters = arg.parameters
            elif not arg.parameters <= self.parameters:
                self.parameters = self.parameters | arg.parameters

    @property
    def nbytes(self) -> int:
        """The memory that the node holds apart from its arguments."""
        for arg in self.args:
            if arg.parameters is self.parameters:
                return _NODE_BYTES
        return _NODE_BYTES + sys.getsizeof(self.parameters)


_NODES: Interned[Node] = Interned()


def node(op: str, *args: Node, value: Any = None) -> Node:
    key = (op, value, *map(id, args))
    return _NODES.get(key) or _NODES.add(key, Node(op, args, value))


def number(value: float) -> Node:
    return node(NUMBER, value=float(value) + 0.0)


def parameter(name: str) -> Node:
    return node(PARAMETER, value=name)


def variable(name: str) -> Node:
    return node(VARIABLE, value=name)


def symbol(name: str) -> Node:
    return node(SYMBOL, value=name)


def state(name: str) -> Node:
    return node(STATE, value=name)


ZERO, ONE, TWO, MINUS_ONE = number(0), number(1), number(2), number(-1)
IMAGINARY_UNIT = node(IMAGINARY)
INFINITY = node("div", ONE, ZERO)


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node once, after its arguments, and leaves in the order of their writing."""
    order: list[Node] = []
    done: dict[Node, bool] = {}
    stack = list(roots)[::-1]
    while stack:
        current = stack.pop()
        finished = done.get(current)
        if finished is None and current.args:
            done[current] = False
            stack.append(current)
            stack += current.args[::-1]
        elif not finished:
            done[current] = True
            order.append(current)
    return order


def leaves(roots: Iterable[Node], op: str) -> list[str]:
    """The names of one kind of leaf, in the order of their writing."""
    return list(_leaves(tuple(roots), op))


@cached
def _leaves(roots: tuple[Node, ...], op: str) -> tuple[str, ...]:
    return tuple(each.value for each in walk(roots) if each.op == op)


def rebuild(
    root: Node, replacements: Mapping[Node, Node], build: Callable[..., Node] = node
) -> Node:
    """A copy with some nodes replaced, whose operations are made anew by `build`."""
    return rebuild_all([root], replacements, build)[0]


def rebuild_all(
    roots: Sequence[Node], replacements: Mapping[Node, Node], build: Callable[..., Node] = node
) -> list[Node]:
    made: dict[Node, Node] = {}
    for each in walk(roots):
        if each in replacements:
            made[each] = replacements[each]
        else:
            made[each] = build(each.op, *[made[arg] for arg in each.args]) if each.args else each
    return [made[root] for root in roots]


def summands(root: Node) -> list[Node]:
    """The distinct terms of a sum, without their signs, looking through a common factor."""
    found: list[Node] = []
    seen: set[Node] = set()
    stack = [root]
    while stack:
        current = stack.pop()
        if current in seen:
            continue
        seen.add(current)
        if current.op in ("add", "sub", "neg"):
            stack.extend(reversed(current.args))
        elif (inner := _scaled_sum(current)) is not None:
            stack.append(inner)
        else:
            found.append(current)
    return found


def _scaled_sum(product: Node) -> Node | None:
    """The sum in `(a + b)/3` or `2*(a + b)`."""
    if product.op not in ("mul", "div"):
        return None
    left, right = product.args
    if product.op == "mul" and left.op == NUMBER:
        left, right = right, left
    return left if right.op == NUMBER and left.op in ("add", "sub") else None


class GraphTable:
    """A flat list of nodes, in which each names its arguments by their places."""

    def __init__(self) -> None:
        self.rows: list[list[Any]] = []
        self._places: dict[Node, int] = {}

    def place(self, root: Node) -> int:
        """Add a graph, and give the place of its root."""
        for each in () if root in self._places else walk([root]):
            if each not in self._places:
                self._places[each] = len(self.rows)
                args = [self._places[arg] for arg in each.args]
                self.rows.append([each.op, args or each.value])
        return self._places[root]


def read_graphs(rows: Sequence[Sequence[Any]]) -> list[Node]:
    """Give the node at each place of a table."""
    nodes: list[Node] = []
    for op, content in rows:
        if isinstance(content, list):
            nodes.append(node(op, *(nodes[place] for place in content)))
        else:
            nodes.append(number(content) if op == NUMBER else node(op, value=content))
    return nodes


def graph_to_json(root: Node) -> list[list[Any]]:
    table = GraphTable()
    table.place(root)
    return table.rows


def graph_from_json(rows: Sequence[Sequence[Any]]) -> Node:
    return read_graphs(rows)[-1]


def root_of(expression: Node, low: Node, high: Node) -> Node:
    """Make the operation that finds the unknown at which an expression is zero.

    Its arguments are the limits, and then the parts of the expression that do not hold the unknown.
    The rest of the expression is in its name, so it is rebuilt and stored like any other operation.
    """
    inside: dict[Node, None] = {}
    for each in walk([expression]):
        if each.op == UNKNOWN or any(arg in inside for arg in each.args):
            inside[each] = None
    operands = list(dict.fromkeys(a for each in inside for a in each.args if a not in inside))
    names = {each: parameter(str(place)) for place, each in enumerate(operands, 2)}
    equation = rebuild(expression, names | {e: parameter("u") for e in inside if e.op == UNKNOWN})
    return node(SOLVE + json.dumps(graph_to_json(equation)), low, high, *operands)


@cached
def equation_of(op: str) -> Node:
    """Give a root's equation, in the parameter `u` and others named by their arguments' places."""
    return graph_from_json(json.loads(op.removeprefix(SOLVE)))


def operands_of(root: Node, unknown: Node) -> dict[Node, Node]:
    """Give what each parameter of a root's equation stands for."""
    return {parameter(str(n)): arg for n, arg in enumerate(root.args)} | {parameter("u"): unknown}


def work_of(op: str) -> int:
    """Count an operation's work: one, or for a root many passes of its equation."""
    return 25 * len(walk([equation_of(op)])) if op.startswith(SOLVE) else 1

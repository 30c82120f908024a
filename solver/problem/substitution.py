"""A script's symbols replaced by columns and parameters, once the roles of columns are known."""

from collections.abc import Mapping, Sequence

from fitq.solver.catalogue.calls import expanding
from fitq.solver.errors import InputError
from fitq.solver.expression.complex_parts import NotReal, complex_nodes, lowered
from fitq.solver.expression.functions import JOINS, ON_TABLES, PI
from fitq.solver.expression.graph import (
    PARAMETER,
    SYMBOL,
    TEXT,
    VARIABLE,
    Node,
    leaves,
    node,
    number,
    parameter,
    rebuild_all,
    symbol,
    variable,
    walk,
)
from fitq.solver.expression.printer import text_of
from fitq.solver.naming import quoted

_MOST_COMPLEX = 400
"""Each becomes some twenty real operations. A circuit of ten arcs has about eighty."""


class Substitution:
    """`aliases` gives the column of each name that stands for one. Other names are parameters."""

    def __init__(self, aliases: Mapping[str, str], field: str, in_system: bool = False) -> None:
        self._aliases, self._field, self._in_system = aliases, field, in_system
        self.joins: dict[str, str] = {}
        """For each column in `hold` or `ramp`, which of the two."""
        self.labels: dict[str, tuple[str, ...]] = {}
        """For each column that is compared with text, the texts, which become 1, 2, …."""
        self._numeric: set[str] = set()

    def __call__(self, root: Node) -> Node:
        return self.each([root])[0]

    def each(self, roots: Sequence[Node]) -> list[Node]:
        """Bind several graphs in one pass over what they share."""
        meanings = {symbol(name): self._leaf(name) for name in leaves(roots, SYMBOL)}
        for text in (root for root in roots if root.op == TEXT):
            raise self._stray_text(text)
        bound = rebuild_all(roots, meanings, self._build)
        for name in sorted(self._numeric & self.labels.keys()):
            message = f"Column {quoted(name)} is used both as labels and as numbers."
            raise InputError(self._field, message)
        return bound

    def _leaf(self, name: str) -> Node:
        if name in self._aliases:
            return variable(self._aliases[name])
        return PI if name == "pi" else parameter(name)

    def _build(self, op: str, *args: Node) -> Node:
        text = next((arg for arg in args if arg.op == TEXT), None)
        if text is None:
            self._numeric.update(arg.value for arg in args if arg.op == VARIABLE)
            return self._joined(op, *args) if op in JOINS else expanding(op, *args)
        column = args[0] if text is args[-1] else args[-1]
        if op not in ("eq", "ne") or column.op != VARIABLE:
            raise self._stray_text(text, column)
        texts = self.labels.get(column.value, ())
        texts = self.labels[column.value] = tuple(dict.fromkeys([*texts, text.value]))
        return node(op, column, number(texts.index(text.value) + 1))

    def _joined(self, join: str, column: Node) -> Node:
        if not self._in_system or column.op != VARIABLE:
            message = f"{join} takes a column, in the rate of a differential equation"
            raise InputError(self._field, f"{message}, as in dA/dt = {join}(rate) - k*A.")
        if self.joins.setdefault(column.value, join) != join:
            message = f"Column {quoted(column.value)} cannot be in both hold and ramp."
            raise InputError(self._field, message)
        return column

    def _stray_text(self, text: Node, other: Node | None = None) -> InputError:
        message = f"Text such as {text_of(text)} can only be compared with a column, by == or !=."
        if other is not None and other.op == PARAMETER:
            message += f" {quoted(other.value)} is not a column."
        return InputError(self._field, f"{message} A column's name goes in backticks.")


def parts_of(root: Node, field: str) -> tuple[Node, Node | None]:
    """Give the real and imaginary parts, or refuse an operation that complex values lack."""
    if len(complex_nodes([root])) > _MOST_COMPLEX:
        message = f"The expression has more than {_MOST_COMPLEX} operations on complex values."
        raise InputError(field, message)
    try:
        return lowered(root)
    except NotReal as error:
        compares = error.op in ("lt", "le", "gt", "ge", "eq", "ne")
        problem = f"{'A comparison' if compares else error.op} cannot take a complex value there."
        raise InputError(field, f"{problem} Take real(…), imag(…) or abs(…) first.") from None


def real_only(root: Node, field: str, what: str) -> Node:
    real, imaginary = parts_of(root, field)
    if imaginary is not None:
        raise InputError(field, f"{what} must be real. Take its real(…), imag(…) or abs(…).")
    return real


def refuse_tables(roots: Sequence[Node], field: str, where: str) -> None:
    for each in walk(roots):
        if each.op in (*ON_TABLES, "spline"):
            raise InputError(field, f"{each.op} cannot be used in {where}.")

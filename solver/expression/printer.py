"""Graph to text, in the plain form that the parser reads back to the same graph."""

import re

from fitq.solver.expression.functions import PI, E
from fitq.solver.expression.graph import (
    CALL,
    IMAGINARY,
    NUMBER,
    SOLVE,
    TEXT,
    Node,
    equation_of,
    operands_of,
    rebuild,
    symbol,
    walk,
)
from fitq.solver.expression.operations import COMPARISONS

OR, AND, NOT, COMPARE, SUM, PRODUCT, NEGATION, POWER, ATOM = range(1, 10)
"""How tightly each kind of operation binds."""

_INFIX = {
    "or": (OR, " or "),
    "and": (AND, " and "),
    **{op: (COMPARE, f" {sign} ") for sign, op in COMPARISONS.items()},
    "add": (SUM, " + "),
    "sub": (SUM, " - "),
    "mul": (PRODUCT, "*"),
    "div": (PRODUCT, "/"),
    "pow": (POWER, "^"),
}
_PLAIN_NAME = re.compile(r"[^\W\d](?:(?![²³¹])\w)*")
_LONGEST = 20_000
"""Named parts that use one another can make a text that doubles with each statement."""


def quote(name: str) -> str:
    """A column's name as an expression needs it."""
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


def text_of(root: Node) -> str:
    order = walk([root])
    last_reader = {arg: each for each in order for arg in each.args}
    texts: dict[Node, tuple[int, str]] = {}
    for each in order:
        binding, text = (
            _operation(each, [texts[a] for a in each.args]) if each.args else _leaf(each)
        )
        texts[each] = binding, text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"
        for arg in set(each.args):
            if last_reader[arg] is each:
                del texts[arg]
    return texts[root][1]


def _leaf(leaf: Node) -> tuple[int, str]:
    if leaf in (PI, E):
        return ATOM, "pi" if leaf is PI else "exp(1)"
    if leaf.op == NUMBER:
        return NEGATION if leaf.value < 0 else ATOM, repr(leaf.value).removesuffix(".0")
    if leaf.op == TEXT:
        return ATOM, f'"{leaf.value}"' if "'" in leaf.value else f"'{leaf.value}'"
    return ATOM, "1j" if leaf.op == IMAGINARY else quote(leaf.value)


def _operation(each: Node, args: list[tuple[int, str]]) -> tuple[int, str]:
    def operand(place: int, least: int) -> str:
        binding, text = args[place]
        return text if binding >= least else f"({text})"

    if each.op == "mul" and (each.args[0].op, each.args[1].op) == (NUMBER, IMAGINARY):
        return args[0][0], f"{each.args[0].value!r}".removesuffix(".0") + "j"
    if each.op in _INFIX:
        binding, sign = _INFIX[each.op]
        left = binding + (binding in (COMPARE, POWER))
        return binding, operand(0, left) + sign + operand(1, binding + (binding != POWER))
    if each.op.startswith(SOLVE):
        expression = rebuild(equation_of(each.op), operands_of(each, symbol("u")))
        return ATOM, f"solve({text_of(expression)}, {args[0][1]}, {args[1][1]})"
    if each.op == "neg":
        return NEGATION, f"-{operand(0, POWER)}"
    if each.op == "not":
        return NOT, f"not {operand(0, COMPARE)}"
    if each.op == "lambertw_lower":
        return ATOM, f"lambertw({args[0][1]}, -1)"
    return ATOM, f"{each.op.removeprefix(CALL)}({', '.join(text for _, text in args)})"

"""Text to graph, by precedence climbing. Nothing is ever handed to Python to evaluate."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from solver.errors import InputError
from solver.expression.graph import SYMBOL, Node, node, number
from solver.expression.operations import ALIASES, COMPARISONS, FUNCTIONS
from solver.limits import Limits
from solver.naming import quoted, suggest

Macro = Callable[[Sequence[Node]], Node]
"""Expands a call, or raises `ValueError` saying which arguments it takes."""

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d](?:(?![²³¹])\w)*)
      | `(?P<column>[^`]+)`
      | (?P<sign>\*\*|[<>=!]=|[-+*/^(),<>=−×·⋅÷])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_TYPESET = {"−": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "**": "^"}
_COMPARE, _SUM, _PRODUCT, _POWER = 1, 2, 3, 4
_BINARY = {
    **{sign: (_COMPARE, op) for sign, op in COMPARISONS.items()},
    "+": (_SUM, "add"),
    "-": (_SUM, "sub"),
    "*": (_PRODUCT, "mul"),
    "/": (_PRODUCT, "div"),
    "^": (_POWER, "pow"),
}
_HINTS = {
    ".": "Functions have plain names, such as exp and not np.exp.",
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    "&": "Multiply conditions to require both: (x > a)*(x < b).",
    "~": "Write the response with an equals sign: y = a*x.",
    "²": "Write powers with ^, as in x^2.",
    "³": "Write powers with ^, as in x^3.",
}
_DEEPEST = 250
"""Python's own stack sets a limit, whatever is configured."""


@dataclass(frozen=True)
class Equation:
    left: Node | None
    right: Node
    left_text: str


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, field: str, limits: Limits, macros: Mapping[str, Macro]) -> Equation:
    """Read `right` or `left = right`. Names come back as symbols."""
    if len(text) > limits.expression_length:
        most = limits.expression_length
        raise InputError(field, f"The expression is longer than {most:,} characters.")
    return _Parser(text, field, min(limits.expression_depth, _DEEPEST), macros).equation()


class _Parser:
    def __init__(self, text: str, field: str, depth: int, macros: Mapping[str, Macro]) -> None:
        self._text = text
        self._field = field
        self._deepest = depth
        self._macros = macros
        self._tokens = [self._token(match) for match in _TOKEN.finditer(text.rstrip())]
        self._tokens.append(_Token("end", "", len(text.rstrip())))
        self._at = 0

    def equation(self) -> Equation:
        left, left_text = None, ""
        right = self._expression(_COMPARE, 0)
        if self._accept("="):
            left, left_text = right, self._text[: self._tokens[self._at - 1].position].strip()
            right = self._expression(_COMPARE, 0)
        if self._next.kind != "end":
            raise self._unexpected("the end of the expression")
        return Equation(left, right, left_text)

    def _token(self, match: re.Match[str]) -> _Token:
        kind = str(match.lastgroup)
        token = _Token(kind, _TYPESET.get(match[kind], match[kind]), match.start(kind))
        if kind == "other" or token.text[0] in "²³":
            hint = _HINTS.get(token.text[0], "")
            raise self._error(f"Unexpected character {quoted(token.text[0])}", token, hint)
        return token

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _accept(self, sign: str) -> bool:
        found = self._next[:2] == ("sign", sign)
        self._at += found
        return found

    def _expression(self, lowest: int, depth: int) -> Node:
        if depth > self._deepest:
            raise self._error(f"Nesting is more than {self._deepest} deep", self._next)
        left, compared = self._operand(depth), False
        while self._next.kind == "sign" and self._next.text in _BINARY:
            precedence, op = _BINARY[self._next.text]
            if precedence < lowest:
                break
            if precedence == _COMPARE and compared:
                raise self._error("Comparisons cannot be chained", self._next, _HINTS["&"])
            compared = precedence == _COMPARE
            self._at += 1
            if precedence == _POWER:
                left = node(op, left, self._expression(_POWER, depth + 1))
            else:
                left = node(op, left, self._expression(precedence + 1, depth))
        return left

    def _operand(self, depth: int) -> Node:
        token = self._next
        if self._accept("-"):
            return node("neg", self._expression(_POWER, depth + 1))
        if self._accept("+"):
            return self._expression(_POWER, depth + 1)
        if self._accept("("):
            inner = self._expression(_COMPARE, depth + 1)
            self._close(token)
            return inner
        if token.kind in ("sign", "end"):
            raise self._unexpected("a number, a name or '('")
        self._at += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error("The number is too large", token)
            return number(float(token.text))
        opening = self._next
        if token.kind == "name" and self._accept("("):
            args = [self._expression(_COMPARE, depth + 1)]
            while self._accept(","):
                args.append(self._expression(_COMPARE, depth + 1))
            self._close(opening)
            return self._call(token, args)
        return node(SYMBOL, value=token.text)

    def _close(self, opening: _Token) -> None:
        if self._next.kind == "end":
            raise self._error("The bracket is never closed", opening, "Add the missing ')'.")
        if not self._accept(")"):
            raise self._unexpected("')'")

    def _call(self, token: _Token, args: list[Node]) -> Node:
        name = ALIASES.get(token.text, token.text)
        if name in ("min", "max") and len(args) >= 2:
            return reduce(lambda a, b: node(name, a, b), args)
        if name in FUNCTIONS:
            wanted = FUNCTIONS[name][0]
            if len(args) != wanted:
                plural = "s" * (wanted > 1)
                problem = f"{token.text} takes {wanted} argument{plural}, not {len(args)},"
                raise self._error(problem, token)
            return node(name, *args)
        if name not in self._macros:
            nearest = suggest(name, [*FUNCTIONS, *ALIASES, *self._macros]) if len(name) > 1 else ""
            hint = nearest or "To multiply, write * before the bracket."
            if name in ("pow", "power"):
                hint = "Write powers with ^, as in x^a."
            elif self._next[:2] == ("sign", "=") and not nearest:
                hint = "The left side names the response alone: y = a*x."
            raise self._error(f"Unknown function {quoted(name)}", token, hint)
        try:
            return self._macros[name](args)
        except ValueError as error:
            raise self._error(f"Wrong arguments for {name}", token, str(error)) from None

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        if token.kind == "end":
            return self._error(f"Expected {wanted}, but the expression ends", token)
        follows_operand = token.kind != "sign" or token.text == "("
        hint = "To multiply, write *." if follows_operand else ""
        return self._error(f"Expected {wanted}, but found {quoted(token.text)}", token, hint)

    def _error(self, problem: str, token: _Token, hint: str = "") -> InputError:
        at = token.position
        before, after = self._text[max(at - 20, 0) : at], self._text[at : at + 20]
        place = f"at position {at + 1}: {quoted(f'{before}▸{after}')}"
        return InputError(self._field, f"{problem} {place}. {hint}".rstrip())

"""Tokens to a graph, by precedence climbing. Nothing is ever handed to Python to evaluate."""

import math
import re
from collections.abc import Sequence

from fitq.solver.errors import InputError
from fitq.solver.expression.calls import Calls
from fitq.solver.expression.functions import Dialect, E, find_constant, find_function
from fitq.solver.expression.graph import (
    IMAGINARY_UNIT,
    NUMBER,
    ONE,
    TEXT,
    Node,
    node,
    number,
    symbol,
)
from fitq.solver.expression.operations import COMPARISONS
from fitq.solver.expression.printer import AND, COMPARE, OR, POWER, PRODUCT, SUM, text_of
from fitq.solver.expression.tokens import NAMES, Lexeme, Token, hint_for_index
from fitq.solver.naming import quoted

_BINARY = {
    **dict.fromkeys(("or", "OR", "|", "||"), (OR, "or")),
    **dict.fromkeys(("and", "AND", "&"), (AND, "and")),
    **{sign: (COMPARE, op) for sign, op in COMPARISONS.items()},
    "+": (SUM, "add"),
    "-": (SUM, "sub"),
    "*": (PRODUCT, "mul"),
    "/": (PRODUCT, "div"),
    "%": (PRODUCT, "mod"),
    "^": (POWER, "pow"),
}
_CLOSING = {"(": ")", "[": "]", "|": "|"}
_FOREIGN_WORDS = ("if", "then", "else", "for", "in", "is", "xor", "div", "return", "def", "with")
"""Words of other languages, which must not pass for factors of a product."""


def is_operator(token: Token) -> bool:
    return token.kind in (Lexeme.SIGN, Lexeme.NAME) and token.text in _BINARY


class Reader:
    """Reads one expression from `tokens`, of which the last marks its end."""

    def __init__(self, tokens: Sequence[Token], calls: Calls, deepest: int) -> None:
        self._tokens, self._calls, self._deepest = tokens, calls, deepest
        self._source, self._scope = calls.source, calls.scope
        self._at = 0
        self._open: list[str] = []
        self._conditions = 0
        """Above 0 where a single = compares, as in Excel's IF."""
        self.implied = False
        """Whether a product was written with no sign."""

    def read(self, *, condition: bool = False) -> Node:
        """Read the whole expression. In a `condition`, a single = compares."""
        self._conditions = int(condition)
        try:
            root = self._expression(OR, 0)
        except RecursionError:
            raise self._error("Nesting is too deep", self._next) from None
        if self._next.kind is not Lexeme.END:
            raise self._unexpected("the end of the expression")
        return root

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _ahead(self, steps: int) -> Token:
        return self._tokens[min(self._at + steps, len(self._tokens) - 1)]

    def _accept(self, *signs: str) -> bool:
        found = self._next.is_sign(*signs)
        self._at += found
        return found

    def _operator(self) -> tuple[int, str]:
        """The precedence and operation of what comes next, or 0 where the expression ends."""
        token = self._next
        if token.is_sign("|") and self._open[-1:] == ["|"]:
            return 0, ""
        if token.is_sign("%") and not _begins_factor(self._ahead(1), numbers=True):
            raise self._error("Unexpected '%'", token, "For a percentage, divide by 100.")
        if token.is_sign("=") and self._conditions:
            return COMPARE, "eq"
        if is_operator(token):
            return _BINARY[token.text]
        return (PRODUCT, "implied") if _begins_factor(token) else (0, "")

    def _check_depth(self, depth: int) -> None:
        if depth > self._deepest:
            raise self._error(f"Nesting is more than {self._deepest} deep", self._next)

    def _expression(self, lowest: int, depth: int) -> Node:
        self._check_depth(depth)
        left, previous = self._operand(depth), ""
        compared: Node | None = None
        while (found := self._operator())[0] >= lowest:
            precedence, op = found
            token = self._next
            self._at += op != "implied"
            if op == "implied":
                left = self._implied(left, previous, depth)
            elif precedence == POWER:
                left = self._power(left, depth)
            else:
                right = self._expression(precedence + 1, depth)
                after_product = previous in ("mul", "div", "implied")
                if after_product and self._source.text.startswith("%%", token.position):
                    as_in_r = node(left.op, left.args[0], node(op, left.args[1], right))
                    raise self._two_meanings(token, as_in_r, node(op, left, right), of="R's %%")
                if precedence == COMPARE and compared is not None:
                    left = node("and", left, node(op, compared, right))
                else:
                    left = node(op, left, right)
                compared = right if precedence == COMPARE else None
            previous = op
        return left

    def _implied(self, left: Node, previous: str, depth: int) -> Node:
        before, token = self._ahead(-1), self._next
        self._refuse_false_product(before, token)
        self.implied = True
        right = self._expression(POWER, depth)
        is_call = token.kind is Lexeme.NAME and right.args and right.op != "pow"
        if previous == "div" and not (before.is_sign(")") and (is_call or token.text == "e")):
            over = node("div", left.args[0], node("mul", left.args[1], right))
            raise self._two_meanings(token, over, node("mul", left, right))
        return node("mul", left, right)

    def _refuse_false_product(self, before: Token, token: Token) -> None:
        text = self._source.text
        if before.kind is Lexeme.NAME and not token.gap and token.is_sign("["):
            indexed = self._ahead(1).kind is Lexeme.NUMBER
            hint = hint_for_index(text) if indexed else "To multiply, write *."
            raise self._error(f"{quoted(before.text)} cannot take an index", token, hint)
        for word in (before, token):
            if word.kind is Lexeme.NAME and word.text in _FOREIGN_WORDS:
                hint = "Give the formula alone. Write a choice as where(condition, a, b)."
                raise self._error(f"Unexpected {quoted(word.text)}", word, hint)
        if before.kind is Lexeme.NAME and before.text != "pi" and find_function(before.text):
            hint = f"Write {before.text}(…) for the function, or {before.text}*… for a product."
            raise self._error(f"{quoted(before.text)} has two meanings", before, hint)
        digits = re.match(r"_\d|[dD][-+]?\d", text[token.position :])
        if before.kind is Lexeme.NUMBER and not token.gap and digits:
            hint = "Write a number as 1000 or 1e-3, and a product with *."
            raise self._error("The number has two meanings", before, hint)

    def _power(self, base: Node, depth: int) -> Node:
        sign = self._ahead(-1)
        exponent, raised = self._raised(depth + 1)
        if raised and self._calls.dialect & (Dialect.EXCEL | Dialect.PRISM | Dialect.MATLAB):
            from_left = node("pow", node("pow", base, raised[0]), raised[1])
            from_right = f"{text_of(node('pow', base, ONE))[:-1]}({text_of(exponent)})"
            raise self._two_meanings(sign, from_left, from_right, of="A power of a power")
        token = self._next
        if _begins_factor(token) and not self._ahead(-1).is_sign(")", "]"):
            growth = base in (symbol("e"), E) or (base.op == NUMBER and not token.gap)
            apart = token.gap or token.is_sign("(") or self._ahead(1).is_sign("(")
            if growth or not apart or self._ahead(-1).kind is not Lexeme.NUMBER:
                factor = self._expression(POWER, depth + 1)
                inside = node("pow", base, node("mul", exponent, factor))
                outside = node("mul", node("pow", base, exponent), factor)
                raise self._two_meanings(token, inside, outside)
        return node("exp", exponent) if base is E else node("pow", base, exponent)

    def _raised(self, depth: int) -> tuple[Node, tuple[Node, ...]]:
        """Read an operand with its power, and give the base and exponent if it has one."""
        self._check_depth(depth)
        base = self._operand(depth)
        if not self._accept("^"):
            return base, ()
        power = self._power(base, depth)
        return power, (base, power.args[-1])

    def _operand(self, depth: int) -> Node:
        token = self._next
        if self._accept("-", "+", "~", "√"):
            operand, raised = self._raised(depth + 1)
            if raised and token.text == "-" and Dialect.EXCEL in self._calls.dialect:
                self._refuse_negated_power(token, *raised)
            return self._prefixed(token, operand, depth)
        negates = token.kind is Lexeme.NAME and token.text in ("not", "NOT")
        if token.is_sign("!") or (negates and _begins_factor(self._ahead(1), numbers=True)):
            self._at += 1
            called = self._next.is_sign("(") and not self._next.gap
            self._conditions += 1
            inner = self._operand(depth + 1) if called else self._expression(COMPARE, depth + 1)
            self._conditions -= 1
            return node("not", inner)
        bracketed = f"{token.text}{self._ahead(1).text}{self._ahead(2).text}"
        if token.is_sign("[") and bracketed in self._scope.columns:
            self._at += 3
            return symbol(bracketed)
        if self._accept(*_CLOSING):
            self._open.append(token.text)
            inner = self._expression(OR, depth + 1)
            self._close(token)
            return node("abs", inner) if token.text == "|" else inner
        if token.kind in (Lexeme.SIGN, Lexeme.END):
            raise self._unexpected("a number, a name or '('")
        self._at += 1
        if token.kind is Lexeme.NUMBER:
            return self._number(token)
        if token.kind is Lexeme.NAME:
            return self._name(token, depth)
        return node(TEXT, value=token.text) if token.kind is Lexeme.TEXT else symbol(token.text)

    def _refuse_negated_power(self, sign: Token, base: Node, exponent: Node) -> None:
        """Excel reads -x^2 as (-x)^2. Only an odd power is the same either way."""
        if exponent.op != NUMBER or exponent.value % 2 != 1:
            ours, excels = node("pow", base, exponent), node("pow", node("neg", base), exponent)
            of = "In Excel's text, a minus before a power"
            raise self._two_meanings(sign, f"-({text_of(ours)})", excels, of=of)

    def _prefixed(self, sign: Token, operand: Node, depth: int) -> Node:
        if sign.text != "√":
            return (
                operand if sign.text == "+" else node({"-": "neg", "~": "not"}[sign.text], operand)
            )
        token = self._next
        if _begins_factor(token) and not (token.gap or self._ahead(-1).is_sign(")", "]")):
            factor = self._expression(POWER, depth + 1)
            inside = node("sqrt", node("mul", operand, factor))
            raise self._two_meanings(token, inside, node("mul", node("sqrt", operand), factor))
        return node("sqrt", operand)

    def _number(self, token: Token) -> Node:
        if math.isinf(float(token.text)):
            raise self._error("The number is too large", token)
        value, unit = number(float(token.text)), self._next
        if unit.kind is not Lexeme.NAME or unit.gap or unit.text not in ("j", "J", "i"):
            return value
        if unit.text != "j" and (unit.text in self._scope or unit.text in self._calls.plain_names):
            return value
        self._at += 1
        return IMAGINARY_UNIT if value is ONE else node("mul", value, IMAGINARY_UNIT)

    def _name(self, token: Token, depth: int) -> Node:
        name = token.text
        exponent = self._power_of_function(token)
        bracket = self._next.is_sign("(") or (self._next.is_sign("[") and find_function(name))
        if bracket and not self._calls.is_factor(name, self._ahead(1)):
            call = self._calls.made(token, *self._arguments(name, depth))
            return call if exponent is None else node("pow", call, exponent)
        if "." not in name:
            return symbol(name)
        if constant := find_constant(name):
            return constant
        hint = "A name holds only letters, digits and _. Put any other column in backticks."
        raise self._error(f"Unknown name {quoted(name)}", token, hint)

    def _power_of_function(self, name: Token) -> Node | None:
        """Read the exponent of sin^2(x) or sin²(x), if one comes next."""
        if not self._next.is_sign("^"):
            return None
        shape = "".join(
            "9"
            if each.kind is Lexeme.NUMBER
            else each.text[:1]
            if each.kind is Lexeme.SIGN
            else "a"
            for each in self._tokens[self._at : self._at + 6]
        )
        found = re.match(r"\^(-?9|\(-?9\))(?=\()", shape)
        if not found or name.text == "pi" or not find_function(name.text):
            return None
        if "-" in found[0] or name.text == "gamma":
            hint = "Write an inverse by its name, as in asin(x), and a power as in sin(x)^2."
            raise self._error(f"This power of {name.text} has two meanings", name, hint)
        exponent = number(float(self._ahead(shape.index("9")).text))
        self._at += found.end()
        return exponent

    def _arguments(self, function: str, depth: int) -> tuple[list[Node], Token | None]:
        """The arguments of a call, and the first comma in it that may be a decimal mark."""
        opening, decimal = self._next, None
        self._at += 1
        self._open.append(opening.text)
        outer, args = self._conditions, list[Node]()
        while not (self._next.is_sign(")") and not args):
            self._conditions = function.lower() in ("and", "or") or (function == "IF" and not args)
            args.append(self._expression(OR, depth + 1))
            if self._is_decimal_comma():
                decimal = decimal or self._next
            if not self._accept(",", ";"):
                break
        self._conditions = outer
        self._close(opening)
        return args, decimal

    def _is_decimal_comma(self) -> bool:
        numbers = self._ahead(-1), self._ahead(1)
        whole = all(each.kind is Lexeme.NUMBER and "." not in each.text for each in numbers)
        return whole and self._next.is_sign(",") and not (self._next.gap or numbers[1].gap)

    def _close(self, opening: Token) -> None:
        closing = _CLOSING[self._open.pop()]
        if self._next.kind is Lexeme.END:
            raise self._error(
                "The bracket is never closed", opening, f"Add the missing '{closing}'."
            )
        if not self._accept(closing):
            raise self._unexpected(f"'{closing}'")

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        if token.kind is Lexeme.END:
            return self._error(f"Expected {wanted}, but the expression ends", token)
        if self._at and self._is_decimal_comma():
            return self._calls.decimal_comma(token)
        hint = "To multiply, write *." if token.kind is Lexeme.NUMBER else ""
        if token.is_sign("!"):
            hint = "The factorial of x is gamma(x + 1)."
        elif token.is_sign("="):
            hint = "To compare, write ==. Put each statement on a line of its own."
        return self._error(f"Expected {wanted}, but found {quoted(token.text)}", token, hint)

    def _two_meanings(
        self, token: Token, *meanings: Node | str, of: str = "The product with no *"
    ) -> InputError:
        both = " or ".join(quoted(m if isinstance(m, str) else text_of(m)) for m in meanings)
        hint = f"It may mean {both}. Write the one that you mean."
        return self._error(f"{of} has two meanings", token, hint)

    def _error(self, problem: str, token: Token, hint: str = "") -> InputError:
        return self._source.error(problem, token.position, hint)


def _begins_factor(token: Token, *, numbers: bool = False) -> bool:
    """Say whether a token can begin a factor of a product with no sign.

    A number cannot follow another factor with no sign: `x 2` is more likely a lost power.
    """
    if token.kind is Lexeme.NUMBER:
        return numbers
    return token.is_sign("(", "[", "√") or (token.kind in NAMES and not is_operator(token))

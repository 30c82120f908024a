"""Tokens parted into statements, and a statement into its sides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from fitq.solver.expression.calls import Calls
from fitq.solver.expression.precedence import is_operator
from fitq.solver.expression.tokens import NAMES, Lexeme, Source, Token

_ASSIGNING = ("=", "~", "+=", "-=")


def split(tokens: Sequence[Token], calls: Calls) -> Iterator[list[Token]]:
    """Yield the tokens of each statement, closed by an end."""
    first = 0
    for at, depth in enumerate(depths(tokens)):
        token = tokens[at]
        parted = token.kind is Lexeme.END or (depth <= 0 and token.is_sign(";"))
        if parted or (depth <= 0 and token.gap == "\n" and _begins_anew(tokens, first, at, calls)):
            if at > first:
                yield [*tokens[first:at], _end(tokens[at - 1], token, calls.source)]
            first = at + parted


def _begins_anew(tokens: Sequence[Token], first: int, at: int, calls: Calls) -> bool:
    """A line goes on from the one before unless that is whole and this one could not follow."""
    so_far, token = tokens[first:at], tokens[at]
    if not so_far or not _ends_operand(so_far[-1]):
        return False
    if token.is_sign("+", "-"):
        end = next(n for n in range(at + 1, len(tokens)) if _ends_line(tokens[n]))
        line = tokens[at:end]
        named = len(so_far) > 1 and so_far[0].kind in NAMES and so_far[1].is_sign("=")
        if named and any(each[:2] == so_far[0][:2] for each in line):
            return True
        return _assignment(line) is not None and _assignment(so_far) is not None
    if token.is_sign("("):
        return not (so_far[-1].kind is Lexeme.NAME and calls.is_function(so_far[-1].text))
    return token.is_sign("[", "√") or not (token.kind is Lexeme.SIGN or is_operator(token))


def _ends_line(token: Token) -> bool:
    return token.kind is Lexeme.END or token.gap == "\n" or token.is_sign(";")


@dataclass(frozen=True)
class Part:
    """The tokens of a statement's sides, each closed by an end. There may be no left side."""

    left: list[Token]
    sign: str
    right: list[Token]
    position: int

    @classmethod
    def of(cls, tokens: Sequence[Token], *, arrows: bool) -> "Part":
        """`arrows` allows R's `u <- value`, which elsewhere is a comparison."""
        position = tokens[0].position
        signs = [each.text + each.gap for each in tokens[1:3]]
        if arrows and signs == ["< ", "-"] and tokens[0].kind in NAMES and tokens[3].gap:
            at, width, sign = 1, 2, "="
        elif (found := _assignment(tokens)) is not None:
            at, width, sign = found, 1, tokens[found].text.replace("~", "=")
        else:
            return cls([], "", list(tokens), position)
        left = [*tokens[:at], Token(Lexeme.END, "", tokens[at].position)]
        return cls(left if at or sign != "=" else [], sign, list(tokens[at + width :]), position)

    def right_side(self) -> "Part":
        return replace(self, left=[])


def depths(tokens: Sequence[Token]) -> list[int]:
    """The number of brackets that are open before each token."""
    steps = (each.is_sign("(", "[") - each.is_sign(")", "]") for each in tokens[:-1])
    return list(accumulate(steps, initial=0))


def _assignment(tokens: Sequence[Token]) -> int | None:
    """The place of the sign that parts the sides. A ~ before an operand negates it instead."""
    for at, (token, depth) in enumerate(zip(tokens, depths(tokens), strict=True)):
        parts = token.text != "~" or (at > 0 and _ends_operand(tokens[at - 1]))
        if depth == 0 and token.is_sign(*_ASSIGNING) and parts:
            return at
    return None


def _ends_operand(token: Token) -> bool:
    if token.kind is Lexeme.SIGN:
        return token.is_sign(")", "]") or (token.text == "|" and not token.gap)
    return not is_operator(token) and token.text != "not"


def _end(last: Token, following: Token, source: Source) -> Token:
    before = source.text[last.position : following.position].partition("\n")[0]
    return Token(Lexeme.END, "", last.position + len(before.rstrip()))

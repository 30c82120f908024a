"""What a name before a bracket means: a function, a model of the catalogue, or a factor."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_

from fitq.solver.errors import InputError
from fitq.solver.expression.functions import Dialect, Misuse, find_function, hint_for_unknown
from fitq.solver.expression.graph import CALL, NUMBER, SYMBOL, Node, leaves, node, symbol
from fitq.solver.expression.printer import text_of
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import Lexeme, Source, Token, hint_for_index
from fitq.solver.naming import quoted

Signatures = Mapping[str, Sequence[Sequence[str]]]
"""For each model that may be called, the names of its arguments at each of its sizes."""

_COEFFICIENT = re.compile(r"\w\d*|\w+_\w{1,3}|[A-Z]\w*max")
"""Names that are more often those of parameters than of functions."""


class Calls:
    """Makes the calls of one text."""

    def __init__(
        self, source: Source, scope: Scope, tokens: Sequence[Token], models: Signatures
    ) -> None:
        self.source, self.scope, self._models = source, scope, models
        self.dialect = Dialect.NONE if scope.accepted else _dialect(source, scope, tokens)
        self.plain_names = {
            token.text
            for (before, token), after in zip(
                pairwise([tokens[-1], *tokens]), tokens[1:], strict=False
            )
            if token.kind is Lexeme.NAME
            and not after.is_sign("(")
            and not (before.kind is Lexeme.NUMBER and token.text in ("i", "J") and not token.gap)
        }
        """The names that stand somewhere with no bracket after them."""
        self._semicolons = bool(re.search(r"\([^()]*;", source.text))
        """Whether semicolons part arguments, as they do where the comma is the decimal mark."""
        self.defined: dict[str, tuple[Node, ...]] = {}
        """The arguments with which a state or a named part may be written, as in A(t)."""

    def is_function(self, name: str) -> bool:
        return name.lower() in self._models or find_function(name) is not None

    def is_factor(self, name: str, following: Token) -> bool:
        """Whether `name(…)` is a product, since the name is known to stand for a number."""
        if name == "pi":
            return not following.is_sign(")")
        if self.is_function(name) or name in self.defined:
            return False
        if name in ("x", "X", "π") or name in self.scope.parameters:
            return True
        return name in self.plain_names and name not in self.scope.columns

    def made(self, token: Token, args: list[Node], decimal: Token | None) -> Node:
        """Make the node of a call.

        `decimal` is a comma between the arguments that may be meant as a decimal mark.
        """
        name = token.text
        if self.defined.get(name) == tuple(args):
            return symbol(name)
        try:
            function = find_function(name, args, self.dialect)
            if function is None:
                return self._model(token, args, decimal) or self._product(token, args)
            if decimal and self._may_be_decimal(len(args), function.fewest, function.most):
                raise self.decimal_comma(decimal)
            if not function.fewest <= len(args) <= function.most:
                wanted = function.most if len(args) > function.most else function.fewest
                problem = f"{name} takes {wanted} argument{'s' * (wanted != 1)}, not {len(args)},"
                raise self.source.error(problem, token.position)
            return function.make(*args)
        except Misuse as misuse:
            problem = f"{quoted(name)} cannot be read"
            raise self.source.error(problem, token.position, str(misuse)) from None

    def _may_be_decimal(self, count: int, fewest: int, most: int) -> bool:
        """Say whether a comma between arguments may be a decimal mark.

        min and max take any number of arguments, and their commas have always parted them.
        """
        return count > fewest and (most <= 3 or self._semicolons)

    def _model(self, token: Token, args: list[Node], decimal: Token | None) -> Node | None:
        name = token.text.lower()
        if name not in self._models:
            return None
        if any(len(signature) == len(args) for signature in self._models[name]):
            return node(CALL + name, *args)
        if decimal and len(args) > len(self._models[name][0]):
            raise self.decimal_comma(decimal)
        hint = f"Call it as {name}({', '.join(self._models[name][0])})."
        raise self.source.error(f"Wrong arguments for {name}", token.position, hint)

    def _product(self, token: Token, args: list[Node]) -> Node:
        """Read a call of an unknown name as a product, or else refuse it.

        No function is an argument of itself, so the N(1 - N/K) of a growth law is a product.
        """
        name = token.text
        if len(args) == 1 and name in leaves(args, SYMBOL):
            return node("mul", symbol(name), args[0])
        hint = hint_for_unknown(name, self._models)
        product = quoted(text_of(node("mul", symbol(name), args[0]))) if len(args) == 1 else ""
        if name in self.defined:
            own = ", ".join(map(text_of, self.defined[name]))
            hint = f"It can be used only as {name} or {name}({own}). To multiply, write *."
        elif product and name in self.scope.columns:
            hint = f"It may mean {product}, or the column at another x: interp({name}, …)."
        elif product and args[0].op == NUMBER and not hint:
            hint = hint_for_index(self.source.text)
        elif product and _COEFFICIENT.fullmatch(name):
            hint = f"If {name} is a parameter and not a function, write {product}. {hint}"
        hint = hint or "The manual's page on expressions lists the functions."
        raise self.source.error(f"Unknown function {quoted(name)}", token.position, hint)

    def decimal_comma(self, comma: Token) -> InputError:
        text, at = self.source.text, comma.position
        whole, part = re.split(r"\D", text[:at])[-1], re.split(r"\D", text[at + 1 :])[0]
        numbers = f"{whole}.{part}" + f" or {whole}{part}" * (len(part) == 3 and whole != "0")
        hint = f"It may mean the number {numbers}, or the two values {whole}, {part}."
        advice = "Write decimals with a point, and put a space after a comma that parts values."
        return self.source.error(f"{whole},{part} has two meanings", at, f"{hint} {advice}")


def _dialect(source: Source, scope: Scope, tokens: Sequence[Token]) -> Dialect:
    """Tell whose text this is, by spellings that only the other tool needs."""
    signs = {source.text[t.position : t.position + 2] for t in tokens if t.kind is Lexeme.SIGN}
    names = {each.text for each in tokens if each.kind is Lexeme.NAME}
    capitals = any(
        name.text.isupper() and after.is_sign("(") and find_function(name.text)
        for name, after in pairwise(tokens)
    )
    tens = any(base.text == "10" and after.is_sign("^") for base, after in pairwise(tokens))
    shown = {
        Dialect.EXCEL: tokens[0].is_sign("=") or (capitals and "**" not in signs),
        Dialect.PRISM: "X" in names and ("X" not in scope or ("Y" in names and tens)),
        Dialect.MATLAB: bool(signs & {".*", "./", ".^", "~="}),
        Dialect.PYTHON: any(name.lower().startswith(("np.", "numpy.", "sp.")) for name in names),
    }
    return reduce(or_, (each for each, found in shown.items() if found), Dialect.NONE)

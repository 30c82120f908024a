"""Parse a model's text into statements: equations, rates, initial values and doses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import accumulate

from fitq.solver.errors import InputError
from fitq.solver.expression.calls import Calls, Signatures
from fitq.solver.expression.functions import PI
from fitq.solver.expression.graph import (
    SYMBOL,
    UNKNOWN,
    Node,
    node,
    rebuild,
    rebuild_all,
    symbol,
    walk,
)
from fitq.solver.expression.precedence import Reader, is_operator
from fitq.solver.expression.printer import quote, text_of
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import NAMES, Lexeme, Source, Token, tokenize
from fitq.solver.limits import Limits
from fitq.solver.naming import quoted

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
    """Say whether the line at `at` begins a new statement.

    A line goes on from the one before unless that is whole and this one could not follow.
    """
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
class _Sides:
    """The tokens of a statement's sides, each closed by an end. There may be no left side."""

    left: list[Token]
    sign: str
    right: list[Token]
    position: int

    @classmethod
    def of(cls, tokens: Sequence[Token], *, arrows: bool) -> "_Sides":
        """Split a statement at its sign.

        `arrows` allows R's `u <- value`, which elsewhere is a comparison.
        """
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

    def right_side(self) -> "_Sides":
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


_DEEPEST = 250
"""Python's own stack sets a limit, whatever is configured."""


class Form(StrEnum):
    EQUATION = "equation"
    RATE = "rate"
    INITIAL = "initial value"
    DOSE = "dose"


@dataclass(frozen=True)
class Statement:
    """One statement of a model, in which names are still symbols.

    The left side of any form but an equation is the symbol of a state.
    """

    left: Node | None
    right: Node
    form: Form = Form.EQUATION
    argument: Node | None = None
    """The t of `dA/dt`, the 0 of `A(0)`, or the x of `f(x)`."""
    left_text: str = ""
    position: int = 0
    implied: bool = False
    """Whether a product in it is written with no sign."""

    @property
    def name(self) -> str | None:
        """The left side, if that is a single name."""
        return self.left.value if self.left is not None and self.left.op == SYMBOL else None

    @property
    def sides(self) -> list[Node]:
        return [self.right] if self.left is None else [self.left, self.right]

    def rebuilt(
        self, replacements: Mapping[Node, Node], build: Callable[..., Node] = node
    ) -> "Statement":
        *left, right = rebuild_all(self.sides, replacements, build)
        return replace(self, left=left[0] if left else None, right=right)

    def __str__(self) -> str:
        right = text_of(self.right)
        if self.left is None:
            return right
        left = text_of(self.left)
        if self.form is Form.RATE and self.argument:
            left = f"d{left}/d{quote(self.argument.value)}"
        elif self.form is Form.INITIAL and self.argument:
            left = f"{left}({text_of(self.argument)})"
        return f"{left} {'+=' if self.form is Form.DOSE else '='} {right}"


class Parser:
    """Reads one text, either as the statements of a model or as a single equation."""

    def __init__(self, source: Source, scope: Scope, limits: Limits, models: Signatures) -> None:
        if len(source.text) > limits.expression_length:
            most = limits.expression_length
            raise InputError(source.field, f"The expression is longer than {most:,} characters.")
        self._source, self._scope = source, scope
        self._deepest = min(limits.expression_depth, _DEEPEST)
        self._tokens = tokenize(source, scope)
        self._calls = Calls(source, scope, self._tokens, models)
        self._states: set[str] = set()

    def statements(self) -> list[Statement]:
        parts = [_Sides.of(tokens, arrows=True) for tokens in split(self._tokens, self._calls)]
        if not parts:
            raise InputError(self._source.field, "The model holds no formula, only comments.")
        for part in parts:
            if rate := self._rate(part.left):
                self._states.add(rate[0])
                self._calls.defined[rate[0]] = (symbol(rate[1]),)
        return [self._statement(part) for part in parts]

    def equation(self) -> Statement:
        """Read `right` or `left = right`, in which a line break is a space."""
        tokens = self._tokens
        if len(tokens) > 1 and tokens[-2].is_sign(";"):
            tokens = [*tokens[:-2], tokens[-1]]
        part = _Sides.of(tokens, arrows=False)
        if part.sign not in ("", "="):
            raise self._source.error(f"Unexpected {quoted(part.sign)}", part.left[-1].position)
        return self._equation(part)

    def condition(self) -> Node:
        return Reader(self._tokens, self._calls, self._deepest).read(condition=True)

    def _statement(self, part: _Sides) -> Statement:
        left, position = part.left, part.position
        if rate := self._rate(left):
            if part.sign != "=":
                raise self._source.error("A rate is given with =", position)
            whole = self._equation(part.right_side())
            right = node("neg", whole.right) if left[0].is_sign("-") else whole.right
            state, time = symbol(rate[0]), symbol(rate[1])
            return Statement(state, right, Form.RATE, time, "", position, whole.implied)
        if part.sign in ("+=", "-="):
            whole = self._equation(part)
            if whole.name is None:
                raise self._source.error("A dose is written as A += amount", position)
            right = node("neg", whole.right) if part.sign == "-=" else whole.right
            return replace(whole, form=Form.DOSE, right=right)
        if self._is_head(left):
            return self._headed(part)
        return self._equation(part)

    def _equation(self, part: _Sides) -> Statement:
        sides = [tokens for tokens in (part.left, part.right) if tokens]
        readers = [Reader(tokens, self._calls, self._deepest) for tokens in sides]
        *left, right = (reader.read() for reader in readers)
        typed = self._source.text[part.position : part.left[-1].position].strip() if left else ""
        implied = any(reader.implied for reader in readers)
        if solved := [each for each in walk([*left, right]) if each.op == "solve"]:
            named = left and left[0].op == SYMBOL and left[0] in walk(right.args[:1])
            if solved != [right] or not named:
                hint = "Give it a statement that names the unknown: u = solve(u + u^3 - x, 0, x)."
                raise self._source.error("solve has no unknown", part.position, hint)
            expression = rebuild(right.args[0], {left[0]: node(UNKNOWN, value=left[0].value)})
            right = node("solve", expression, *right.args[1:])
        return Statement(
            left[0] if left else None, right, Form.EQUATION, None, typed, part.position, implied
        )

    def _rate(self, left: Sequence[Token]) -> tuple[str, str] | None:
        """The state and the time of `dA/dt`. Where dA and dt are columns, that is their ratio."""
        tokens = [each for each in left[:-1] if not each.is_sign("(", ")", "[", "]")]
        tokens = tokens[1:] if tokens and tokens[0].is_sign("-") else tokens
        slash = next((n for n, each in enumerate(tokens) if each.is_sign("/")), 0)
        above, below = tokens[:slash], tokens[slash + 1 :]
        if [each.text for each in tokens[:2]] == ["d", "^"] or (slash and above[0].text == "d2"):
            hint = "Write it as two of the first order: dy/dt = v, and dv/dt = …."
            raise self._source.error("The derivative is of a higher order", left[0].position, hint)
        names = [self._differential(side) for side in (above, below)]
        if names[0] is None or names[1] is None:
            return None
        columns = self._scope.columns
        return None if {above[0].text, below[0].text} <= columns else (names[0], names[1])

    def _differential(self, tokens: Sequence[Token]) -> str | None:
        if not tokens or not all(each.kind in NAMES for each in tokens) or len(tokens) > 2:
            return None
        if len(tokens) == 2:
            bracketed = f"[{tokens[1].text}]"
            name = bracketed if bracketed in self._scope.columns else tokens[1].text
            return name if tokens[0].text == "d" else None
        word = tokens[0].text
        return word[1:] if word[0] == "d" and word[1:].isidentifier() else None

    def _is_head(self, left: Sequence[Token]) -> bool:
        """Whether it is `f(x)` or `A(0)`, and not a transform such as `log(y)`."""
        if len(left) < 4 or left[0].kind not in NAMES or not left[1].is_sign("("):
            return False
        if min(depths(left)[2:-1]) < 1 or not left[-2].is_sign(")"):
            return False
        name = left[0].text
        ambiguous = name.lower() in ("log", "sqr")
        return name in self._states or not (ambiguous or self._calls.is_function(name))

    def _headed(self, part: _Sides) -> Statement:
        head, inner = part.left[0], part.left[2:-2]
        names = [symbol(each.text) for each in inner[::2] if each.kind in NAMES]
        listed = len(inner) == 2 * len(names) - 1 and all(t.is_sign(",", ";") for t in inner[1::2])
        whole = replace(
            self._equation(part.right_side()), left=symbol(head.text), left_text=head.text
        )
        if listed and head.text not in self._states:
            if names[0].value in ("y", "Y"):
                self._equation(part)  # An unknown transform of y, which this refuses by name.
            self._calls.defined[head.text] = tuple(names)
            return replace(whole, argument=names[0])
        time = Reader([*inner, part.left[-1]], self._calls, self._deepest).read()
        return replace(whole, form=Form.INITIAL, argument=time)


_E = symbol("e")


def parse_statements(
    source: Source, scope: Scope, limits: Limits, models: Signatures
) -> list[Statement]:
    return _with_constants(Parser(source, scope, limits, models).statements(), scope)


def parse_equations(
    sources: Sequence[Source], scope: Scope, limits: Limits, models: Signatures
) -> list[Statement]:
    """Parse one `right` or `left = right` from each source. A name means the same in all."""
    equations = [Parser(each, scope, limits, models).equation() for each in sources]
    return _with_constants(equations, scope)


def parse_condition(source: Source, scope: Scope, limits: Limits, models: Signatures) -> Node:
    root = Parser(source, scope, limits, models).condition()
    return _with_constants([Statement(None, root)], scope)[0].right


def _with_constants(statements: list[Statement], scope: Scope) -> list[Statement]:
    """Read `π` as a constant, and `e` too if its every use is as the base of a power."""
    sides = [side for each in statements for side in each.sides]
    order = walk(sides)
    defined = {each.name for each in statements}
    constants = {}
    if symbol("π") in order and "π" not in scope and "π" not in defined:
        constants[symbol("π")] = PI
    uses = [(each.op, n) for each in order for n, arg in enumerate(each.args) if arg is _E]
    euler = set(uses) == {("pow", 0)} and "e" not in scope and _E not in sides
    if not (constants or euler):
        return statements

    def build(op: str, *args: Node) -> Node:
        return node("exp", args[1]) if euler and args[0] is _E else node(op, *args)

    return [each.rebuilt(constants, build) for each in statements]

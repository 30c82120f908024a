"""Text to statements and equations, with `e` and `π` read as constants where they are such."""

from collections.abc import Sequence

from fitq.solver.expression.calls import Signatures
from fitq.solver.expression.functions import PI
from fitq.solver.expression.graph import Node, node, symbol, walk
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.statements import Parser, Statement
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits

_E = symbol("e")


def parse_statements(
    source: Source, scope: Scope, limits: Limits, models: Signatures
) -> list[Statement]:
    return _with_constants(Parser(source, scope, limits, models).statements(), scope)


def parse_equations(
    sources: Sequence[Source], scope: Scope, limits: Limits, models: Signatures
) -> list[Statement]:
    """Each source holds `right` or `left = right`, and a name means the same in all."""
    equations = [Parser(each, scope, limits, models).equation() for each in sources]
    return _with_constants(equations, scope)


def parse_condition(source: Source, scope: Scope, limits: Limits, models: Signatures) -> Node:
    root = Parser(source, scope, limits, models).condition()
    return _with_constants([Statement(None, root)], scope)[0].right


def _with_constants(statements: list[Statement], scope: Scope) -> list[Statement]:
    """`e` is Euler's number only if its every use is as the base of a power."""
    if scope.literal:
        return statements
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

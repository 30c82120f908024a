"""Ties and derived values, which are expressions of parameters alone."""

import re
from collections.abc import Collection

from fitq.solver.catalogue.calls import SIGNATURES
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.graph import Node, graph_from_json, graph_to_json
from fitq.solver.expression.parser import parse_equations
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits
from fitq.solver.problem.binding import Binding
from fitq.solver.problem.substitution import Substitution, real_only, refuse_tables
from fitq.solver.request import Request

_LABELLED = re.compile(r"\b[^\W\d]\w*\[[^\[\]]+\]")
"""A parameter of one group, such as `ec50[A]`."""


def read_formula(request: Request, binding: Binding, text: str, field: str) -> Node:
    """Give the graph of a tie or a derived value, in which every name is a parameter."""

    def read() -> Node:
        grouped = (binding.roles.group or request.replicates) and "`" not in text
        spelt = _LABELLED.sub(r"`\g<0>`", text) if grouped else text
        known: Collection[str] = [*binding.parameters, *request.parameters, *request.derived]
        scope = Scope.of([spelt], (), known)
        return _formula(Source(spelt, field), scope, request.limits)

    key = f"{binding.field} {field}"
    return request.resolution.resolve(key, read, graph_to_json, graph_from_json)


@cached
def _formula(source: Source, scope: Scope, limits: Limits) -> Node:
    equation = parse_equations([source], scope, limits, SIGNATURES)[0]
    if equation.left is not None:
        raise InputError(source.field, "Give an expression of the parameters, with no left side.")
    root = Substitution({}, source.field)(equation.right)
    refuse_tables([root], source.field, "an expression of the parameters")
    return real_only(root, source.field, "An expression of the parameters")

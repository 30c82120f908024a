"""Catalogue models as functions of the expression language."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, cast

from fitq.solver.catalogue import CATALOGUE, sized
from fitq.solver.catalogue.definition import NamedModel, Series
from fitq.solver.expression.graph import CALL, Node, node, rebuild, root_of, symbol
from fitq.solver.expression.parser import Statement, parse_statements
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits


class _Signatures(Mapping[str, Sequence[Sequence[str]]]):
    """The arguments of each model that may be called, at each of its sizes.

    Builds the sizes of a series only when it is called, which keeps the import quick.
    """

    def __getitem__(self, name: str) -> Sequence[Sequence[str]]:
        return [model.arguments for model in sizes_of(name)]

    def __contains__(self, name: object) -> bool:
        return name in CATALOGUE and sized(name).callable

    def __iter__(self) -> Iterator[str]:
        return (name for name in CATALOGUE if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


SIGNATURES = _Signatures()
_MEASURES: dict[str, Sequence[Sequence[str]]] = {
    "curve": [["x"]],
    "area": [["a", "b"]],
    "peak_at": [["a", "b"]],
    "crossing": [["level", "a", "b"]],
}
WITH_MEASURES: Mapping[str, Sequence[Sequence[str]]] = ChainMap(_MEASURES, cast(Any, SIGNATURES))
"""What a derived value may call: the models, and the measures of the fitted curve."""


def sizes_of(name: str) -> list[NamedModel]:
    """The model at each of its sizes, with the default first."""
    entry = CATALOGUE[name]
    return [
        sized(name, size) for size in (None, *(entry.sizes if isinstance(entry, Series) else ()))
    ]


@cache
def statements_of(text: str) -> Sequence[Statement]:
    """Read an expression of the catalogue's own, of which there are only so many."""
    return parse_statements(Source(text, "model"), Scope(), Limits(), WITH_MEASURES)


def called_model(call: Node) -> NamedModel:
    """Give the model that a call names.

    A call of a series takes its size from the number of arguments.
    """
    sizes = sizes_of(call.op.removeprefix(CALL))
    return next(model for model in sizes if len(model.arguments) == len(call.args))


def expanding(op: str, *args: Node) -> Node:
    """Make a node as `node` does, except that a call is replaced by its model's formula."""
    call = root_of(*args) if op == "solve" else node(op, *args)
    if not op.startswith(CALL) or op.removeprefix(CALL) in _MEASURES:
        return call
    model = called_model(call)
    meanings = dict(zip(map(symbol, model.arguments), args, strict=True))
    return rebuild(statements_of(model.expression)[-1].right, meanings, expanding)

"""What a catalogue model lends to an expression that calls it: guesses, bounds, derived values."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import spread
from fitq.solver.catalogue import CATALOGUE
from fitq.solver.catalogue.calls import called_model, expanding, sizes_of, statements_of
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.expression.complex_parts import complex_nodes
from fitq.solver.expression.functions import PI
from fitq.solver.expression.graph import (
    CALL,
    INFINITY,
    ONE,
    PARAMETER,
    VARIABLE,
    Node,
    node,
    parameter,
    rebuild,
    symbol,
    walk,
)
from fitq.solver.expression.structure import is_affine
from fitq.solver.model import DataSummary
from fitq.solver.problem.substitution import Substitution

_MOST_ROWS = 20_000
_VARYING = node(VARIABLE, value="")
"""Stands for a factor that is not one real number."""
_SUFFIX = re.compile(r"(?:\d+|_\w+)$")


@dataclass(frozen=True)
class Guide:
    """A model whose guesses suit an expression, and what the expression calls its parameters."""

    name: str
    column: str
    parameters: tuple[str, ...]
    """Those that the call gives as anything but a plain name are empty."""

    @property
    def model(self) -> NamedModel | None:
        sizes = sizes_of(self.name) if self.name in CATALOGUE else []
        return next((m for m in sizes if len(m.parameters) == len(self.parameters)), None)

    def __call__(self, summary: DataSummary) -> list[dict[str, float]]:
        """Guess from the data, and from what is left of them above a line through their ends."""
        if summary.response is None or (model := self.model) is None:
            return []
        x = summary.variables[self.column]
        order = np.argsort(x, kind="stable")[spread(len(x), _MOST_ROWS)]
        x, y, end = x[order], summary.response[order], max(len(order) // 20, 1)
        ends = np.median([[each[:end], each[-end:]] for each in (x, y)], axis=2)
        names = dict(zip((each.name for each in model.parameters), self.parameters, strict=False))
        return [
            {names[name]: value for name, value in start.items() if names.get(name)}
            for signal in (y - np.interp(x, ends[0], ends[1]), y)
            for start in model.guess(x, signal)
        ]


def guide_for(root: Node, bound: Substitution) -> Guide | None:
    """Find the guide, if the calls that have guesses are one, or several that make up a series."""
    calls = [each for each in walk([root]) if each.op.startswith(CALL)]
    calls = [each for each in calls if called_model(each).estimate is not None]
    if len({(each.op, each.args[0], len(each.args)) for each in calls}) != 1:
        return None
    model, variable = called_model(calls[0]), bound(calls[0].args[0])
    args = bound.each([arg for each in calls for arg in each.args[1:]])
    names = tuple(arg.value if arg.op == PARAMETER else "" for arg in args)
    if variable.op != VARIABLE or len(model.variables) > 1:
        return None
    guide = Guide(model.name + "s" * (len(calls) > 1), variable.value, names)
    return guide if guide.model else None


def bounds_of_calls(roots: Sequence[Node], bound: Substitution) -> dict[str, tuple[float, float]]:
    """Give the bounds of the parameters that stand alone as arguments of calls."""
    bounds: dict[str, tuple[float, float]] = {}
    for call in (each for each in walk(roots) if each.op.startswith(CALL)):
        model = called_model(call)
        for own, arg in zip(model.parameters, call.args[len(model.variables) :], strict=True):
            if not arg.args and (leaf := bound(arg)).op == PARAMETER:
                low, high = bounds.get(leaf.value, (-math.inf, math.inf))
                bounds[leaf.value] = max(low, own.min), min(high, own.max)
    return bounds


def reported_by(
    model: NamedModel, arguments: Mapping[str, Node]
) -> tuple[dict[str, Node], list[str]]:
    """Give a model's derived values for these values of its parameters, and its potencies."""
    known = {symbol(name): root for name, root in {"pi": PI, "inf": INFINITY, **arguments}.items()}
    derived = {}
    for each in model.derived:
        root = rebuild(statements_of(each.expression)[0].right, known, expanding)
        known[symbol(each.name)] = derived[each.name] = root
    return derived, list(model.potencies)


def reported_by_calls(
    roots: Sequence[Node], bound: Substitution
) -> tuple[dict[str, Node], list[str]]:
    """Give the derived values of each catalogue model that is called, and the potencies."""
    calls = list(_calls(roots, bound))
    names = [each.name for model, _, _ in calls for each in model.derived]
    alone = len(set(names)) == len(names)
    suffixes = [_suffix(arguments) for _, arguments, _ in calls]
    if not alone and len(set(suffixes) - {""}) < len(calls):
        suffixes = [str(count) for count in range(1, len(calls) + 1)]
    derived, potencies = {}, []
    for (model, arguments, factor), suffix in zip(calls, suffixes, strict=True):
        amplitudes = () if factor is ONE else _amplitudes(model)
        scaled = {name: node("mul", factor, arguments[name]) for name in amplitudes}
        own, potent = reported_by(model, arguments | scaled)
        for name, root in own.items():
            if root.varies:  # A peak times a function of x has a width, but no area of its own.
                continue
            full = name if alone else name + "_" * (name[-1] + suffix[0]).isdigit() + suffix
            derived[full] = root
            potencies += [full] * (name in potent)
        given = (arguments[name] for name in potent if name in arguments)
        potencies += [leaf.value for leaf in given if leaf.op == PARAMETER]
    return derived, potencies


def _calls(
    roots: Sequence[Node], bound: Substitution
) -> Iterator[tuple[NamedModel, dict[str, Node], Node]]:
    """Yield each call that has derived values, with its parameters and the factor before it.

    Its parameters must be real, and alike in all rows.
    """
    order = walk(roots)
    calls = [each for each in order if each.op.startswith(CALL)]
    if not calls:
        return
    factors = _factors(roots, order)
    given = [each for call in calls for each in (*call.args, factors[call])]
    meanings = dict(zip(given, bound.each(given), strict=True))
    unreal = complex_nodes(meanings.values())
    for call in calls if unreal.isdisjoint(meanings[a] for c in calls for a in c.args) else ():
        model, factor = called_model(call), meanings[factors[call]]
        args = [meanings[arg] for arg in call.args[len(model.variables) :]]
        if model.derived and not any(arg.varies for arg in args):
            names = (each.name for each in model.parameters)
            yield (
                model,
                dict(zip(names, args, strict=True)),
                _VARYING if factor in unreal else factor,
            )


def _factors(roots: Sequence[Node], order: list[Node]) -> dict[Node, Node]:
    """Find what multiplies each node, out to the nearest function. Signs are left out."""
    factors = dict.fromkeys(roots, ONE)
    for each in reversed(order):
        outer = factors[each]
        for place, arg in enumerate(each.args):
            if each.op == "mul" or (each.op, place) == ("div", 0):
                factor = node(each.op, outer, each.args[1 - place])
            elif each.op in ("add", "sub", "neg") or (each.op, place) == ("convolve", 0):
                factor = outer
            else:
                factor = _VARYING if each.op == "where" else ONE
            factors[arg] = factor if factors.get(arg, factor) is factor else _VARYING
    return factors


def _amplitudes(model: NamedModel) -> frozenset[str]:
    """Name the parameters that scale a model: those in which it is linear, all at once."""
    names = [each.name for each in model.parameters]
    leaves = {symbol(name): parameter(name) for name in names}
    order = walk([rebuild(statements_of(model.expression)[-1].right, leaves, expanding)])
    found = frozenset[str]()
    for name in names:
        found |= {name} if is_affine(order, found | {name}) else set()
    return found


def _suffix(arguments: Mapping[str, Node]) -> str:
    """The 2 of h2, c2 and s2, or the _left of h_left and c_left."""
    names = {name for root in arguments.values() for name in root.parameters}
    found = {match[0] for name in names if (match := _SUFFIX.search(name))}
    return found.pop() if len(found) == 1 else ""

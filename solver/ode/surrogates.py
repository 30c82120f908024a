"""Easier problems whose minima lie near those of a system's, for the search to begin on.

The cost of an oscillator has a local minimum for every way of slipping a cycle. Two things remove
them. Over a short stretch of time there is no cycle to slip. And if each measurement pulls its
state some of the way toward itself, the solution stays in step with the data whatever the
parameters, and the residuals say only how well the rates carry it from one row to the next.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.expression.graph import STATE, Node, leaves, node, number, variable
from fitq.solver.expression.system import Dose
from fitq.solver.model import Block
from fitq.solver.ode.draws import ANTILOGS, is_positive
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.model import SystemModel, model_of
from fitq.solver.ode.system import system_of

ROUGH = Accuracy(1e-5, 500)
"""Wild parameters make a system spin, and are cut short here."""

_MOST_ROWS = 400
_PULL = " pull"
"""The names of the columns that are added begin with a space, so as not to be those of the data."""


def thinned(blocks: Sequence[Block]) -> list[Block]:
    """The blocks of one curve with a few hundred rows at most, the earliest of them all kept."""
    each = max(_MOST_ROWS // len({block.group for block in blocks}), 20)
    return [b if b.size <= each else b.select(slice(None), _spread(b, each)) for b in blocks]


def _spread(block: Block, count: int) -> Indices:
    steps = (np.geomspace(1, block.size, count // 8) - 1, np.linspace(0, block.size - 1, count))
    return np.argsort(_times(block), kind="stable")[np.unique(np.hstack(steps).astype(np.intp))]


def surrogate(
    blocks: Sequence[Block], share: float, pull: float, accuracy: Accuracy
) -> list[Block]:
    """The earliest `share` of each block's rows.

    Each measurement closes the share `pull` of the gap between itself and its state.
    """
    early = [
        block.select(slice(None), np.argsort(_times(block))[: max(round(share * block.size), 3)])
        for block in blocks
    ]
    groups = groupby(early, key=lambda block: block.group)
    return [block for _, group in groups for block in _of_group(list(group), pull, accuracy)]


def can_be_pulled(blocks: Sequence[Block]) -> bool:
    return any(_solved(model_in(block).root, variable(_PULL)) for block in blocks)


def model_in(block: Block) -> SystemModel:
    assert isinstance(block.model, SystemModel)
    return block.model


def _times(block: Block) -> Floats:
    return np.asarray(block.variables[model_in(block).dynamics.time][0])


def _of_group(blocks: Sequence[Block], pull: float, accuracy: Accuracy) -> list[Block]:
    dynamics = model_in(blocks[0]).dynamics
    times = np.unique(np.hstack([_times(block) for block in blocks]))
    added, doses = {dynamics.time: times}, list(dynamics.doses)
    for block in blocks if pull else ():
        name = f" measured {block.output}"
        if solved := _solved(model_in(block).root, variable(name)):
            seen, value = solved
            doses.append(Dose(seen.value, node("mul", variable(_PULL), node("sub", value, seen))))
            added |= {name: _means(block, times), _PULL: np.full(len(times), pull)}
    system = system_of(replace(dynamics, doses=tuple(doses)))
    context = _extended(blocks[0].context, dynamics.time, added)
    return [
        replace(block, model=model_of(system, model_in(block).root, accuracy), context=context)
        for block in blocks
    ]


def _means(block: Block, times: Floats) -> Floats:
    """The mean measurement at each time. Noise must not pull a positive state below zero."""
    assert block.response is not None
    y, places = block.response[0], np.searchsorted(times, _times(block))
    if is_positive(y) and model_in(block).root.op == STATE:
        y = np.abs(y)
    return np.bincount(places, y, len(times)) / np.bincount(places, minlength=len(times))


def _extended(
    context: Mapping[str, Floats], time: str, added: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The rows that hold the start, a dose or an input, as far as needed, and then those added."""
    times = context[time][0]
    kept = np.arange(len(times)) == np.nanargmin(times)
    for name, column in context.items():
        if name != time:
            known = ~np.isnan(column[0] + times)
            last = times[known & (times >= added[time][-1])].min(initial=np.inf)
            kept |= known & (times <= last)
    old = {name: column[0, kept] for name, column in context.items()}
    before, after = np.full(np.count_nonzero(kept), np.nan), np.full(len(added[time]), np.nan)
    return {
        name: np.append(old.get(name, before), added.get(name, after))[None]
        for name in {*old, *added}
    }


def _solved(root: Node, value: Node) -> tuple[Node, Node] | None:
    """The one state in a response, and what it is when the response has this value."""
    while root.op != STATE:
        moving = [arg for arg in root.args if leaves([arg], STATE)]
        others = [arg for arg in root.args if arg not in moving]
        if len(moving) != 1 or any(arg.varies for arg in others):
            return None
        first, other = moving[0] is root.args[0], others[0] if others else root
        match root.op:
            case "add" | "mul":
                value = node("sub" if root.op == "add" else "div", value, other)
            case "sub" | "div" if first:
                value = node("add" if root.op == "sub" else "mul", value, other)
            case "sub" | "div":
                value = node(root.op, other, value)
            case "neg":
                value = node("neg", value)
            case op if op in ANTILOGS:
                value = node("pow", number(ANTILOGS[op]), value)
            case _:
                return None
        root = moving[0]
    return root, value

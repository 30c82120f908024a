"""Curves of like length, packed into the rectangular arrays that the engine takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.batch.plan import BatchPlan
from solver.problem.design import Sample
from solver.problem.problem import Problem
from solver.problem.screening import screen

_MOST_CURVES = 4096
_MOST_VALUES = 1 << 19
_UNLIKE = 1.5
"""The longest curve of a chunk is at most this many times as long as the shortest."""


class Chunk(NamedTuple):
    curves: Indices
    problem: Problem
    lost_rows: Mask


def chunks(plan: BatchPlan, start: int, stop: int) -> Iterator[Chunk]:
    """All the curves of this range that can be fitted."""
    binding, size = plan.design.binding, len(plan.design.layout.names)
    lengths = plan.curves.lengths[start:stop]
    for group in _alike(lengths, size):
        curves = start + group
        columns, absent = plan.curves.cells(curves)
        shape = (len(curves), int(lengths[group].max()))
        ended = {} if absent is None else {"": absent}
        found = screen(columns, binding, plan.design.options.weighting, ended)
        usable = np.broadcast_to(True if found.usable is None else found.usable, shape)
        counts = np.full(len(curves), shape[1]) if found.usable is None else usable.sum(axis=1)
        lost = counts < shape[1] - (0 if absent is None else absent.sum(axis=1))
        sound = counts * len(binding.responses) >= size
        for fault in found.faults:
            sound &= ~fault.cells.any(axis=1)
        whole = Sample(
            {n: columns[n] for n in binding.variables},
            found.response,
            found.root_weight,
            shape[1],
        )
        good = np.flatnonzero(sound)
        for part in _alike(counts[good], size):
            chosen = good[part]
            sample = _packed(
                whole, chosen, None if found.usable is None else usable[chosen], counts[chosen]
            )
            yield Chunk(curves[chosen], plan.design.problem([sample], counts[chosen]), lost[chosen])


def _alike(lengths: Indices, parameters: int) -> Iterator[Indices]:
    order = np.argsort(lengths, kind="stable")
    ascending = lengths[order]
    first = 0
    while first < len(order):
        last = int(ascending.searchsorted(_UNLIKE * ascending[first], "right"))
        room = min(_MOST_VALUES // max(int(ascending[last - 1]), parameters**2), _MOST_CURVES)
        for part in np.array_split(order[first:last], -((first - last) // max(room, 1))):
            yield np.sort(part)
        first = last


def _packed(whole: Sample, curves: Indices, usable: Mask | None, counts: Indices) -> Sample:
    """Usable rows first. A shorter curve is padded with its last row, at no weight."""
    rows, padding = None, None
    if usable is not None:
        places = np.arange(counts.max())
        order = np.argsort(~usable, axis=1, kind="stable")
        rows = np.take_along_axis(order, np.minimum(places, counts[:, None] - 1), axis=1)
        padding = places >= counts[:, None] if counts.min() < len(places) else None

    def pack(column: Floats) -> Floats:
        if rows is not None:
            return column[0, rows] if len(column) == 1 else column[curves[:, None], rows]
        return column if len(column) in (1, len(curves)) else column[curves]

    def shared(column: Floats) -> Floats:
        same = len(column) > 1 and (column[0] == column[-1]).all() and (column == column[0]).all()
        return column[:1] if same else column

    weight = None if whole.root_weight is None else pack(whole.root_weight)
    if padding is not None:
        weight = np.where(padding, 0.0, 1.0 if weight is None else weight)
    response = None if whole.response is None else pack(whole.response)
    if response is not None and len(response) < len(curves):
        response = response.repeat(len(curves), axis=0)
    variables = {name: shared(pack(column)) for name, column in whole.variables.items()}
    return Sample(
        variables, response, None if weight is None else shared(weight), int(counts.max())
    )

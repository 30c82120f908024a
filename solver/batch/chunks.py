"""Curves of like length, packed into the rectangular arrays that the engine takes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.model import Block
from fitq.solver.noise import NORMAL
from fitq.solver.problem.problem import Problem

_MOST_VALUES = 1 << 19
_MOST_VALUES_IF_PLAIN = 1 << 21
"""Plain least squares holds nothing of the size of the data but the residuals."""
_UNLIKE = 1.5
"""The longest curve of a chunk is at most this many times as long as the shortest."""


class Chunk(NamedTuple):
    curves: Indices
    problem: Problem
    lost_rows: Mask


def chunks(plan: BatchPlan, start: int, stop: int) -> Iterator[Chunk]:
    """Yield all the curves of this range that can be fitted. No chunk spans two parts."""
    for ends in pairwise([start, *(edge for edge in plan.edges if start < edge < stop), stop]):
        yield from chunks_of(plan, np.arange(*ends))


def chunks_of(plan: BatchPlan, wanted: Indices) -> Iterator[Chunk]:
    lengths = plan.series[0].lengths[wanted]
    size, outputs = len(plan.layout.names), range(len(plan.model.responses))
    options = plan.options
    plain = plan.noise is NORMAL and (options.loss, options.jacobian) == ("linear", "exact")
    most = _MOST_VALUES_IF_PLAIN if plain else _MOST_VALUES
    alike = partial(_alike, most_curves=_MOST_VALUES // size**2, most_values=most)
    for group in alike(lengths * len(plan.series) * len(outputs)):
        curves = wanted[group]
        series = [each.cells(curves) for each in plan.series]
        found = [plan.screened(series, int(lengths[group].max()), 0, n, {}) for n in outputs]
        counts = np.empty((len(found), len(curves)), dtype=np.intp)
        lost, sound = np.zeros(len(curves), dtype=bool), ~np.isin(curves, list(plan.unreadable))
        hidden = np.zeros(len(curves), dtype=np.intp)
        for output, (block, usable, screenings) in enumerate(found):
            if block.censored is not None:
                hidden += np.count_nonzero(block.censored * (True if usable is None else usable), 1)
            counts[output] = block.size if usable is None else usable.sum(axis=1)
            for screening in screenings:
                for cells in screening.dropped.values():
                    lost |= cells.any(axis=1)
                for fault in screening.faults:
                    sound &= ~fault.flaw.cells.any(axis=1)
        totals = counts.sum(axis=0)
        good = np.flatnonzero(sound & (totals >= plan.fewest_values) & counts.all(axis=0))
        # A curve with nothing censored is fitted as it would be alone.
        sets = [good[hidden[good] == 0], good[(hidden[good] > 0) & (totals - hidden > size)[good]]]
        for chosen in (each[part] for each in sets for part in alike(totals[each])):
            blocks = [
                _packed(block, chosen, usable, own[chosen])
                for (block, usable, _), own in zip(found, counts, strict=True)
            ]
            problem = plan.problem_of(blocks, totals[chosen])
            if plan.starts is not None:
                problem = replace(problem, starts=plan.starts[curves[chosen]])
            yield Chunk(curves[chosen], problem, lost[chosen])


def _alike(lengths: Indices, most_curves: int, most_values: int) -> Iterator[Indices]:
    order = np.argsort(lengths, kind="stable")
    ascending = lengths[order]
    first = 0
    while first < len(order):
        last = int(ascending.searchsorted(_UNLIKE * ascending[first], "right"))
        longest = max(int(ascending[last - 1]), 1)
        room = min(most_values // longest, most_curves)
        parts = -((first - last) // max(room, 1))
        if 1 < parts < last - first:  # An odd chunk would leave half of the threads idle.
            parts += parts % 2
        for part in np.array_split(order[first:last], parts):
            yield np.sort(part, kind="stable")
        first = last


def _packed(whole: Block, curves: Indices, usable: Mask | None, counts: Indices) -> Block:
    """Put the usable rows first. A shorter curve is padded with its last row, at no weight."""
    rows, padding = None, None
    if usable is not None:
        places = np.arange(counts.max())
        order = np.argsort(~(usable if len(usable) == 1 else usable[curves]), axis=1, kind="stable")
        rows = np.take_along_axis(order, np.minimum(places, counts[:, None] - 1), axis=1)
        padding = places >= counts[:, None] if counts.min() < len(places) else None

    def chosen(column: Floats) -> Floats:
        return column if len(column) in (1, len(curves)) else column[curves]

    def pack(column: Floats) -> Floats:
        if rows is None:
            return chosen(column)
        return column[0, rows] if len(column) == 1 else column[curves[:, None], rows]

    weight = None if whole.root_weight is None else pack(whole.root_weight)
    if padding is not None:
        weight = np.where(padding, 0.0, 1.0 if weight is None else weight)
    response = None if whole.response is None else pack(whole.response)
    if response is not None and len(response) < len(curves):
        response = response.repeat(len(curves), axis=0)
    return replace(
        whole,
        size=int(counts.max()),
        variables={name: _shared(pack(column)) for name, column in whole.variables.items()},
        response=response,
        root_weight=None if weight is None else _shared(weight),
        context={name: _shared(chosen(column)) for name, column in whole.context.items()},
        sigma_x=None if whole.sigma_x is None else _shared(pack(whole.sigma_x)),
        censored=None if whole.censored is None else pack(whole.censored),
        labels={name: _shared(pack(column)) for name, column in whole.labels.items()},
    )


def _shared(column: Floats) -> Floats:
    """Keep one row of a column that is the same in every curve."""
    alike = len(column) > 1 and np.array_equal(column[0], column[-1], equal_nan=True)
    if alike and ((column == column[0]) | (np.isnan(column[0]) & np.isnan(column))).all():
        return column[:1]
    return column

"""How the rows of fitted curves fall into series along x, and into separate experiments."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, some
from fitq.solver.model import Block
from fitq.solver.problem.problem import Problem

_SHORTEST_RUN = 3
_MOST_CLUSTERS = 1000
"""More experiments are pooled into this many, which leaves their errors valid."""


class Series(NamedTuple):
    """Some curves whose rows are laid out alike: series by series, each in the order of x.

    A series is one response of one experiment. Rows that pad a curve are left out.
    """

    curves: Indices
    order: Indices | None
    """The positions of the rows as (1 or curves, rows), or `None` if they stand in order."""
    spans: list[slice]
    """Where each series lies in that order."""
    blocks: list[Block]
    """The block that each series is a part of."""
    clusterings: list[Indices]
    """Each way to sort the rows into experiments, as a number for each row, or −1 for padding."""

    def arranged(self, values: Floats) -> Floats:
        """Put the last axis of these curves' values in order."""
        return arranged(values, self.order)

    def restored(self, values: Floats, rows: int, padding: float) -> Floats:
        """Undo `arranged`, for curves that have so many rows with their padding."""
        if self.order is None:
            return values
        standing = np.full((*values.shape[:-1], rows), padding)
        order = self.order if values.ndim == 2 else self.order[:, None]
        np.put_along_axis(standing, np.broadcast_to(order, values.shape), values, axis=-1)
        return standing

    def by_row(self, values: list[int]) -> Indices:
        """Repeat one value of each series for all its rows."""
        return np.repeat(values, [span.stop - span.start for span in self.spans])

    def take(self, members: Indices | slice) -> "Series":
        order = self.order if self.order is None or len(self.order) == 1 else self.order[members]
        return self._replace(curves=self.curves[members], order=order)


def series_of(problem: Problem) -> Iterator[Series]:
    """Sort a problem's curves by their layout, which most batches have just one of."""
    if not problem.noise.independent:  # Its whole covariance was stated.
        return
    blocks, spans = list(problem.objective.blocks), problem.objective.spans
    padded = some(problem.counts < problem.objective.rows)
    names = list(blocks[0].variables)
    rising = len(names) != 1 or all(block.rises(names[0]) for block in blocks)
    if rising and not padded and not any(block.labels for block in blocks):
        yield Series(problem.curves, None, spans, blocks, [])
        return
    owners = np.repeat(np.arange(len(blocks)), [block.size for block in blocks])
    weights = joined(blocks, [1.0 if b.root_weight is None else b.root_weight for b in blocks])
    labels = sorted({name for block in blocks for name in block.labels}, reverse=True)
    keys = [joined(blocks, [block.labels.get(name, -1.0) for block in blocks]) for name in labels]
    places = np.arange(float(len(owners)))[None]
    if not rising:
        places = joined(blocks, [block.variables[names[0]] for block in blocks])
        if "replicate" not in labels:
            keys.insert(0, joined(blocks, [_runs(block, names[0]) for block in blocks]))
    keys = [key - key.min(axis=1, keepdims=True) for key in keys]
    layouts = np.stack(
        np.broadcast_arrays((weights > 0)[: len(weights) if padded else 1], *keys), 1
    )
    for layout, curves in _alike(layouts, problem.curves):
        rows = np.flatnonzero(layout[0])
        within = np.diff(owners[rows]) == 0  # A label that only tells the groups apart is no news.
        numbered = [
            np.where(layout[0], np.unique(key, return_inverse=True)[1] % _MOST_CLUSTERS, -1)
            for key in layout[1:]
            if np.diff(key[rows])[within].any()
        ]
        series = (owners * _MOST_CLUSTERS + (numbered[0] if numbered and not rising else 0))[rows]
        by_series = np.argsort(series, kind="stable")
        order = sorting((places if len(places) == 1 else places[curves])[:, rows])
        order = np.take_along_axis(order, np.argsort(series[order], axis=1, kind="stable"), axis=1)
        edges = [0, *(np.flatnonzero(np.diff(series[by_series])) + 1).tolist(), len(rows)]
        yield Series(
            curves,
            rows[order],
            [slice(*pair) for pair in pairwise(edges)],
            [blocks[owners[rows[by_series[edge]]]] for edge in edges[:-1]],
            numbered,
        )


def joined(blocks: list[Block], parts: list[Floats | float]) -> Floats:
    """Join a column or a single value from each block, as (1 or curves, rows)."""
    if len(parts) == 1 and isinstance(parts[0], np.ndarray):
        return parts[0]
    height = max(len(np.atleast_2d(part)) for part in parts)
    pairs = zip(parts, blocks, strict=True)
    return np.hstack([np.broadcast_to(part, (height, block.size)) for part, block in pairs])


def sorting(key: Floats) -> Indices:
    """Sort by a key. Ties are broken at random, since replicates are often listed by size."""
    shuffled = _shuffled(key.shape[1])
    return shuffled[np.argsort(key[:, shuffled], axis=1, kind="stable")]


@lru_cache(maxsize=2)
def _shuffled(rows: int) -> Indices:
    return np.random.default_rng(0).permutation(rows)


def arranged(values: Floats, order: Indices | None) -> Floats:
    """Put the last axis of each curve's values in its order, or in one order for all."""
    if order is None:
        return values
    if len(order) == 1:
        return values[..., order[0]]
    return np.take_along_axis(values, order if values.ndim == 2 else order[:, None], axis=-1)


def _runs(block: Block, name: str) -> Floats:
    """Number the runs in which x starts again, by going back over much of its range."""
    x = block.variables[name]
    steps = np.diff(x, prepend=x[:, :1])
    onward = np.sign(np.sign(steps).sum(axis=1, keepdims=True))
    back = steps * onward < -0.25 * np.ptp(x, axis=1, keepdims=True)
    runs = np.cumsum(back, axis=1)
    # In shuffled rows x goes back by small steps too, and all the time.
    shuffled = np.count_nonzero((steps * onward < 0) & ~back, axis=1) > block.size / 10
    orderly = ~shuffled & (_SHORTEST_RUN * (runs[:, -1] + 1) <= block.size)
    return np.asarray(runs * orderly[:, None] + block.group * 1e9)


def _alike(layouts: Floats, curves: Indices) -> Iterator[tuple[Floats, Indices]]:
    """Yield each distinct layout with the curves that have it."""
    if len(layouts) == 1:
        yield layouts[0], curves
        return
    members: dict[bytes, list[int]] = {}
    for curve, layout in enumerate(layouts):
        members.setdefault(layout.tobytes(), []).append(curve)
    for own in members.values():
        yield layouts[own[0]], np.array(own)

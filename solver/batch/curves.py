"""The shapes in which curves arrive, each able to give the cells of any few of them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.problem.screening import Cells
from fitq.solver.problem.selection import SELECTED


class Curves(Protocol):
    """One series of every curve. Replicates make several of these."""

    lengths: Indices

    def cells(self, curves: Indices) -> Cells: ...

    def rows(self, curve: int) -> Indices:
        """Give the rows of the data that hold this curve."""
        ...

    def shown(self, curve: int) -> Mapping[str, str]:
        """Give the names that this curve's columns have in the data."""
        ...


class SideBySide:
    """A matrix or a wide table: each column is shared, or has one row of cells for each curve."""

    def __init__(
        self,
        columns: Mapping[str, Floats | Sequence[Floats]],
        names: Mapping[str, Sequence[str]],
        count: int,
        size: int,
    ) -> None:
        self._columns = columns
        self._names = names
        self._size = size
        self.lengths = np.full(count, size)

    def cells(self, curves: Indices) -> Cells:
        columns, matrices = {}, []
        run = len(curves) and curves[-1] - curves[0] + 1 == len(curves)
        chosen = slice(curves[0], curves[-1] + 1) if run else curves  # A run needs no copy.
        for name, column in self._columns.items():
            if not isinstance(column, np.ndarray):
                columns[name] = np.array([column[curve] for curve in curves])
            elif column.ndim == 1:
                columns[name] = column[None]
            else:
                columns[name] = column[chosen]
                matrices += [columns[name]] * (name != SELECTED)
        if len(matrices) < 2 or not np.isnan(matrices[0][:, -1:]).any():
            return Cells(columns)
        # Where x and y both end early the curve is just shorter, and has no row to be dropped.
        missing = np.logical_and.reduce(np.isnan(matrices))
        return Cells(columns, np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1])

    def rows(self, curve: int) -> Indices:
        return np.arange(self._size)

    def shown(self, curve: int) -> Mapping[str, str]:
        return {name: own[curve] for name, own in self._names.items()}


class Stacked:
    """A long table, whose rows say which curve they belong to. Rows with no code are ignored."""

    def __init__(
        self, columns: Mapping[str, Floats], shown: Mapping[str, str], codes: Indices
    ) -> None:
        self._columns = columns
        self._shown = shown
        self._order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        self.lengths = np.bincount(codes[codes >= 0])
        self._starts = np.cumsum(self.lengths) - self.lengths

    def cells(self, curves: Indices) -> Cells:
        lengths = self.lengths[curves, None]
        places = np.arange(lengths.max())
        rows = self._order[self._starts[curves, None] + np.minimum(places, lengths - 1)]
        columns = {name: column[rows] for name, column in self._columns.items()}
        return Cells(columns, places >= lengths if lengths.min() < len(places) else None)

    def rows(self, curve: int) -> Indices:
        return self._order[self._starts[curve] : self._starts[curve] + self.lengths[curve]]

    def shown(self, curve: int) -> Mapping[str, str]:
        return self._shown

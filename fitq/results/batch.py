"""The results of a batch."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fitq.plotting.shapes import Showing
from fitq.reports import sheets
from fitq.reports.solved import VERDICTS, SolvedBatch
from fitq.results.base import Result
from fitq.results.fit import FitResult
from fitq.results.members import Members
from fitq.solver.arrays import Array, Floats
from fitq.solver.batch import BatchPlan
from fitq.solver.naming import choices
from fitq.solver.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Columns(dict[str, Any]):
    """Flat columns, as a data frame takes them. The API's sections can be looked up too."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        super().__init__(sheets.batch_sheet(table))
        self._table = table

    def __missing__(self, section: str) -> Any:
        return self._table[section]


class BatchResult(Result):
    """Arrays with one entry a curve, in which NaN is undefined. `batch[3]` is a `FitResult`."""

    kind = "batch"

    def __init__(
        self,
        request: Request,
        plan: Callable[[], BatchPlan],
        table: Callable[[], Mapping[str, Any]],
        members: Members,
    ) -> None:
        super().__init__(request)
        self._make_plan, self._make_table, self._members = plan, table, members

    @cached_property
    def _plan(self) -> BatchPlan:
        return self._make_plan()

    @cached_property
    def _solved(self) -> SolvedBatch:
        return SolvedBatch.of(self._plan, self._make_table(), self._result_of)

    def _result_of(self, index: int) -> Mapping[str, Any]:
        result = self._members.result(index)
        assert result is not None
        return result

    def _contents(self) -> dict[str, Any]:
        members = [self._result_of(index) for index in range(len(self))]
        return {"result": self._solved.table, "members": members}

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<BatchResult {', '.join(f'{key}={n}' for key, n in self.counts().items())}>"

    def __iter__(self) -> Iterator[FitResult]:
        return map(self.member, range(len(self)))

    def __getitem__(self, curve: int | str) -> FitResult:
        return self.member(curve)

    def member(self, curve: int | str) -> FitResult:
        """Give the full result of one curve, by its number or its label."""
        if isinstance(curve, str) and curve not in self.labels:
            raise KeyError(f"There is no curve {curve!r}. {choices(curve, self.labels, 'curves')}")
        index = self.labels.index(curve) if isinstance(curve, str) else range(len(self))[curve]
        return FitResult(
            self._request,
            lambda: self._plan.member(index),
            self._result_of(index),
            lambda: self._members.history(index),
            (self.kind, index, self.labels[index]),
        )

    @property
    def labels(self) -> list[str]:
        return self._plan.labels

    @property
    def verdict(self) -> Array:
        return np.array(self._solved.table["verdict"], dtype=object)

    @property
    def rss(self) -> Floats:
        return np.asarray(self._solved.table["rss"])

    @property
    def values(self) -> dict[str, Floats]:
        return dict(self._solved.table["values"])

    @property
    def stderr(self) -> dict[str, Floats]:
        return dict(self._solved.table["stderr"])

    @property
    def derived(self) -> dict[str, Floats]:
        return dict(self._solved.table["derived"])

    @property
    def derived_stderr(self) -> dict[str, Floats]:
        return dict(self._solved.table["derived_stderr"])

    def counts(self) -> dict[str, int]:
        verdicts = self._solved.table["verdict"]
        return {"count": len(self), **{each: verdicts.count(each) for each in VERDICTS}}

    def table(self) -> dict[str, Any]:
        """Give a column for the label, the verdict, and each estimate, error and limit."""
        return _Columns(self._solved.table)

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.tiles import draw_tile, tile_places
        from fitq.reports.pictures import tiles_note, tiles_of

        solved = self._evaluable
        assert isinstance(solved, SolvedBatch)
        tiles = tiles_of(solved, showing)
        places = tile_places([tile.label for tile in tiles])
        height, width = 1 / (np.max(places, axis=0) + 1)
        ax.set_axis_off()
        for tile, (row, column) in zip(tiles, places, strict=True):
            box = ((column + 0.15) * width, 1 - (row + 0.85) * height, 0.8 * width, 0.68 * height)
            draw_tile(ax.inset_axes(box), tile)
        ax.text(0, 0, tiles_note(solved), fontsize=8, va="top", transform=ax.transAxes)

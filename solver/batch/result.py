"""The results of a batch, kept as arrays. The full result of a curve is made on request."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.batch.table import figures_of, table_of
from fitq.solver.calibration import covariance_at
from fitq.solver.errors import InputError
from fitq.solver.history import Frame, Trace
from fitq.solver.inference.fits import VERDICTS, Fits, verdict_numbers
from fitq.solver.methods.stopping import Ending
from fitq.solver.problem.undefined import refuse_impossible
from fitq.solver.result import FitResult, Particulars

_HISTORY = "history_"
_STORED_TYPES = {
    **dict.fromkeys(("member", "iteration"), np.int32),
    "step": np.int8,
}


class BatchResult:
    """Arrays with one entry a curve. A figure that is undefined is NaN."""

    def __init__(self, plan: BatchPlan, start: int, fits: Fits, trace: Trace) -> None:
        self._plan = plan
        self._start = start
        self._fits = fits
        self._trace = trace

    def __len__(self) -> int:
        return len(self._fits.rss)

    def __repr__(self) -> str:
        return f"<BatchResult {', '.join(f'{key}={n}' for key, n in self.counts().items())}>"

    @property
    def labels(self) -> list[str]:
        return self._plan.labels[self._start : self._start + len(self)]

    @property
    def verdict(self) -> Array:
        return np.asarray(VERDICTS[verdict_numbers(self._fits.concerns)])

    @property
    def rss(self) -> Floats:
        return self._fits.rss

    @property
    def values(self) -> dict[str, Floats]:
        return dict(self._table["values"])

    @property
    def stderr(self) -> dict[str, Floats]:
        return dict(self._table["stderr"])

    @property
    def derived(self) -> dict[str, Floats]:
        return dict(self._table["derived"])

    @property
    def derived_stderr(self) -> dict[str, Floats]:
        return dict(self._table["derived_stderr"])

    @cached_property
    def _table(self) -> dict[str, Any]:
        return figures_of(self._summary())

    def counts(self) -> dict[str, int]:
        tally = np.bincount(verdict_numbers(self._fits.concerns), minlength=len(VERDICTS))
        return {"count": len(self), **dict(zip(VERDICTS, tally.tolist(), strict=True))}

    def table(self) -> dict[str, Any]:
        """Everything by column, with the codes of each curve's warnings."""
        return {"labels": self.labels, **table_of(self._summary(), self._plan, self._start)}

    @np.errstate(all="ignore")
    def member(self, index: int) -> FitResult:
        """The full result of one curve, with its history."""
        if not -len(self) <= index < len(self):
            raise IndexError(f"the batch has {len(self):,} curves, numbered from 0")
        index %= len(self)
        design, fit = self._plan.design, self._fits.take(np.array([index]))
        try:
            plan = self._plan.member(self._start + index)
            refuse_impossible(plan, fit.x[0], Ending(fit.ending[0]))
        except InputError as error:
            particulars = Particulars.refused(fit.x.shape[1], error.message)
            return FitResult(design, fit, particulars, self._trace, index)
        problem, covariance = covariance_at(
            plan.problem, design.options, fit.x[0], fit.variance[0], fit.loss_scale[0]
        )
        particulars = Particulars.of(plan, problem, fit, covariance)
        return FitResult(design, fit, particulars, self._trace, index)

    def _summary(self) -> dict[str, Array]:
        layout = self._plan.design.layout
        names = {"parameter_names": layout.parameters, "derived_names": layout.derived}
        return vars(self._fits) | {
            key: np.array(list(each), dtype=object) for key, each in names.items()
        }

    def to_arrays(self) -> dict[str, Array]:
        """The stored form. The arrays whose names begin with `history_` can be kept apart."""
        arrays = self._summary()
        for name, column in _stored(self._trace.table()).items() if self._trace.frames else ():
            if name not in Frame._field_defaults or not np.isnan(column).all():
                arrays[_HISTORY + name] = column.astype(
                    _STORED_TYPES.get(name, column.dtype), copy=False
                )
        return arrays

    @classmethod
    def from_arrays(cls, plan: BatchPlan, start: int, arrays: Mapping[str, Array]) -> "BatchResult":
        fits = Fits.from_arrays(arrays)
        columns = {n.removeprefix(_HISTORY): c for n, c in arrays.items() if n.startswith(_HISTORY)}
        return cls(plan, start, fits, Trace(frames=[_restored(columns)] if columns else []))


def _stored(table: Frame) -> dict[str, Any]:
    """A step that was taken ends at its trial, so only the other trials are kept."""
    rows = np.flatnonzero(np.logical_or.reduce(table.trial.T != table.parameters.T))
    return table._asdict() | {"trial": table.trial[rows], "untaken_rows": rows.astype(np.int32)}


def _restored(columns: dict[str, Any]) -> Frame:
    """The first release stored every trial, and so no `untaken_rows`."""
    if (rows := columns.pop("untaken_rows", None)) is not None:
        untaken, columns["trial"] = columns["trial"], columns["parameters"].copy()
        columns["trial"][rows] = untaken
    return Frame(**columns)

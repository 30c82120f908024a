"""The results of a batch, kept as arrays. The full result of a curve is made on request."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.batch.table import UNFITTED, figures_of, intervals_of
from fitq.solver.calibration import covariance_at
from fitq.solver.errors import InputError
from fitq.solver.fitted import UNNAMED, Origin, SolvedFit, Unfitted
from fitq.solver.fitted.unknowns import with_unknowns
from fitq.solver.history import Frame, History, Trace
from fitq.solver.inference.controls import with_controls
from fitq.solver.inference.fits import VERDICTS, Fits, verdict_numbers
from fitq.solver.methods.stopping import Ending
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.undefined import refuse_impossible
from fitq.solver.result import describe, describe_unfitted

_HISTORY = "history_"
_STORED_TYPES = {
    **dict.fromkeys(("member", "iteration"), np.int32),
    "step": np.int8,
}


@dataclass(frozen=True)
class SolvedBatch:
    """The record of a batch: its table, and a way to the record of each curve."""

    plan: Plan
    figures: Mapping[str, Any]
    """The table, in which the intervals may be still to come."""
    fit: Callable[[int], SolvedFit | Unfitted]
    """It is called only for the curves that are asked about."""
    origin: Origin = UNNAMED
    intervals: Callable[[], Mapping[str, Any]] = dict
    """Profiles can take longer than the fits, so they wait until the table is read."""

    @cached_property
    def table(self) -> Mapping[str, Any]:
        """By column, as the API gives it, with numbers as arrays."""
        return {**self.figures, "labels": list(self.figures["labels"]), **self.intervals()}

    def member(self, index: int) -> SolvedFit | Unfitted:
        """Give a curve under its own name, if it has a fit to show."""
        return shown(self.fit(index), self.origin.of_member(self.figures["labels"][index]))

    @property
    def verdict(self) -> str:
        """That of the worst curve."""
        return str(max(set(self.figures["verdict"]), key=VERDICTS.tolist().index))


def shown(fit: SolvedFit | Unfitted, origin: Origin) -> SolvedFit | Unfitted:
    """Give a curve's record as a report shows it: with its origin, or as why it failed."""
    if isinstance(fit, Unfitted):
        return fit
    if Ending[fit.result["termination"].upper()] in UNFITTED:
        return Unfitted(fit.result["warnings"][0]["message"])
    own = fit.origin if fit.origin.source else origin  # It may have had a file to itself.
    return replace(fit, origin=replace(own, title=origin.title))


class BatchPart:
    """The fits of a range of a batch's curves, as arrays with one entry a curve."""

    def __init__(
        self,
        plan: BatchPlan,
        start: int,
        fits: Fits,
        trace: Trace | Callable[[int], Frame | None],
        profiles: Callable[[int, Fits], Floats] | None = None,
    ) -> None:
        """`profiles` gives the limits still to be found, of the fits from some curve on.

        In place of the `trace`, a function may give a curve's history when it is read.
        """
        self._profiles = profiles
        self._plan = plan
        self._start = start
        self._fits = fits
        self._trace = trace

    def __len__(self) -> int:
        return len(self._fits.rss)

    def counts(self) -> dict[str, int]:
        tally = np.bincount(verdict_numbers(self._fits.concerns), minlength=len(VERDICTS))
        return {"count": len(self), **dict(zip(VERDICTS, tally.tolist(), strict=True))}

    def figures(self) -> dict[str, Any]:
        """Give every column of the table but the intervals."""
        labels = self._plan.labels
        if len(self) < len(labels):
            labels = labels[self._start : self._start + len(self)]
        return {"labels": labels, **figures_of(self._fits, self._plan, self._start)}

    def intervals(self) -> dict[str, Any]:
        return intervals_of(self._finished(), self._plan)

    def table(self) -> dict[str, Any]:
        figures = self.figures()
        return figures | {"labels": list(figures["labels"])} | self.intervals()

    def _finished(self) -> Fits:
        if self._profiles is not None:
            self._fits.limits, self._profiles = self._profiles(self._start, self._fits), None
        return self._fits

    @np.errstate(all="ignore")
    def member(self, index: int) -> SolvedFit | Unfitted:
        """Make the full record of the part's `index`-th curve."""
        batch, fit = self._plan, self._fits.take(np.array([index]))
        if self._profiles is not None:
            fit.limits = self._profiles(self._start + index, fit)
        plan, names = None, batch.layout.names
        if isinstance(self._trace, Trace):
            history = self._trace.history(index, names)
        else:
            history = History(names, partial(self._trace, self._start + index))
        try:
            plan = batch.member(self._start + index)
            refuse_impossible(plan, fit.x[0], Ending(fit.ending[0]))
        except InputError as error:
            result = describe_unfitted(batch, fit, error.message, history)
            if plan is None:
                return Unfitted(error.message, result, lambda: history)
        else:
            problem, covariance = covariance_at(
                plan.problem, plan.options, fit.x[0], fit.variance[0], fit.loss_scale[0]
            )
            covariance = with_controls(plan, problem, fit.x, covariance)
            result = describe(plan, problem, fit, covariance, history)
        return with_unknowns(SolvedFit(plan, result, history=lambda: history))

    def to_arrays(self) -> dict[str, Array]:
        """The stored form. The arrays whose names begin with `history_` can be kept apart."""
        arrays = dict(vars(self._finished()))
        trace = self._trace if isinstance(self._trace, Trace) else Trace()
        for name, column in _stored(trace.table()).items() if trace.frames else ():
            if name not in Frame._field_defaults or not np.isnan(column).all():
                arrays[_HISTORY + name] = column.astype(
                    _STORED_TYPES.get(name, column.dtype), copy=False
                )
        return arrays

    @classmethod
    def from_arrays(cls, plan: BatchPlan, start: int, arrays: Mapping[str, Array]) -> "BatchPart":
        fits = Fits.from_arrays(arrays)
        columns = {n.removeprefix(_HISTORY): c for n, c in arrays.items() if n.startswith(_HISTORY)}
        return cls(plan, start, fits, Trace(frames=[_frame_of(columns)] if columns else []))


def _stored(table: Frame) -> dict[str, Any]:
    """A step that was taken ends at its trial, so only the other trials are kept."""
    rows = np.flatnonzero(np.logical_or.reduce(table.trial.T != table.parameters.T))
    return table._asdict() | {"trial": table.trial[rows], "untaken_rows": rows.astype(np.int32)}


def _frame_of(stored: dict[str, Any]) -> Frame:
    """Undo `_stored`."""
    trial = stored["parameters"].copy()
    trial[stored.pop("untaken_rows")] = stored["trial"]
    return Frame(**stored | {"trial": trial})

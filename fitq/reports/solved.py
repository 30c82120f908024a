"""A finished job of any kind, wherever it ran: its plan, its results and a way to each member."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from fitq.solver.batch import BatchPlan
from fitq.solver.batch.table import UNDETERMINED, withheld_potencies
from fitq.solver.comparison import ComparisonPlan
from fitq.solver.fitted import FittedModel
from fitq.solver.inference.fits import Concern
from fitq.solver.monitor import Monitor
from fitq.solver.plan import FitPlan
from fitq.solver.problem.design import Design
from fitq.tables import Table

Result = Mapping[str, Any]
"""A result as the API gives it."""
VERDICTS = ("good", "doubtful", "failed")
_UNFITTED = ("bad_data", "not_finite", "out_of_range")


@dataclass(frozen=True)
class Origin:
    """What a report tells of a job beside its plan and its result."""

    title: str | None = None
    source: str | None = None
    """Where the data are: a file's name, or a job's id."""
    table: Table | None = None
    """The file as it was read, so that rows can be named by their lines."""
    notes: tuple[str, ...] = ()
    """Anything more that a reader should know of the data."""

    def of_member(self, label: str) -> "Origin":
        return replace(self, title=f"{label} · {self.title}" if self.title else label)


UNNAMED = Origin()


@dataclass(frozen=True)
class SolvedFit:
    plan: FitPlan
    result: Result
    origin: Origin = UNNAMED
    monitor: Monitor | None = None
    """May cancel what is worked out from the fit."""

    @cached_property
    def fitted(self) -> FittedModel:
        return FittedModel(self.plan, self.result, self.monitor)

    @property
    def design(self) -> Design:
        return self.plan.design

    @property
    def verdict(self) -> str:
        return str(self.result["verdict"])


@dataclass(frozen=True)
class Unfitted:
    """A member that has no fit to show."""

    reason: str


@dataclass(frozen=True)
class SolvedBatch:
    design: Design
    table: Mapping[str, Any]
    """By column, as the API gives it, with numbers as arrays."""
    member: Callable[[int], SolvedFit | Unfitted]
    origin: Origin = UNNAMED

    @classmethod
    def of(
        cls,
        plan: BatchPlan,
        table: Mapping[str, Any],
        result_of: Callable[[int], Result],
        origin: Origin = UNNAMED,
        monitor: Monitor | None = None,
    ) -> "SolvedBatch":
        """`result_of` gives a curve's full result, and is called only for those that are shown."""

        def member(index: int) -> SolvedFit | Unfitted:
            return curve_of(plan, index, result_of(index), origin, monitor)

        return cls(plan.design, _with_arrays(table), member, origin)

    @classmethod
    def gathered(
        cls, labels: Sequence[str], fits: Sequence[SolvedFit | Unfitted], origin: Origin = UNNAMED
    ) -> "SolvedBatch":
        """Separate fits of one model, as to many files, seen as a batch. One must have a result."""
        members = [
            replace(fit, origin=replace(fit.origin, title=origin.of_member(label).title))
            if isinstance(fit, SolvedFit)
            else fit
            for label, fit in zip(labels, fits, strict=True)
        ]
        design = next(fit.design for fit in fits if isinstance(fit, SolvedFit))
        return cls(design, _table_of(labels, fits), members.__getitem__, origin)

    @property
    def verdict(self) -> str:
        """That of the worst curve."""
        return str(max(set(self.table["verdict"]), key=VERDICTS.index))


@dataclass(frozen=True)
class SolvedComparison:
    plan: ComparisonPlan
    result: Result
    result_of: Callable[[int], Result | None]
    """A model's full result, or None if it could not be fitted."""
    origin: Origin = UNNAMED
    monitor: Monitor | None = None

    def rank(self, member: int) -> Result:
        ranking: Sequence[Result] = self.result["ranking"]
        return next(rank for rank in ranking if rank["member"] == member)

    def member(self, index: int) -> SolvedFit | Unfitted:
        rank, result = self.rank(index), self.result_of(index)
        if result is None:
            return Unfitted(rank["error"])
        origin = self.origin.of_member(rank["model"])
        return SolvedFit(self.plan.member(index), result, origin, self.monitor)

    def leaders(self, most: int) -> dict[int, SolvedFit]:
        """The best models that have a fit, by member."""
        members = {
            rank["member"]: self.member(rank["member"]) for rank in self.result["ranking"][:most]
        }
        return {index: fit for index, fit in members.items() if isinstance(fit, SolvedFit)}

    @property
    def verdict(self) -> str:
        """That of the best model."""
        return str(self.result["ranking"][0]["verdict"])


Solved = SolvedFit | SolvedBatch | SolvedComparison


def curve_of(
    plan: BatchPlan, index: int, result: Result, origin: Origin, monitor: Monitor | None
) -> SolvedFit | Unfitted:
    """One curve of a batch, under its own name."""
    if result["termination"] in _UNFITTED:
        return Unfitted(result["warnings"][0]["message"])
    return SolvedFit(plan.member(index), result, origin.of_member(plan.labels[index]), monitor)


def _with_arrays(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table that came as JSON has lists, with null for NaN."""
    return {
        key: {name: np.asarray(column, dtype=float) for name, column in part.items()}
        if isinstance(part, Mapping)
        else part
        for key, part in table.items()
    } | {"rss": np.asarray(table["rss"], dtype=float)}


def _screened(fit: SolvedFit) -> Result:
    """The result without a potency that the data do not determine, as in the table of a batch."""
    result, layout = fit.result, fit.design.layout
    codes = {concern.code for concern in Concern(int(UNDETERMINED))}
    named = {n for each in result["warnings"] if each["code"] in codes for n in each["parameters"]}
    undetermined = np.array([name in named or not result["converged"] for name in layout.names])
    flags = withheld_potencies(layout, undetermined)
    withheld = set(compress((*layout.parameters, *layout.derived), flags))
    unknown = dict.fromkeys(("value", "stderr", "interval"))
    return dict(result) | {
        section: {
            name: unknown if name in withheld else estimate
            for name, estimate in result[section].items()
        }
        for section in ("parameters", "derived")
    }


def _table_of(labels: Sequence[str], fits: Sequence[SolvedFit | Unfitted]) -> dict[str, Any]:
    results = [_screened(fit) if isinstance(fit, SolvedFit) else {} for fit in fits]

    def by_name(section: str, read: Callable[[Result], float | None]) -> dict[str, list[Any]]:
        parts = [result.get(section, {}) for result in results]
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: [read(p[name]) if name in p else None for p in parts] for name in names}

    def limits(side: int) -> dict[str, list[Any]]:
        def read(estimate: Result) -> float | None:
            return estimate["interval"][side] if estimate["interval"] else None

        return by_name("parameters", read) | by_name("derived", read)

    return _with_arrays(
        {
            "labels": list(labels),
            "verdict": [result.get("verdict", "failed") for result in results],
            "rss": [result.get("statistics", {}).get("rss") for result in results],
            "values": by_name("parameters", itemgetter("value")),
            "stderr": by_name("parameters", itemgetter("stderr")),
            "derived": by_name("derived", itemgetter("value")),
            "derived_stderr": by_name("derived", itemgetter("stderr")),
            "lower": limits(0),
            "upper": limits(1),
            "warnings": [[w["code"] for w in result.get("warnings", ())] for result in results],
            "reasons": [fit.reason if isinstance(fit, Unfitted) else None for fit in fits],
        }
    )

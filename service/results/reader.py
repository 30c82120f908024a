"""Finds a job's results in the store, and makes the solver's objects of them again."""

import math
import sys
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from fitq.service.results.members import choose_member, require_kind, require_result
from fitq.service.results.table import join_parts
from fitq.service.schemas.refusal import Missing, NoResult
from fitq.service.store import Job, JobKind, Status, Store, StoredRequest
from fitq.solver.batch import BatchPart, BatchPlan, plan_batch, table_of
from fitq.solver.batch.result import shown
from fitq.solver.comparison import plan_comparison
from fitq.solver.errors import Cancelled
from fitq.solver.history import History
from fitq.solver.jobs import (
    Origin,
    Solved,
    SolvedBatch,
    SolvedComparison,
    SolvedFit,
    Stored,
    Unfitted,
    restore,
)
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.times import as_text

# A job that was accepted stays readable, however far the limits have been lowered since.
_NO_LIMITS = Limits(**{limit.name: sys.maxsize for limit in fields(Limits)})


class Results:
    """Methods raise `Missing`, `NoResult`, or `Invalid` for a `member` that makes no sense.

    `member` numbers the curves of a batch or the models of a comparison from 0. In a comparison,
    None stands for the best model. `monitor` gives what may cancel the read that is under way.
    """

    def __init__(self, store: Store, monitor: Callable[[], Monitor] = Monitor) -> None:
        self._contents = store.contents
        self._monitor = monitor

    def request(self, job: Job) -> dict[str, Any]:
        """The request as understood, which `encode_json` makes ready to post again."""
        stored = self._stored(job)
        data = {name: as_text(column) for name, column in stored.data.items()}
        labels = {"name": job.name, "tags": job.tags, "webhook": job.webhook}
        return {
            name: part for name, part in {**stored.spec, "data": data, **labels}.items() if part
        }

    def result(self, job: Job, member: int | None = None) -> dict[str, Any]:
        """The result of a fit, or the full result of one member."""
        member, whole = choose_member(job, member), require_result(job)
        if member is None:
            return whole
        if job.kind is JobKind.BATCH:
            return dict(self._curves(job, self._batch(job))(member).result)
        result = self._contents.member(job, member)
        if result is None:
            reason = next(rank["error"] for rank in whole["ranking"] if rank["member"] == member)
            raise _unfitted(member, reason)
        return result

    def history(self, job: Job, member: int | None = None) -> History:
        """A fit's history grows as it runs. That of a member is empty until the job is finished."""
        member = choose_member(job, member)
        if job.kind is not JobKind.FIT and job.status is not Status.FINISHED:
            return History((), None)
        if job.kind is JobKind.BATCH and member is not None:
            history = self._curves(job, self._batch(job))(member).history()
            assert isinstance(history, History)
            return history
        arrays = self._contents.history(job, member)
        return History.from_arrays(arrays) if arrays else History((), None)

    def fitted(self, job: Job, member: int | None = None) -> SolvedFit:
        return self.fit(job, member)

    def fit(self, job: Job, member: int | None = None) -> SolvedFit:
        """A fit, or one member under its own name."""
        member, whole = choose_member(job, member), require_result(job)
        if member is None:
            return SolvedFit(plan_fit(self._request(job)), whole, _origin(job), self._monitor())
        if job.kind is JobKind.BATCH:
            plan = self._batch(job)
            fit = shown(
                self._curves(job, plan)(member), _origin(job).of_member(plan.labels[member])
            )
        else:
            fit = self.comparison(job).member(member)
        if isinstance(fit, Unfitted):
            raise _unfitted(member, fit.reason)
        return fit

    def solved(self, job: Job) -> Solved:
        """The whole job. It is planned once, however many of its members are then read."""
        if job.kind is JobKind.FIT:
            return self.fit(job)
        return self.batch(job) if job.kind is JobKind.BATCH else self.comparison(job)

    def batch(self, job: Job) -> SolvedBatch:
        require_kind(job, JobKind.BATCH, "a table")
        require_result(job)
        plan = self._batch(job)
        stored = self._contents.parts(job)
        parts = [table_of(part.arrays, plan, part.start) for part in stored]
        if not parts:
            raise Missing.job()
        table = {"labels": plan.labels, **join_parts(parts)}
        return SolvedBatch(plan, table, self._curves(job, plan), _origin(job))

    def comparison(self, job: Job) -> SolvedComparison:
        require_kind(job, JobKind.COMPARISON, "a ranking")
        stored = Stored(require_result(job), partial(self._contents.member, job))
        solved = restore(plan_comparison(self._request(job)), stored, _origin(job), self._monitor())
        assert isinstance(solved, SolvedComparison)
        return solved

    def table(self, job: Job) -> dict[str, Any]:
        """A batch by column."""
        return dict(self.batch(job).table)

    def _stored(self, job: Job) -> StoredRequest:
        stored = self._contents.request(job)
        if stored is None:
            raise Missing.job()
        return stored

    def _request(self, job: Job) -> Request:
        return self._stored(job).request(_NO_LIMITS)

    def _batch(self, job: Job) -> BatchPlan:
        return plan_batch(self._request(job))

    def _curves(self, job: Job, plan: BatchPlan) -> Callable[[int], SolvedFit | Unfitted]:
        """A way to each curve's result. It keeps the last part read, for the curves next to it."""
        start, held = 0, None

        def curve(member: int) -> SolvedFit | Unfitted:
            nonlocal start, held
            if self._monitor().cancelled():
                raise Cancelled
            if held is None or not start <= member < start + len(held):
                part = self._contents.part(job, member)
                if part is None:
                    raise Missing.job()
                start = part.start
                held = BatchPart.from_arrays(plan, start, part.arrays)
            with Watch(self._monitor(), math.inf).active():  # A system is integrated again here.
                fit = held.member(member - start)
            return replace(fit, monitor=self._monitor()) if isinstance(fit, SolvedFit) else fit

        return curve


def _origin(job: Job) -> Origin:
    return Origin(job.name, f"job {job.id}, submitted {job.created_at:%Y-%m-%d %H:%M} UTC")


def _unfitted(member: int, reason: str) -> NoResult:
    return NoResult(f"Member {member} could not be fitted. {reason}")

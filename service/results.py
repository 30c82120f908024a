"""What can be read from a stored job: its request, results, histories, models and table."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fitq.reports.sheets import batch_sheet, csv_pieces
from fitq.service.schemas.refusal import Invalid, Missing, NoResult
from fitq.service.store import Job, JobKind, Status, Store, StoredRequest
from fitq.solver.batch import BatchPart, BatchPlan, plan_batch, table_of
from fitq.solver.batch.result import shown
from fitq.solver.batch.table import joined_tables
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
from fitq.solver.limits import NO_LIMITS
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.plan import plan_fit
from fitq.solver.population import record_type
from fitq.solver.request import Request
from fitq.times import as_text


def require_result(job: Job) -> dict[str, Any]:
    if job.result is not None:
        return job.result
    if job.status is Status.FAILED:
        raise NoResult(f"The job failed, so it has no result. {job.error}")
    if job.status is Status.CANCELLED:
        raise NoResult("The job was cancelled, so it has no result. Retry it to get one.")
    raise NoResult(
        f"The job is {job.status}, so it has no result yet. "
        f"Wait for it with GET /v1/jobs/{job.id}?wait=60."
    )


def require_kind(job: Job, kind: JobKind, part: str) -> None:
    if job.kind is not kind:
        raise Missing(f"Only a {kind} has {part}, and this job is a {job.kind}.")


def choose_member(job: Job, member: int | None) -> int | None:
    """The member's number. None for a fit, and for a comparison that has no ranking yet."""
    if job.kind is JobKind.FIT:
        if member is not None:
            raise Missing("Only batches and comparisons have members, and this job is a fit.")
        return None
    if job.kind is JobKind.BATCH:
        if member is None:
            message = f"Choose a curve of the batch with ?member=, from 0 to {job.size - 1}."
            raise Invalid.of("member", message)
        return _among(job.size, member)
    if job.result is None:
        return None
    ranking = job.result["ranking"]
    return int(ranking[0]["member"]) if member is None else _among(len(ranking), member)


def _among(count: int, member: int) -> int:
    if not 0 <= member < count:
        raise Missing(f"There is no such member. They are numbered from 0 to {count - 1}.")
    return member


def page_of(history: History, first: int, limit: int) -> dict[str, Any]:
    """Up to `limit` entries from iteration `first` on.

    Pages go by an iteration's number, since its position changes when a history is thinned.
    """
    numbers = history.to_arrays().get("iteration", np.empty(0, int))
    start = int(np.searchsorted(numbers, first))
    stop = start + limit
    return {
        "items": history.entries(start, stop),
        "next": str(numbers[stop]) if stop < len(numbers) else None,
        "thinned": history.thinned,
    }


class Results:
    """Reads stored jobs. Raises `Missing`, `NoResult`, or `Invalid` for a senseless `member`.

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

    def fit(self, job: Job, member: int | None = None) -> SolvedFit:
        """A fit, or one member under its own name."""
        member, whole = choose_member(job, member), require_result(job)
        if member is None:
            own = plan_fit(self._request(job))
            return record_type(own)(own, whole, _origin(job), self._monitor())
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
        table = {"labels": plan.labels, **joined_tables(parts)}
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
        return self._stored(job).request(NO_LIMITS)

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


def table_csv(table: Mapping[str, Any]) -> Iterator[bytes]:
    """Write the table, with a byte-order mark only if Excel needs one: programs read this file."""
    sheet = batch_sheet(table)
    texts = chain(sheet, *(column for column in sheet.values() if column.dtype.kind == "O"))
    return csv_pieces(sheet, marked=not all(map(str.isascii, texts)))

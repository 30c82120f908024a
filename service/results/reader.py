"""Finds a job's results in the store, and makes the solver's objects of them again."""

import sys
from dataclasses import fields
from typing import Any

from service.results.members import choose_member, require_result
from service.results.table import join_parts
from service.results.times import as_text
from service.schemas.refusal import Missing, NoResult
from service.store import Job, Kind, Status, Store, StoredRequest
from solver.batch import BatchPlan, BatchResult, plan_batch, table_of
from solver.comparison import plan_comparison
from solver.fitted import FittedModel
from solver.history import History
from solver.limits import Limits
from solver.plan import plan_fit
from solver.request import Request
from solver.result import FitResult

# A job that was accepted stays readable, however far the limits have been lowered since.
_NO_LIMITS = Limits(**{limit.name: sys.maxsize for limit in fields(Limits)})
_UNFITTED = ("bad_data", "not_finite")


class Results:
    """Methods raise `Missing`, `NoResult`, or `Invalid` for a `member` that makes no sense.

    `member` numbers the curves of a batch or the models of a comparison from 0. In a comparison,
    None stands for the best model.
    """

    def __init__(self, store: Store) -> None:
        self._contents = store.contents

    def request(self, job: Job) -> dict[str, Any]:
        """The request as understood, which `encode_json` makes ready to post again."""
        stored = self._stored(job)
        data = {name: as_text(column) for name, column in stored.data.items()}
        parts = {**stored.spec, "data": data, "name": job.name, "tags": job.tags}
        return {name: part for name, part in parts.items() if part}

    def result(self, job: Job, member: int | None = None) -> dict[str, Any]:
        """The result of a fit, or the full result of one member."""
        member, whole = choose_member(job, member), require_result(job)
        if member is None:
            return whole
        if job.kind is Kind.BATCH:
            return self._curve(job, plan_batch(self._request(job)), member).to_dict()
        result = self._contents.member(job, member)
        if result is None:
            reason = next(rank["error"] for rank in whole["ranking"] if rank["member"] == member)
            raise NoResult(f"Member {member} could not be fitted. {reason}")
        return result

    def history(self, job: Job, member: int | None = None) -> History:
        """A fit's history grows as it runs. That of a member is empty until the job is finished."""
        member = choose_member(job, member)
        if job.kind is not Kind.FIT and job.status is not Status.FINISHED:
            return History((), None)
        if job.kind is Kind.BATCH and member is not None:
            return self._curve(job, plan_batch(self._request(job)), member).history
        arrays = self._contents.history(job, member)
        return History.from_arrays(arrays) if arrays else History((), None)

    def fitted(self, job: Job, member: int | None = None) -> FittedModel:
        member, whole = choose_member(job, member), require_result(job)
        request = self._request(job)
        if member is None:
            return FittedModel(plan_fit(request), whole)
        if job.kind is Kind.COMPARISON:
            result = self.result(job, member)
            return FittedModel(plan_comparison(request).member(member), result)
        plan = plan_batch(request)
        result = self._curve(job, plan, member).to_dict()
        if result["termination"] in _UNFITTED:
            raise NoResult(
                f"Member {member} could not be fitted. {result['warnings'][0]['message']}"
            )
        return FittedModel(plan.member(member), result)

    def table(self, job: Job) -> dict[str, Any]:
        """A batch by column."""
        if job.kind is not Kind.BATCH:
            raise Missing(f"Only a batch has a table, and this job is a {job.kind}.")
        require_result(job)
        parts = [table_of(part.arrays) for part in self._contents.parts(job)]
        if not parts:
            raise Missing.job()
        return {"labels": plan_batch(self._request(job)).labels, **join_parts(parts)}

    def _stored(self, job: Job) -> StoredRequest:
        stored = self._contents.request(job)
        if stored is None:
            raise Missing.job()
        return stored

    def _request(self, job: Job) -> Request:
        stored = self._stored(job)
        return Request.from_dict({**stored.spec, "data": stored.data}, _NO_LIMITS)

    def _curve(self, job: Job, plan: BatchPlan, member: int) -> FitResult:
        part = self._contents.part(job, member)
        if part is None:
            raise Missing.job()
        return BatchResult.from_arrays(plan, part.start, part.arrays).member(member - part.start)

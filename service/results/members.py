"""Whether a job has a result to read, and which of its members is meant."""

from typing import Any

from fitq.service.schemas.refusal import Invalid, Missing, NoResult
from fitq.service.store import Job, JobKind, Status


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

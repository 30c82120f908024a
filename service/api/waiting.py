"""Long polls. Each holds a thread, so only so many may wait at once."""

from contextlib import suppress

from service.api.backend import backend
from service.schemas.refusal import Missing
from service.store import DatabaseUnavailable, Job


def wait_for(job: Job, seconds: float) -> Job:
    """The job once it has ended or the time has passed; at once if too many are waiting."""
    shared = backend()
    if job.status.ended or not seconds or not shared.waiters.acquire(blocking=False):
        return job
    try:
        latest = shared.store.jobs.wait(job, seconds)
    finally:
        shared.waiters.release()
    if latest is None:
        raise Missing.job()
    return latest


def wait_for_accepted(job: Job, seconds: float) -> Job:
    """An outage must not hide that the job was accepted, or the client would submit it again."""
    with suppress(DatabaseUnavailable):
        return wait_for(job, seconds)
    return job

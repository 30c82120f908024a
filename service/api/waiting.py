"""Long polls. Each holds a thread, so only so many may wait at once."""

from contextlib import suppress

from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.schemas.refusal import Missing
from fitq.service.store import DatabaseUnavailable, Event, Job


def wait_for(job: Job, seconds: float) -> Job:
    """The job once it has ended or the time has passed; at once if too many are waiting."""
    if job.status.ended or not seconds:
        return job
    with backend().waiters.seat(caller().owner) as seated:
        latest = backend().store.jobs.wait(job, seconds) if seated else job
    if latest is None:
        raise Missing.job()
    return latest


def wait_for_accepted(job: Job, seconds: float) -> Job:
    """An outage must not hide that the job was accepted, or the client would submit it again."""
    with suppress(DatabaseUnavailable):
        return wait_for(job, seconds)
    return job


def wait_for_events(position: int, limit: int, seconds: float) -> list[Event]:
    with backend().waiters.seat(caller().owner) as seated:
        return backend().store.events.after(caller(), position, limit, seconds if seated else 0)

"""What a client can do with jobs. Another owner's job is treated as one that does not exist."""

from dataclasses import replace

from sqlalchemy import Connection, and_, bindparam, select

from fitq.service.store.database import Database
from fitq.service.store.endings import abandon
from fitq.service.store.intake import store_job
from fitq.service.store.listing import JobFilter, JobPage, Listing
from fitq.service.store.records import ANYONE, Admission, Caller, Job, NewJob, Status
from fitq.service.store.retention import delete_jobs
from fitq.service.store.tables import WHOLE_JOB, jobs, outputs
from fitq.service.store.watcher import Watcher

_GET = (
    select(jobs, outputs.c.result)
    .outerjoin(outputs, and_(outputs.c.job == jobs.c.seq, outputs.c.start == WHOLE_JOB))
    .where(jobs.c.id == bindparam("id"))
)


class Jobs:
    def __init__(self, database: Database, watcher: Watcher, max_queued: int) -> None:
        self._database = database
        self._max_queued = max_queued
        self._watcher = watcher

    def create(self, caller: Caller, new: NewJob) -> Admission:
        """Commit a job. Repeating an idempotency key gives the first job, as it is now.

        Raises `QueueFull` or `IdempotencyConflict`.
        """
        admission = store_job(self._database, caller.owner, new, self._max_queued)
        if admission.job.status is Status.FINISHED:
            return replace(admission, job=self.get(caller, admission.job.id) or admission.job)
        return admission

    def get(self, caller: Caller, job_id: str) -> Job | None:
        row = self._database.frequent_row(_GET, {"id": job_id})
        if row is None or not (caller.operator or row["owner"] == caller.owner):
            return None
        return Job.from_row(row)

    def wait(self, job: Job, seconds: float) -> Job | None:
        """The job once it has ended or the time has passed; None if it was deleted meanwhile.

        No connection is held while waiting.
        """
        if job.status.ended or seconds <= 0:
            return job
        self._watcher.wait(job.id, seconds)
        return self.get(ANYONE, job.id)

    def list(
        self,
        caller: Caller,
        where: JobFilter,
        limit: int,
        before: int | None = None,
        after: int | None = None,
    ) -> JobPage:
        """Up to `limit` jobs without their results, from just below or just above a `seq`."""
        return Listing(self._database, caller, where).page(limit, before, after)

    def count(self, caller: Caller, where: JobFilter, most: int = 10_000) -> int:
        """How many jobs the filter admits. Counting stops at `most`."""
        return Listing(self._database, caller, where).count(most)

    def cancel(self, job: Job) -> Job | None:
        """Cancel a queued or running job at once; one that has ended is returned as it is."""
        if not job.status.ended:
            with self._database.transaction() as connection:
                abandon(connection, job.seq, Status.CANCELLED)
        return self.get(ANYONE, job.id)

    def delete(self, job: Job) -> None:
        """Remove a job with its data and results, cancelling it first if need be."""

        def remove(connection: Connection) -> None:
            abandon(connection, job.seq, Status.CANCELLED)
            delete_jobs(connection, [job.seq])

        self._database.make_room(remove)

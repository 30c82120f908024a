"""Storing checked jobs, and telling the workers about them."""

import logging
from dataclasses import replace

from fitq.service.broker import Publisher
from fitq.service.schemas.refusal import Invalid, Missing
from fitq.service.settings import Settings
from fitq.service.store import Arrays, Caller, Idempotency, Job, NewJob, Store
from fitq.service.store.intake import fingerprint
from fitq.service.submission.checking import check_again
from fitq.service.submission.webhooks import check_webhook

log = logging.getLogger(__name__)


class Submissions:
    def __init__(self, store: Store, publisher: Publisher, settings: Settings) -> None:
        self._store = store
        self._publisher = publisher
        self._settings = settings

    def submit(self, caller: Caller, new: NewJob, key: str | None = None) -> tuple[Job, bool]:
        """Commit the job and announce it. Return it, and whether it is new.

        An idempotency `key` that the caller has used before returns the job of that time.
        Raises `QueueFull`, `IdempotencyConflict`, or `Invalid` for a webhook that is not allowed.
        """
        if new.webhook is not None:
            new = replace(new, webhook=check_webhook(new.webhook, self._settings.webhook_hosts))
        if key is not None:
            digest = fingerprint(new.kind, new.spec, new.data, new.name, new.tags, new.webhook)
            new = replace(new, idempotency=Idempotency(key, digest))
        admission = self._store.jobs.create(caller, new)
        job = admission.job
        if admission.needs_waking:
            self._publisher.announce(job.kind)
        if admission.created:
            log.info("job accepted", extra={"job_id": job.id, "kind": job.kind.value})
        return job, admission.created

    def again(self, job: Job) -> NewJob:
        """The same request, checked against today's limits."""
        stored = self._store.contents.request(job)
        if stored is None:
            raise Missing.job()
        return check_again(job, stored, self._settings.limits)

    def data_of(self, caller: Caller, job_id: str) -> Arrays:
        """The data of one of the caller's own jobs. A new job stores its own copy of them."""
        job = self._store.jobs.get(caller, job_id)
        stored = self._store.contents.request(job) if job and job.owner == caller.owner else None
        if stored is None:
            message = "None of this key's jobs has that id. It may have been deleted."
            raise Invalid.of("data_from", message)
        if not stored.data:
            raise Invalid.of("data_from", "That job has no data.")
        return stored.data

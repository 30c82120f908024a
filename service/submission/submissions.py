"""Storing checked jobs, and telling the workers about them."""

import logging
from dataclasses import replace

from fitq.service.broker import Publisher
from fitq.service.schemas.refusal import Invalid, Missing
from fitq.service.settings import Settings
from fitq.service.store import Arrays, Caller, Idempotency, Job, NewJob, Store
from fitq.service.store.intake import fingerprint
from fitq.service.submission.checking import Refused, check_again
from fitq.service.submission.webhooks import check_webhook, normal_url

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
            try:
                new = replace(new, webhook=check_webhook(new.webhook, self._settings.webhook_hosts))
            except Invalid as refusal:
                raise Refused(refusal, new) from None
        if key is not None:
            new = replace(new, idempotency=Idempotency(key, _fingerprint(new)))
        admission = self._store.jobs.create(caller, new)
        job = admission.job
        if admission.needs_waking:
            self._publisher.announce(job.kind)
        if admission.created:
            log.info("job accepted", extra={"job_id": job.id, "kind": job.kind.value})
        return job, admission.created

    def repeated(self, caller: Caller, refusal: Refused, key: str | None) -> Job:
        """Give the job of which a refused request is a repeat, or else raise the refusal.

        What was accepted once may be refused after an upgrade or a change of settings.
        """
        earlier = None if key is None else self._store.jobs.with_key(caller, key)
        if earlier is None or _fingerprint(refusal.job) not in earlier.fingerprints:
            raise refusal
        return earlier.job

    def again(self, job: Job) -> NewJob:
        """Give the same request, checked against today's limits."""
        stored = self._store.contents.request(job)
        if stored is None:
            raise Missing.job()
        new = check_again(job, stored, self._settings.limits)
        return replace(new, protocol=job.protocol, reading=self._store.contents.reading(job))

    def data_of(self, caller: Caller, job_id: str, key: str | None = None) -> Arrays:
        """Give the data of one of the caller's own jobs. A new job stores its own copy of them.

        If that job is gone, a repeat gets the copy that the job with its idempotency `key` has.
        """
        job = self._store.jobs.get(caller, job_id)
        if job is None and key is not None:
            earlier = self._store.jobs.with_key(caller, key)
            job = earlier.job if earlier and earlier.data_from in (job_id, None) else None
        stored = self._store.contents.request(job) if job and job.owner == caller.owner else None
        if stored is None:
            message = "None of this key's jobs has that id. It may have been deleted."
            raise Invalid.of("data_from", message)
        if not stored.data:
            raise Invalid.of("data_from", "That job has no data.")
        return stored.data


def _fingerprint(new: NewJob) -> str:
    webhook = new.webhook and normal_url(new.webhook)
    return fingerprint(new.kind, new.spec, new.data, new.name, new.tags, webhook)

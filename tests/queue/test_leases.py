"""A healthy worker keeps its task through delays that are not its own."""

import time
from contextlib import closing

import pytest
from sqlalchemy import select

from fitq.service.broker import publisher
from fitq.service.store import JobKind, Status
from fitq.service.store.recovery import Presence, fail_overdue
from fitq.service.store.tables import tasks
from fitq.worker.attempt import Shutdown
from fitq.worker.recovery import Recovery
from fitq.worker.runner import Runner
from tests.harness import wait_until
from tests.queue.storing import at_once, claims, reread, submit

BRIEF = 0.05


def test_after_a_stall_a_worker_has_time_to_renew_its_lease(site, store):
    alive, dead = submit(store), submit(store)
    recovery = Recovery(site.settings, Presence("id", "host", 1), summon=lambda: None)
    with closing(recovery), claims(site, lease=BRIEF) as before, claims(site) as after:
        recovery.sweep()
        claim, _ = before.take(alive.seq), before.take(dead.seq)
        time.sleep(2 * BRIEF)
        recovery.sweep()
        recovery.sweep()
        assert after.renew(claim)
        wait_until(lambda: recovery.sweep() or reread(store, dead).status is Status.QUEUED)
    assert reread(store, alive).status is Status.RUNNING


def test_a_job_whose_machine_slept_is_not_taken_for_hung(site, store):
    job = submit(store)
    with claims(site) as worker:
        claim = worker.take(job.seq)
        slept = {moment: moment - 3600 for moment in tasks.c["claimed_at", "lease_until"]}
        store.database.rows(tasks.update().values(slept))
        assert worker.renew(claim)
    assert fail_overdue(store.database) == []


@pytest.mark.parametrize("backend", ["redis+postgresql"], indirect=True)
def test_a_lease_is_renewed_while_a_silent_broker_is_asked_for_help(site, store, monkeypatch):
    monkeypatch.setattr(publisher, "_SOCKET_SECONDS", 60)
    submit(store, kind=JobKind.BATCH, curves=15_000)
    runner = Runner(site.settings, "one", Shutdown(0), [JobKind.BATCH])
    age = tasks.c.lease_until - tasks.c.claimed_at - site.settings.lease_seconds

    def await_renewal():
        try:
            return wait_until(lambda: store.database.row(select(age).where(age > 0.1)), seconds=30)
        finally:
            site.redis.process.thaw()

    site.redis.process.freeze()
    worked, renewal = at_once(runner.run, await_renewal)
    assert worked is True
    assert not isinstance(renewal, Exception)

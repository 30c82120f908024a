"""The workers' side of the store, on both databases: whatever the order of events, one result."""

from functools import partial

import numpy as np
import pytest

from fitq.service.store import ANYONE, JobKind, Status
from fitq.service.store.codec import pack_arrays
from fitq.service.store.endings import Failed, record
from fitq.service.store.figures import fold_past_minutes
from fitq.service.store.jobs import delete_old_jobs
from fitq.service.store.recovery import fail_overdue, reclaim_expired, reclaim_from
from fitq.service.store.tables import jobs, tallies, tasks
from tests.queue.storing import at_once, claims, finished, finished_part, reread, submit

EXPIRED = -1.0
SNAPSHOT = pack_arrays({"mark": np.array([-1])})


def test_of_many_claimants_one_wins(site, store):
    job = submit(store)
    with claims(site) as worker:
        (claim,) = filter(None, at_once(*[partial(worker.take, job.seq)] * 6))
    assert claim.request.spec == {"model": "a*x"}
    assert (reread(store, job).status, reread(store, job).attempts) == (Status.RUNNING, 1)


def test_a_worker_that_lost_its_lease_can_change_nothing(site, store):
    job = submit(store)
    with claims(site, "late", EXPIRED) as late, claims(site) as other:
        stale = late.take(job.seq)
        assert late.renew(stale, history=SNAPSHOT)
        assert store.contents.history(job)["mark"] == [-1]
        assert len(reclaim_expired(store.database)) == 1
        assert (reread(store, job).status, store.contents.history(job)) == (Status.QUEUED, None)
        fresh = other.take(job.seq)
        assert not late.renew(stale, history=SNAPSHOT)
        assert not late.hand_back(stale)
        assert not record(store.database, stale, finished(1))
        assert not record(store.database, stale, Failed("late"))
        assert store.contents.history(job) is None
    assert reclaim_expired(store.database) == []
    assert record(store.database, fresh, finished(2))
    assert not record(store.database, fresh, finished(3))
    assert (reread(store, job).result, reread(store, job).attempts) == ({"mark": 2}, 2)
    assert store.contents.history(job)["mark"] == [2]


def test_concurrent_recoveries_count_a_loss_once_and_fail_the_job_at_the_third(site, store):
    job = submit(store)
    with claims(site, lease=EXPIRED) as worker:
        for last in (False, False, True):
            worker.take(job.seq)
            found = at_once(*[partial(reclaim_expired, store.database)] * 4)
            assert [loss.failed for losses in found for loss in losses] == [last]
    job = reread(store, job)
    assert (job.status, job.attempts) == (Status.FAILED, 3)
    assert "3 attempts" in job.error
    assert store.figures.totals(ANYONE)[JobKind.FIT].retries == 2


def test_handing_back_never_fails_a_job(site, store):
    job = submit(store)
    with claims(site) as worker:
        for _ in range(5):
            assert worker.hand_back(worker.take(job.seq))
        worker.take(job.seq)
    (loss,) = reclaim_from(store.database, "one", "was killed")
    assert (loss.failed, reread(store, job).status) == (False, Status.QUEUED)


def test_a_hung_job_is_failed_although_its_lease_is_renewed(site, store):
    hung, healthy = submit(store), submit(store)
    with claims(site) as worker:
        claim, _ = worker.take(hung.seq), worker.take(healthy.seq)
        earlier = tasks.c.claimed_at - claim.allowed_seconds - 1
        store.database.rows(
            tasks.update().where(tasks.c.job == hung.seq).values(claimed_at=earlier)
        )
        assert worker.renew(claim)
        assert [loss.job_id for loss in fail_overdue(store.database)] == [hung.id]
        assert not worker.renew(claim)
    assert "time limit" in reread(store, hung).error


def test_cancelling_and_finishing_at_once_end_a_job_one_way(site, store):
    statuses = []
    with claims(site) as worker:
        for _ in range(25):
            job = submit(store)
            finish = partial(record, store.database, worker.take(job.seq), finished(1))
            recorded, seen = at_once(finish, partial(store.jobs.cancel, job))
            assert seen == reread(store, job)
            wanted = (
                (Status.FINISHED, {"mark": 1}) if recorded is True else (Status.CANCELLED, None)
            )
            assert (seen.status, seen.result) == wanted
            statuses.append(seen.status)
    ended = store.figures.totals(ANYONE)[JobKind.FIT].ended
    assert ended == {status: statuses.count(status) for status in ended}


def test_a_batch_keeps_its_finished_parts_and_ends_once(site, store):
    job = submit(store, kind=JobKind.BATCH, curves=15_000)
    with claims(site) as worker, claims(site, "lost", EXPIRED) as lost:
        first, second = worker.take(job.seq), lost.take(job.seq)
        assert record(store.database, first, finished_part(first, seconds=2.5))
        lost.renew(second, 0.5)
        assert reread(store, job).progress == pytest.approx(1.5 / 6)
        reclaim_expired(store.database)
        rest = list(filter(None, at_once(*[partial(worker.take, job.seq)] * 7)))
    assert sorted(claim.start for claim in rest) == [2500, 5000, 7500, 10_000, 12_500]
    assert {claim.spent_seconds for claim in rest} == {2.5}
    parts = [partial(record, store.database, one, finished_part(one)) for one in [second, *rest]]
    assert at_once(*parts) == [False, *[True] * 5]
    job = reread(store, job)
    assert job.result == {"count": 15_000, "good": 14_994, "doubtful": 6, "failed": 0}
    assert (job.progress, job.attempts, job.verdict) == (1, 2, "doubtful")
    curves = np.concatenate([part.arrays["curves"] for part in store.contents.parts(job)])
    assert curves.tolist() == list(range(15_000))
    assert store.contents.part(job, 7499).arrays["history_of"][0] == 5000
    assert store.figures.totals(ANYONE)[JobKind.BATCH].ended[Status.FINISHED] == 1


def test_deleting_a_batch_while_its_parts_end_leaves_nothing(site, store):
    with claims(site) as worker:
        for _ in range(5):
            job = submit(store, kind=JobKind.BATCH, curves=10_000)
            held = [worker.take(job.seq) for _ in range(3)]
            parts = [partial(record, store.database, one, finished_part(one)) for one in held]
            outcomes = at_once(
                *parts, partial(worker.take, job.seq), partial(store.jobs.delete, job)
            )
            assert not any(isinstance(outcome, Exception) for outcome in outcomes), outcomes
            assert (reread(store, job), store.contents.parts(job)) == (None, [])
    assert not store.database.rows(tasks.select())


def test_tidying_deletes_only_old_ended_jobs_and_lowers_no_total(site, store):
    old, recent, waiting = submit(store, tags=("t",)), submit(store), submit(store)
    with claims(site) as worker:
        for job in (old, recent):
            record(store.database, worker.take(job.seq), finished(1))
    aged = {column: column - 3 * 86_400 for column in jobs.c["created_at", "finished_at"]}
    store.database.rows(jobs.update().where(jobs.c.seq != recent.seq).values(aged))
    store.database.rows(tallies.update().values(minute=tallies.c.minute - 100))
    totals = store.figures.totals(ANYONE)[JobKind.FIT]
    assert delete_old_jobs(store.database, days=2) == 1
    fold_past_minutes(store.database)
    assert [reread(store, job) is None for job in (old, recent, waiting)] == [True, False, False]
    assert store.contents.request(old) is None
    assert store.figures.totals(ANYONE)[JobKind.FIT].durations == totals.durations
    assert totals.durations[float("inf")] == 2
    assert {row["minute"] for row in store.database.rows(tallies.select())} == {0}

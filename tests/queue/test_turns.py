"""Keys take turns, and one key's long work shuts out no other."""

from functools import partial

import pytest

from fitq.service.store import Caller, JobKind
from fitq.service.store.endings import record
from fitq.service.store.lines import waiting_lines
from fitq.service.store.tables import tasks
from tests.harness import wait_until
from tests.harness.requests import batch, quick_fit, slow_fit
from tests.queue.storing import at_once, claims, finished, new_job, submit

ANN, BOB, CAT = (Caller(name, name, operator=False) for name in ("ann", "bob", "cat"))
FITS, BULK = [JobKind.FIT], [JobKind.BATCH, JobKind.COMPARISON]


def test_keys_take_turns_and_each_line_keeps_its_order(site, store):
    lengths = {ANN: 4, BOB: 2, CAT: 1}
    ann, bob, cat = ([submit(store, who).id for _ in range(n)] for who, n in lengths.items())
    order = []
    with claims(site) as worker:
        while claim := worker.take_next(FITS):
            order.append(claim.job_id)
            record(store.database, claim, finished(0))
    assert order == [ann[0], bob[0], cat[0], ann[1], bob[1], ann[2], ann[3]]


def test_a_free_process_serves_the_key_with_the_least_running(site, store):
    with claims(site) as worker:
        for _ in range(3):
            submit(store, ANN)
        assert all([worker.take_next(FITS), worker.take_next(FITS)])
        bob = [submit(store, BOB).id for _ in range(2)]
        assert [worker.take_next(FITS).job_id for _ in bob] == bob


def test_claims_made_together_leave_no_task_behind(site, store):
    for _ in range(5):
        jobs = {submit(store, who).id for who in (ANN, BOB, CAT)}
        with claims(site, "a") as one, claims(site, "b") as two, claims(site, "c") as three:
            taken = at_once(*(partial(each.take_next, FITS) for each in (one, two, three)))
        assert {claim and claim.job_id for claim in taken} == jobs


def test_batches_take_turns_with_each_other_and_with_comparisons(site, store):
    large, small = (submit(store, kind=JobKind.BATCH, curves=n) for n in (4000, 10))
    comparisons = [submit(store, kind=JobKind.COMPARISON) for _ in range(2)]
    with claims(site) as worker:
        assert worker.take_next(FITS) is None
        first = worker.take_next(BULK)
        store.database.rows(tasks.update().values(queued_at=tasks.c.queued_at - 1))
        worker.send_to_back(first)
        rest = [worker.take_next(BULK).job_id for _ in range(4)]
    assert [first.job_id, *rest] == [
        job.id for job in (large, comparisons[0], small, comparisons[1], large)
    ]


def test_only_a_long_line_sends_no_more_messages(store):
    woken = [store.jobs.create(ANN, new_job()).needs_waking for _ in range(12)]
    assert (woken[:8], woken[-3:]) == ([True] * 8, [False] * 3)
    assert store.jobs.create(BOB, new_job()).needs_waking
    assert store.jobs.create(ANN, new_job(kind=JobKind.BATCH)).needs_waking


def test_a_spare_process_serves_only_a_line_with_nothing_running(site, store):
    jobs = [submit(store, who) for who in (ANN, ANN, BOB, BOB)]
    store.database.rows(tasks.update().values(queued_at=tasks.c.queued_at - 1))
    with claims(site) as worker, claims(site, "spare") as spare:
        worker.take(jobs[0].seq)
        lines = {line.first[0]: line.running for line in waiting_lines(store.database)}
        assert lines == {jobs[1].seq: 1, jobs[2].seq: 0}
        assert spare.take_next(JobKind, spare=True).job_id == jobs[2].id
        assert spare.take_next(JobKind, spare=True) is None


@pytest.mark.slow
def test_endless_work_of_two_keys_holds_up_no_other_job(site):
    server, keys = site.serve(workers=1), site.store.keys
    ann, bob, cat = ({"Authorization": f"Bearer {keys.create(name)}"} for name in "abc")
    fit = slow_fit(600)
    comparison = {"models": [fit["model"]]} | {k: v for k, v in fit.items() if k != "model"}

    def post(key, route, body, wait=0):
        return server.client.post(f"/v1/{route}?wait={wait}", json=body, headers=key).json()

    def state(key, job):
        job = server.client.get(f"/v1/jobs/{job['id']}", headers=key).json()
        return job["status"], job["attempts"]

    endless = [(ann, post(ann, "fits", fit)), (ann, post(ann, "comparisons", comparison))]
    endless.append((bob, post(bob, "fits", fit)))
    behind = post(ann, "fits", quick_fit())
    wait_until(lambda: all(state(*each)[0] == "running" for each in endless))
    assert post(cat, "fits", quick_fit(), wait=60)["status"] == "finished"
    assert post(ann, "batches", batch(3), wait=60)["status"] == "finished"
    assert [state(*each) for each in endless] == [("running", 1)] * 3
    assert state(ann, behind) == ("queued", 0)

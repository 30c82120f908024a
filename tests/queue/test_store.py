"""The clients' side of the store, on both databases."""

import time
from functools import partial
from itertools import product

import numpy as np
import pytest

from fitq.service.store import (
    ANYONE,
    Caller,
    Idempotency,
    IdempotencyConflict,
    JobFilter,
    JobKind,
    KeyRefused,
    QueueFull,
    Status,
)
from fitq.service.store.endings import record
from tests.queue.storing import at_once, claims, finished, new_job, reread, submit

ANN, BOB = Caller("ann", "Ann", operator=False), Caller("bob", "Bob", operator=False)


def test_a_request_comes_back_whole_whatever_its_text(store):
    spec = {"z": "\0'; DROP TABLE jobs", "a": 1}
    job = submit(store, spec=spec, data={"x": np.array([np.nan, 1])}, name="a\0b", tags=("t", "t"))
    stored = store.contents.request(job)
    assert list(stored.spec.items()) == list(spec.items())
    np.testing.assert_array_equal(stored.data["x"], [np.nan, 1])
    assert reread(store, job) == job
    assert store.jobs.get(ANYONE, "\0\ud800") is None


def test_a_job_is_seen_by_its_owner_and_by_operators_only(store):
    job = submit(store, ANN)
    assert [store.jobs.get(who, job.id) for who in (ANN, ANYONE, BOB)] == [job, job, None]
    assert store.figures.backlog(BOB).queued[JobKind.FIT] == 0


def test_concurrent_duplicates_make_one_job_for_each_owner(store):
    once = new_job(idempotency=Idempotency("key", "body"))
    outcomes = at_once(*(partial(store.jobs.create, who, once) for who in [ANN, BOB] * 4))
    assert len({each.job.id for each in outcomes}) == 2
    assert sum(each.created for each in outcomes) == 2
    with pytest.raises(IdempotencyConflict):
        submit(store, ANN, idempotency=Idempotency("key", "another body"))


def test_the_cap_on_queued_jobs_is_exact_and_for_each_owner(install, backend):
    store = install(backend, FITQ_MAX_QUEUED_JOBS=3).store
    outcomes = at_once(*[partial(submit, store, ANN)] * 8)
    accepted = [job for job in outcomes if not isinstance(job, QueueFull)]
    assert len(accepted) == 3
    assert submit(store, BOB).status is Status.QUEUED
    store.jobs.cancel(accepted[0])
    assert submit(store, ANN).status is Status.QUEUED


def test_paging_through_any_filter_gives_the_matching_jobs_newest_first(site, store):
    with claims(site) as worker:
        for who, kind, tags, end in product((ANN, BOB), JobKind, ((), ("t",)), range(3)):
            job = submit(store, who, kind=kind, tags=tags, name=f"Größe 100% {end}")
            if end == 1:
                store.jobs.cancel(job)
            elif end == 2:
                record(store.database, worker.take(job.seq), finished(0))
    everything = store.jobs.list(ANYONE, JobFilter(), 100).items
    assert [job.seq for job in everything] == list(range(36, 0, -1))
    filters = product((None, Status.FINISHED, Status.QUEUED), (None, *JobKind), (None, "t"))
    for (status, kind, tag), who in product(filters, (ANN, ANYONE)):
        expected = [
            job
            for job in everything
            if (who.operator or job.owner == who.owner)
            and status in (None, job.status)
            and kind in (None, job.kind)
            and tag in (None, *job.tags)
        ]
        assert _all_pages(store, who, JobFilter(status, kind, tag)) == expected
    assert len(_all_pages(store, ANN, JobFilter(search="GRÖSSE 100% 1"))) == 6
    assert _all_pages(store, ANN, JobFilter(search="1%1")) == []


def test_a_listing_is_counted_and_can_be_paged_backwards(store):
    jobs = [submit(store, ANN, tags=("Größe", "größe")) for _ in range(7)][::-1]
    submit(store, BOB, tags=("GRÖSSE",))
    for where in (JobFilter(owner="ann"), JobFilter(tag="grösse", any_case=True, owner="ann")):
        page = partial(store.jobs.list, ANYONE, where, 3)
        first = page()
        second = page(before=first.next)
        last = page(before=second.next)
        assert [*first.items, *second.items, *last.items] == jobs
        assert (page(after=last.previous), page(after=second.previous)) == (second, first)
        assert (first.previous, last.next) == (None, None)
        assert [store.jobs.count(ANYONE, where, most) for most in (5, 100)] == [5, 7]
    assert store.jobs.count(ANYONE, JobFilter(tag="GRÖSSE")) == 1
    assert _all_pages(store, BOB, JobFilter(owner="ann")) == []
    assert _all_pages(store, ANN, JobFilter(search=jobs[2].id[:8].upper())) == [jobs[2]]


def _all_pages(store, who, where):
    found, before = [], None
    while True:
        page = store.jobs.list(who, where, 5, before)
        found, before = [*found, *page.items], page.next
        if before is None:
            return found


def test_a_waiter_wakes_when_its_job_ends_or_goes(site, store):
    done, gone, idle = submit(store), submit(store), submit(store)
    with claims(site) as worker:
        outcomes = at_once(
            partial(store.jobs.wait, done, 600),
            partial(store.jobs.wait, gone, 600),
            partial(store.jobs.wait, idle, 0.05),
            lambda: record(store.database, worker.take(done.seq), finished(1)),
            partial(store.jobs.delete, gone),
        )
    assert outcomes[0].result == {"mark": 1}
    assert outcomes[1:3] == [None, idle]
    assert at_once(partial(store.jobs.wait, idle, 600), store.stop_waiting)[0] == idle


def test_a_waiter_wakes_after_a_time_in_which_nobody_waited(store):
    job = submit(store)
    store.jobs.wait(job, 0.01)
    time.sleep(0.8)
    ended, _ = at_once(partial(store.jobs.wait, job, 600), partial(store.jobs.cancel, job))
    assert ended.status is Status.CANCELLED


def test_keys_close_access_for_good(store):
    assert store.keys.authenticate(None) == ANYONE
    key = store.keys.create("ann")
    assert store.keys.authenticate(key).name == "ann"
    assert [store.keys.authenticate(other) for other in (None, key[:-1])] == [None, None]
    with pytest.raises(KeyRefused, match="exists"):
        store.keys.create("ann")
    store.keys.revoke("ann")
    assert [store.keys.authenticate(other) for other in (None, key)] == [None, None]

"""The feed, in the store: every ending once, in an order that no cursor can get ahead of."""

from functools import partial

import pytest

from fitq.service.store import ANYONE, Caller, Status
from fitq.service.store import events as feed
from fitq.service.store.endings import Failed, abandon, record
from fitq.service.store.jobs import delete_expired_events
from fitq.service.store.tables import events
from tests.queue.storing import at_once, claims, finished, submit

ANN, BOB = Caller("ann", "Ann", operator=False), Caller("bob", "Bob", operator=False)


def read(store, who=ANYONE, position=0):
    return store.events.after(who, position, 100)


def test_each_way_of_ending_is_told_once_to_the_owner_and_to_operators(site, store):
    done, failed, cancelled, _ = (submit(store, ANN) for _ in range(4))
    other = submit(store, BOB)
    with claims(site) as worker:
        record(store.database, worker.take(failed.seq), Failed("no"))
        record(store.database, worker.take(done.seq), finished(1))
    for job in (cancelled, cancelled, done, other):
        store.jobs.cancel(job)
    told = read(store, ANN)
    assert [(event.job.id, event.job.status) for event in told] == [
        (failed.id, Status.FAILED),
        (done.id, Status.FINISHED),
        (cancelled.id, Status.CANCELLED),
    ]
    assert read(store, ANN, told[0].position) == told[1:]
    assert read(store) == told + read(store, BOB)


def test_an_ending_that_is_rolled_back_leaves_no_event(store):
    job = submit(store)

    def end_and_fail():
        with store.database.transaction() as connection:
            abandon(connection, job.seq, Status.CANCELLED)
            raise InterruptedError

    with pytest.raises(InterruptedError):
        end_and_fail()
    assert read(store) == []


@pytest.mark.parametrize("backend", ["redis+postgresql"], indirect=True)
def test_a_cursor_cannot_pass_an_event_that_commits_late(store):
    slow, quick = submit(store, ANN), submit(store, BOB)
    with store.database.transaction() as connection:
        abandon(connection, slow.seq, Status.CANCELLED)
        store.jobs.cancel(quick)
        (first,) = read(store)
    (second,) = read(store, position=first.position)
    assert (first.job.id, second.job.id) == (quick.id, slow.id)


def test_an_event_outlives_its_job_for_a_while(store):
    ended, queued = submit(store, name="Größe", tags=("t",)), submit(store)
    store.jobs.cancel(ended)
    (before,) = read(store)
    for job in (ended, queued):
        store.jobs.delete(job)
    first, second = read(store)
    assert (first, second.job.id, second.job.status) == (before, queued.id, Status.CANCELLED)
    assert delete_expired_events(store.database) == 0
    store.database.rows(events.update().values(expires_at=0))
    assert (delete_expired_events(store.database), read(store)) == (2, [])


def test_a_waiter_wakes_for_its_own_events_only(store):
    job = submit(store, ANN)
    waits = [(ANN, 600), (ANYONE, 600), (BOB, 0.2)]
    mine, everyones, others, _ = at_once(
        *(partial(store.events.after, who, 0, 10, seconds) for who, seconds in waits),
        partial(store.jobs.cancel, job),
    )
    assert (mine[0].job.id, everyones, others) == (job.id, mine, [])
    assert at_once(partial(store.events.after, BOB, 0, 10, 600), store.stop_waiting)[0] == []


def test_a_page_with_results_is_bounded_in_bytes(site, store, monkeypatch):
    with claims(site) as worker:
        for mark in range(3):
            record(store.database, worker.take(submit(store).seq), finished(mark))
    monkeypatch.setattr(feed, "_PAGE_BYTES", 15)
    page = store.events.with_results(read(store))
    assert [event.job.result for event in page] == [{"mark": 0}, {"mark": 1}]

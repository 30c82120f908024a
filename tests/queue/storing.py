"""Shorthand for tests that drive the store directly, playing the API's part and the worker's."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from threading import Barrier

import numpy as np

from fitq.service.store import ANYONE, JobKind, NewJob
from fitq.service.store.claims import Claims
from fitq.service.store.endings import Finished, FinishedPart, Output


def new_job(**fields):
    job = NewJob(JobKind.FIT, {"model": "a*x"}, {"x": np.arange(3.0)}, {}, time_limit=10)
    return replace(job, **fields)


def submit(store, caller=ANYONE, **fields):
    fields.setdefault("edges", range(2500, fields.get("curves", 1), 2500))
    return store.jobs.create(caller, new_job(**fields)).job


def reread(store, job):
    return store.jobs.get(ANYONE, job.id)


def claims(site, holder="one", lease=30.0):
    return closing(Claims(replace(site.settings, lease_seconds=lease), holder))


def finished(mark, verdict="good"):
    return Finished(verdict, Output({"mark": mark}, {"mark": np.array([mark])}))


def finished_part(claim, seconds=1.0):
    count = claim.stop - claim.start
    counts = {"count": count, "good": count - 1, "doubtful": 1, "failed": 0}
    curves = np.arange(claim.start, claim.stop)
    return FinishedPart(Output(counts, {"history_of": curves}), {"curves": curves}, seconds)


def at_once(*actions):
    """Run the actions in threads released together; return each one's value or exception."""
    barrier = Barrier(len(actions))

    def run(action):
        barrier.wait()
        return action()

    with ThreadPoolExecutor(len(actions)) as pool:
        futures = [pool.submit(run, action) for action in actions]
    return [future.exception() or future.result() for future in futures]

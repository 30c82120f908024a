"""A stack that is over a server's limits, as several jobs with one result."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from fitq.client.connection import ClientError, JobFailed, Refused
from fitq.client.job import Job
from fitq.solver.batch import BatchPlan, plan_batch
from fitq.solver.batch.table import joined_tables
from fitq.solver.jobs import Solved, Stored, restore, with_arrays
from fitq.solver.monitor import Monitor
from fitq.solver.request import Request, Stack

_MOST_SENT = 256 << 20
"""No more bytes go at once, so that a refusal wastes little."""
_MOST_WAITING = 8


def can_be_parted(request: Request) -> bool:
    """Say whether the curves are the rows of a matrix, and owe nothing to one another."""
    counts = {len(column) for column in request.data.values() if column.ndim > 1}
    return len(counts) == 1 and not request.columns.controls


def run_in_parts(
    request: Request, submit: Callable[[Request, str], Job], monitor: Monitor
) -> Solved:
    """Submit as many curves at once as the server takes. `submit` is given a name for each part."""
    count = next(len(column) for column in request.data.values() if column.ndim > 1)
    sent = sum(column.nbytes for column in request.stored_data.values())
    size, jobs, edges = math.ceil(count / math.ceil((sent + 1) / _MOST_SENT)), list[Job](), [0]

    def wait_for(number: int) -> None:
        start, length = edges[number], edges[number + 1] - edges[number]
        jobs[number].wait(
            on_progress=lambda job: monitor.report(
                (start + length * (job.fields["progress"] or 0)) / count, None
            )
        ).outcome()

    try:
        while (start := edges[-1]) < count:
            stop = min(start + size, count)
            part = request if size == count else _part(request, slice(start, stop))
            try:
                jobs.append(submit(part, f":{start}-{stop}" * (size < count)))
            except Refused as refusal:
                if size == 1 or not _is_over_a_limit(refusal):
                    raise
                size = math.ceil(size / 2)
                continue
            edges.append(stop)
            if len(jobs) >= _MOST_WAITING:
                wait_for(len(jobs) - _MOST_WAITING)
        for number in range(len(jobs)):
            wait_for(number)
    except (KeyboardInterrupt, JobFailed, Refused):
        for job in (each for each in jobs if not each.done):
            with suppress(ClientError):
                job.cancel()
        raise
    return _joined(plan_batch(request), jobs, edges)


def _is_over_a_limit(refusal: Refused) -> bool:
    return refusal.status == 413 or (
        refusal.field == "data" and "split the" in refusal.message.lower()
    )


def _part(request: Request, curves: slice) -> Request:
    data = {name: each[curves] if each.ndim > 1 else each for name, each in request.data.items()}
    if (whole := request.stack) is None:
        return replace(request, data=data)
    shape = next(each.shape for each in data.values() if each.ndim > 1)
    held = {name: whole.held[name][curves] for name in whole.starts.values()}
    stack = Stack((1,), None, whole.constants, whole.starts, shape, held)
    return replace(request, data=data, stack=stack)


def _joined(plan: BatchPlan, jobs: Sequence[Job], edges: Sequence[int]) -> Solved:
    def place(curve: Any) -> tuple[Job, int]:
        number = bisect_right(edges, curve) - 1
        return jobs[number], curve - edges[number]

    table = joined_tables([with_arrays(job.table()) for job in jobs]) | {"labels": plan.labels}
    member = cache(lambda curve: Job.member(*place(curve)))
    return restore(plan, Stored(table, member, lambda curve: Job.history(*place(curve))))

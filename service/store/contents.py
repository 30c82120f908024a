"""The bulky side of a job: its request, histories, a batch's parts and a comparison's members.

Each function takes a `Job`, which the caller can only have read within its rights.
"""

from dataclasses import dataclass
from typing import Any

import orjson
from sqlalchemy import func, select

from fitq.service.store.codec import Arrays, unpack_arrays
from fitq.service.store.database import Database
from fitq.service.store.records import Job, StoredRequest
from fitq.service.store.tables import WHOLE_JOB, outputs, requests, tasks


@dataclass(frozen=True)
class Part:
    """The result of the curves from `start`, as `BatchPart.to_arrays` gave it."""

    start: int
    arrays: Arrays


def read_request(database: Database, seq: int) -> StoredRequest | None:
    with database.bulk():
        row = database.row(select(requests).where(requests.c.job == seq))
    return StoredRequest.from_row(row) if row else None


class Contents:
    def __init__(self, database: Database) -> None:
        self._database = database

    def request(self, job: Job) -> StoredRequest | None:
        """The request with its data, or None if the job has since been deleted."""
        return read_request(self._database, job.seq)

    def spec(self, job: Job) -> dict[str, Any] | None:
        """The request without its data, which is cheap at any size."""
        row = self._database.row(select(requests.c.spec).where(requests.c.job == job.seq))
        return orjson.loads(row["spec"]) if row else None

    def reading(self, job: Job) -> dict[str, Any]:
        """Give the job's `NewJob.reading`, which is empty unless its data came from a file."""
        row = self._database.row(select(requests.c.reading).where(requests.c.job == job.seq))
        return dict(orjson.loads(row["reading"])) if row and row["reading"] else {}

    def history(self, job: Job, member: int | None = None) -> Arrays | None:
        """For `History.from_arrays`: a fit's history, or that of a member of a comparison.

        A running fit has the history of its current attempt so far, and a cancelled or failed
        one has what it had then. None means that there is none, or none yet.
        """
        start = WHOLE_JOB if member is None else member
        stored = select(outputs.c.history).where(outputs.c.job == job.seq, outputs.c.start == start)
        history: Any = stored.scalar_subquery()
        if member is None:
            live = select(tasks.c.history).where(tasks.c.job == job.seq, tasks.c.start == 0)
            history = func.coalesce(history, live.scalar_subquery())
        content = self._database.rows(select(history.label("history")))[0]["history"]
        return unpack_arrays(content) if content else None

    def member(self, job: Job, member: int) -> dict[str, Any] | None:
        """The result of one model of a finished comparison; None if that model has none."""
        row = self._database.row(
            select(outputs.c.result).where(outputs.c.job == job.seq, outputs.c.start == member)
        )
        return orjson.loads(row["result"]) if row and member >= 0 else None

    def parts(self, job: Job) -> list[Part]:
        """A batch's finished parts in order, without histories: what its table needs."""
        rows = self._database.rows(
            select(outputs.c.start, outputs.c.arrays)
            .where(outputs.c.job == job.seq, outputs.c.start >= 0)
            .order_by(outputs.c.start)
        )
        return [Part(row["start"], unpack_arrays(row["arrays"])) for row in rows]

    def part(self, job: Job, curve: int) -> Part | None:
        """The part of a finished batch that holds this curve, histories included."""
        if not 0 <= curve < job.size:
            return None
        row = self._database.row(
            select(outputs.c.start, outputs.c.arrays, outputs.c.history)
            .where(outputs.c.job == job.seq, outputs.c.start.between(0, curve))
            .order_by(outputs.c.start.desc())
            .limit(1)
        )
        if row is None:
            return None
        return Part(row["start"], unpack_arrays(row["arrays"]) | unpack_arrays(row["history"]))

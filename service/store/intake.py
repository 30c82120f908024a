"""Storing a new job: once for each idempotency key, and within the owner's share of the queue."""

import hashlib
import uuid
import zlib
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection, func, insert, literal, literal_column, select

from fitq.json_text import encode_json
from fitq.service.store.codec import Arrays, pack_arrays
from fitq.service.store.database import Database
from fitq.service.store.errors import IdempotencyConflict, QueueFull
from fitq.service.store.records import Admission, Job, NewJob, Status
from fitq.service.store.sql import Chain, Earlier, given, giving, now
from fitq.service.store.tables import jobs, requests, tags, tasks

# Submissions in flight cannot see each other. This far below the cap that does not matter;
# nearer to it they take turns, so that the cap is exact.
_IN_FLIGHT = 256
_SMALL_BYTES = 2**20
# A woken worker goes on until no task is left, so a line this long has sent messages enough.
_CROWD = 8
_GIVEN = ("id", "owner", "kind", "name", "folded_name", "tags", "size", "webhook", "data_from")
_PROTOCOL = ("protocol", "protocol_version")
_IDEMPOTENCY = ("idempotency_digest", "fingerprint")


def _insert_job(earlier: Earlier) -> Any:
    # A literal status lets a prepared statement keep a plan that suits it.
    queued = select(func.count()).where(
        jobs.c.owner == given("owner", jobs.c.owner), jobs.c.status == literal_column("'queued'")
    )
    statement = earlier.insert(
        jobs,
        queued.scalar_subquery() < given("cap", jobs.c.seq),
        **{name: given(name, jobs.c[name]) for name in _GIVEN + _PROTOCOL + _IDEMPOTENCY},
        status=literal(Status.QUEUED.value),
        created_at=now(),
        attempts=literal(0),
        progress=literal(0.0),
    )
    return statement.on_conflict_do_nothing().returning(*jobs.c)


def _insert_request(earlier: Earlier) -> Any:
    return earlier.insert(
        requests,
        job=earlier["seq"],
        spec=given("spec", requests.c.spec),
        data=given("data", requests.c.data),
        resolved=given("resolved", requests.c.resolved),
        reading=given("reading", requests.c.reading),
    )


def _insert_first_task(earlier: Earlier) -> Any:
    return earlier.insert(
        tasks,
        job=earlier["seq"],
        owner=earlier["owner"],
        kind=earlier["kind"],
        start=literal(0),
        stop=given("stop", tasks.c.stop),
        allowed_seconds=given("allowed_seconds", tasks.c.allowed_seconds),
        queued_at=now(),
    )


def _look_at_line(earlier: Earlier) -> Any:
    line = select(tasks.c.job).where(
        tasks.c.kind == earlier["kind"], tasks.c.owner == earlier["owner"], tasks.c.holder.is_(None)
    )
    far_back = (
        line.order_by(tasks.c.queued_at)
        .limit(literal_column("1"))
        .offset(literal_column(str(_CROWD)))
    )
    return select(
        earlier["seq"].label("lined_up"),
        far_back.correlate_except(tasks).scalar_subquery().is_not(None).label("crowded"),
    )


_CREATE = Chain(_insert_job, _insert_request, _insert_first_task, _look_at_line)


def store_job(database: Database, owner: str, new: NewJob, cap: int) -> Admission:
    """Commit the job, unless an earlier one has its idempotency key."""
    ranges = list(pairwise((0, *new.edges, new.curves)))
    values = _values(owner, new) | giving(stop=ranges[0][1])
    size = len(values["given_data"])
    database.check_room(size)
    small = size < _SMALL_BYTES
    if small and len(ranges) == 1 and not new.tags and cap > _IN_FLIGHT:
        row = _CREATE.run(database, values | giving(cap=cap - _IN_FLIGHT))
        if row:
            return _admitted(row)
    with database.transaction() as connection, nullcontext() if small else database.bulk():
        row = _CREATE.run_on(connection, values | giving(cap=cap - _IN_FLIGHT))
        if row is None:
            lock_name(connection, owner)
            row = _CREATE.run_on(connection, values | giving(cap=cap))
        if row is None:
            return Admission(_twin(connection, values, cap), created=False, needs_waking=False)
        _insert_rest(connection, row, new, ranges[1:])
    return _admitted(row)


def key_digest(owner: str, key: str) -> str:
    return hashlib.sha256(f"{owner}:{key}".encode(errors="backslashreplace")).hexdigest()


def fingerprint(
    kind: str, spec: object, data: Arrays, name: str | None, tags: object, webhook: str | None
) -> str:
    """Digest a request as it was understood, so that spacing and compression do not count.

    The order of the columns counts, because it can decide which of them is x.
    """
    columns = [(label, column.dtype.str, column.shape) for label, column in data.items()]
    outline = (kind, spec, name, tags, webhook, columns)
    digest = hashlib.sha256(orjson.dumps(outline, option=orjson.OPT_SORT_KEYS))
    for column in data.values():
        if column.dtype.kind == "O":
            digest.update(orjson.dumps(column.tolist()))
        else:
            digest.update(np.ascontiguousarray(column).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _admitted(row: Any) -> Admission:
    return Admission(Job.from_row(row), created=True, needs_waking=not row["crowded"])


def _values(owner: str, new: NewJob) -> dict[str, Any]:
    once = new.idempotency
    return giving(
        id=uuid.uuid4().hex,
        owner=owner,
        kind=new.kind.value,
        name=new.name,
        folded_name=new.name and new.name.casefold(),
        tags=encode_json(new.tags),
        size=new.curves,
        webhook=new.webhook,
        data_from=new.data_from or "",
        protocol=new.protocol and new.protocol["name"],
        protocol_version=new.protocol and new.protocol["version"],
        reading=encode_json(new.reading) if new.reading else None,
        idempotency_digest=once and key_digest(owner, once.key),
        fingerprint=once and once.fingerprint,
        spec=encode_json(new.spec),
        data=pack_arrays(new.data),
        resolved=encode_json(new.resolved).decode(),
        allowed_seconds=_allowed_seconds(new),
    )


def _allowed_seconds(new: NewJob) -> float:
    """When an attempt counts as hung: well after the solver should have stopped by itself."""
    return 2 * new.time_limit + 120


def lock_name(connection: Connection, name: str) -> None:
    """Make the transactions that give this name take turns. On SQLite, all writers do."""
    if connection.dialect.name != "sqlite":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def _twin(connection: Connection, values: dict[str, Any], cap: int) -> Job:
    """Give the earlier job with this idempotency key, or raise why none was inserted."""
    same_key = jobs.c.idempotency_digest == given("idempotency_digest", jobs.c.idempotency_digest)
    twin = connection.execute(select(jobs).where(same_key), values).mappings().first()
    if twin is None:
        raise QueueFull(
            f"{cap:,} of your jobs are already queued, which is the limit. "
            "Submit again when some have run, or send many curves as one batch."
        )
    if values["given_fingerprint"] not in twin["fingerprint"].split():
        raise IdempotencyConflict(
            f"This Idempotency-Key was already used for a different request (job {twin['id']}). "
            "Use a new key for a new request."
        )
    return Job.from_row(twin)


def _insert_rest(
    connection: Connection, job: Any, new: NewJob, ranges: list[tuple[int, int]]
) -> None:
    if new.tags:
        rows = [{"tag": tag, "folded": tag.casefold()} for tag in set(new.tags)]
        connection.execute(insert(tags).values(job=job["seq"], owner=job["owner"]), rows)
    if ranges:
        statement = insert(tasks).values(
            job=job["seq"],
            owner=job["owner"],
            kind=job["kind"],
            allowed_seconds=_allowed_seconds(new),
            queued_at=job["created_at"],
        )
        connection.execute(statement, [{"start": start, "stop": stop} for start, stop in ranges])

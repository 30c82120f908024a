"""The values that the store takes and returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

import orjson

from fitq.service.store.codec import Arrays, unpack_arrays
from fitq.solver.limits import Limits
from fitq.solver.request import Request


class JobKind(StrEnum):
    FIT = "fit"
    BATCH = "batch"
    COMPARISON = "comparison"


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def ended(self) -> bool:
        return self not in (Status.QUEUED, Status.RUNNING)


@dataclass(frozen=True)
class Caller:
    """Who is asking. `owner` is an API key's id; an operator sees every owner's jobs."""

    owner: str
    name: str
    operator: bool


ANYONE = Caller(owner="", name="", operator=True)
"""The caller while no key has ever been made."""


@dataclass(frozen=True)
class Idempotency:
    """A client's `Idempotency-Key`, and a digest of all that makes its request what it is."""

    key: str
    fingerprint: str


@dataclass(frozen=True)
class NewJob:
    """A checked request. `time_limit` is the one in force; `curves` is a batch's count.

    `resolved` is what planning made of the spec, which fixes its meaning for good.
    """

    kind: JobKind
    spec: dict[str, Any]
    data: Arrays
    resolved: dict[str, Any]
    time_limit: float
    curves: int = 1
    edges: Sequence[int] = ()
    """The curves at which a batch is cut into parts, each claimed and retried on its own."""
    name: str | None = None
    tags: tuple[str, ...] = ()
    webhook: str | None = None
    data_from: str | None = None
    idempotency: Idempotency | None = None
    protocol: dict[str, Any] | None = None
    """The `name` and `version` of the protocol that it started from."""
    reading: dict[str, Any] | None = None
    """The `file` and `stack` by which its upload was read, and the reader's `notes`."""


@dataclass(frozen=True)
class StoredRequest:
    """A request as it was submitted and understood."""

    spec: dict[str, Any]
    data: Arrays
    resolved: dict[str, Any]

    @classmethod
    def from_row(cls, row: Mapping[Any, Any]) -> "StoredRequest":
        spec, resolved = orjson.loads(row["spec"]), orjson.loads(row["resolved"])
        return cls(spec, unpack_arrays(row["data"]), resolved)

    def request(self, limits: Limits) -> Request:
        """The solver's request, with the meaning that it had when it was submitted."""
        return Request.from_dict({**self.spec, "data": self.data}, limits, self.resolved)


@dataclass(frozen=True)
class Job:
    """A job as it was when read.

    `seq` numbers jobs in the order of their submission. `progress` runs from 0 to 1. `size` is a
    batch's number of curves, and otherwise 1. `verdict` is a fit's, the best model's in a
    comparison, or the worst curve's in a batch. A listing leaves `result` out.
    """

    id: str
    seq: int
    owner: str
    kind: JobKind
    status: Status
    name: str | None
    tags: tuple[str, ...]
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int
    progress: float
    size: int
    verdict: str | None
    error: str | None
    result: dict[str, Any] | None
    webhook: str | None = None
    protocol: dict[str, Any] | None = None

    @classmethod
    def from_row(cls, row: Mapping[Any, Any]) -> "Job":
        finished = row["status"] == Status.FINISHED and "result" in row
        protocol = row.get("protocol")
        return cls(
            id=row["id"],
            seq=row["seq"],
            owner=row["owner"],
            kind=JobKind(row["kind"]),
            status=Status(row["status"]),
            name=row["name"],
            tags=tuple(orjson.loads(row["tags"])),
            created_at=moment(row["created_at"]),
            started_at=row["started_at"] and moment(row["started_at"]),
            finished_at=row["finished_at"] and moment(row["finished_at"]),
            attempts=row["attempts"],
            progress=float(row["progress"]),
            size=row["size"],
            verdict=row["verdict"],
            error=row["error"],
            webhook=row["webhook"],
            protocol=protocol and {"name": protocol, "version": row["protocol_version"]},
            result=orjson.loads(row["result"]) if finished else None,
        )

    def as_reused_by(self, caller: Caller) -> "Job":
        """Leave out another key's webhook, which the caller's secret would sign."""
        return self if self.owner == caller.owner else replace(self, webhook=None)


@dataclass(frozen=True)
class KeyedJob:
    """The job that has an idempotency key, and what a request must match to be a repeat of it."""

    job: Job
    fingerprints: list[str]
    data_from: str | None
    """Empty if its data came with it, and None if that was not recorded."""


@dataclass(frozen=True)
class Admission:
    """A submitted job. Unless `created`, it is the earlier one that has its idempotency key."""

    job: Job
    created: bool
    needs_waking: bool


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)

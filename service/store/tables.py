"""The tables. A change here needs a migration; a test compares the two on both databases.

Times are seconds since 1970 by the database's clock, so that machines need not agree on theirs.
JSON is kept as bytes, since JSONB reorders keys and refuses NUL.
To avoid deadlocks a writer locks a job's tasks (in order), then the job, its event and
the tallies.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    text,
)


class UserText(TypeDecorator[str]):
    """Text that came from outside: PostgreSQL refuses NUL, and both refuse lone surrogates."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.encode(errors="replace").decode().replace("\0", "\ufffd")


def _job() -> Column[Any]:
    return Column("job", BigInteger, ForeignKey("jobs.seq", ondelete="CASCADE"), primary_key=True)


def _serial() -> Column[Any]:
    return Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _partial_index(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    condition = text(where)
    return Index(name, *columns, unique=unique, postgresql_where=condition, sqlite_where=condition)


metadata = MetaData()

# What a listing shows. Anything bulky is kept elsewhere, so that updating and scanning are cheap.
jobs = Table(
    "jobs",
    metadata,
    _serial(),
    Column("id", UserText, nullable=False),
    Column("owner", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("name", UserText),
    Column("folded_name", UserText),
    Column("tags", LargeBinary, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("attempts", Integer, nullable=False),
    Column("progress", Double, nullable=False),
    Column("size", Integer, nullable=False),
    Column("spent_seconds", Double, nullable=False, server_default="0"),
    Column("verdict", Text),
    Column("error", UserText),
    Column("idempotency_digest", Text),
    # The digests of the requests that count as repeats of this one, with spaces between them.
    Column("fingerprint", Text),
    Column("webhook", Text),
    Column("data_from", Text),
    Column("protocol", Text),
    Column("protocol_version", Integer),
    Index("jobs_by_id", "id", unique=True),
    Index("jobs_by_state", "status", "kind", "seq"),
    Index("jobs_by_owner", "owner", "status", "kind", "seq"),
    Index("jobs_by_end", "finished_at"),
    _partial_index("jobs_by_verdict", "verdict", "kind", "seq", where="verdict IS NOT NULL"),
    _partial_index(
        "jobs_by_owner_verdict", "owner", "verdict", "kind", "seq", where="verdict IS NOT NULL"
    ),
    _partial_index(
        "jobs_by_protocol",
        "protocol",
        "owner",
        "status",
        "kind",
        "seq",
        where="protocol IS NOT NULL",
    ),
    _partial_index(
        "jobs_by_idempotency",
        "idempotency_digest",
        where="idempotency_digest IS NOT NULL",
        unique=True,
    ),
    # A number is never used twice, or a late write for a deleted job could land on a new one.
    sqlite_autoincrement=True,
)

tags = Table(
    "tags",
    metadata,
    _job(),
    Column("tag", UserText, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("folded", UserText, nullable=False, server_default="-"),
    Index("tags_by_tag", "folded", "job"),
    Index("tags_by_owner", "owner", "folded", "job"),
)

requests = Table(
    "requests",
    metadata,
    _job(),
    Column("spec", LargeBinary, nullable=False),
    Column("data", LargeBinary, nullable=False),
    # What planning made of the spec, as JSON.
    Column("resolved", Text, nullable=False),
    # How the data's file was read, as JSON.
    Column("reading", LargeBinary),
)

# A row for each version. Of a deleted protocol one row is left, with its last number alone.
protocols = Table(
    "protocols",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("shared", Boolean, nullable=False),
    Column("latest", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("request", LargeBinary),
    Index("protocols_latest", "latest", "name"),
)

# Work still to do: a whole fit or comparison, or curves `start` to `stop` - 1 of a batch.
# A task is queued while it has no lease, and its row is deleted when its result is recorded.
tasks = Table(
    "tasks",
    metadata,
    _job(),
    Column("start", Integer, primary_key=True),
    Column("stop", Integer, nullable=False),
    Column("attempt", Integer, nullable=False, server_default="0"),
    Column("losses", Integer, nullable=False, server_default="0"),
    Column("allowed_seconds", Double, nullable=False),
    Column("queued_at", Double, nullable=False),
    Column("holder", Text),
    Column("claimed_at", Double),
    Column("lease_until", Double),
    Column("progress", Double, nullable=False, server_default="0"),
    Column("history", LargeBinary),
    # These repeat the job's, so that a claim finds each line's first task in one index.
    Column("owner", Text, nullable=False, server_default="-"),
    Column("kind", Text, nullable=False, server_default="-"),
    _partial_index(
        "tasks_waiting", "kind", "owner", "queued_at", "job", "start", where="holder IS NULL"
    ),
    _partial_index("tasks_running", "kind", "owner", where="holder IS NOT NULL"),
)

# What was computed: a part of a batch or a member of a comparison from `start`, or the job's own.
WHOLE_JOB = -1
outputs = Table(
    "outputs",
    metadata,
    _job(),
    Column("start", Integer, primary_key=True),
    Column("result", LargeBinary),
    Column("arrays", LargeBinary),
    Column("history", LargeBinary),
)

# One row for each job that has ended, numbered in the order of the commits. On PostgreSQL a
# trigger sees to that order. The event of a deleted job keeps its `remains` until it expires.
events = Table(
    "events",
    metadata,
    _serial(),
    Column("job", BigInteger, nullable=False),
    Column("owner", Text, nullable=False),
    Column("remains", LargeBinary),
    Column("expires_at", Double),
    # A webhook is owed while it has a `due_at`. `failure` is why the last delivery failed.
    Column("webhook", Text),
    Column("due_at", Double),
    Column("deliveries", Integer, nullable=False, server_default="0"),
    Column("tried_at", Double),
    Column("failure", UserText),
    Index("events_by_job", "job", unique=True),
    Index("events_by_owner", "owner", "seq"),
    _partial_index("events_by_expiry", "expires_at", where="expires_at IS NOT NULL"),
    _partial_index("events_due", "due_at", where="due_at IS NOT NULL"),
    _partial_index("events_failed", "seq", where="failure IS NOT NULL"),
    sqlite_autoincrement=True,
)

# Counts of what happened, which outlive the jobs. Past minutes are folded into minute 0.
tallies = Table(
    "tallies",
    metadata,
    Column("minute", BigInteger, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("event", Text, primary_key=True),
    Column("verdict", Text, primary_key=True),
    Column("bucket", Integer, primary_key=True),
    Column("total", BigInteger, nullable=False),
    Column("run_seconds", Double, nullable=False),
    Column("wait_seconds", Double, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", UserText, nullable=False),
    Column("processes", Integer, nullable=False),
    Column("started_at", Double, nullable=False),
    Column("alive_until", Double, nullable=False),
)

# A revoked key keeps its row: any row at all means that access is closed.
api_keys = Table(
    "api_keys",
    metadata,
    Column("id", UserText, primary_key=True),
    Column("name", UserText, nullable=False),
    Column("digest", Text, nullable=False),
    Column("operator", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    Index("api_keys_by_digest", "digest", unique=True),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("expires_at", Double, nullable=False),
)

secrets = Table(
    "secrets",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

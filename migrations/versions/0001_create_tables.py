"""Create the tables."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(name: str, kind: Any, default: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _job() -> sa.Column[Any]:
    reference = sa.ForeignKey("jobs.seq", ondelete="CASCADE")
    return sa.Column("job", sa.BigInteger, reference, primary_key=True, autoincrement=False)


def upgrade() -> None:
    _create_jobs()
    _create_contents()
    _create_figures()
    _create_access()
    if op.get_bind().dialect.name == "postgresql":
        _tune_postgresql()


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        _required("id", sa.Text),
        _required("owner", sa.Text),
        _required("kind", sa.Text),
        _required("status", sa.Text),
        sa.Column("name", sa.Text),
        sa.Column("folded_name", sa.Text),
        _required("tags", sa.LargeBinary),
        _required("created_at", sa.Double),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        _required("attempts", sa.Integer),
        _required("progress", sa.Double),
        _required("size", sa.Integer),
        _required("spent_seconds", sa.Double, "0"),
        sa.Column("verdict", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("idempotency_digest", sa.Text),
        sa.Column("fingerprint", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_index("jobs_by_id", "jobs", ["id"], unique=True)
    op.create_index("jobs_by_state", "jobs", ["status", "kind", "seq"])
    op.create_index("jobs_by_owner", "jobs", ["owner", "status", "kind", "seq"])
    op.create_index("jobs_by_end", "jobs", ["finished_at"])
    keyed = sa.text("idempotency_digest IS NOT NULL")
    op.create_index(
        "jobs_by_idempotency",
        "jobs",
        ["idempotency_digest"],
        unique=True,
        postgresql_where=keyed,
        sqlite_where=keyed,
    )
    op.create_table("tags", _job(), _key("tag", sa.Text), _required("owner", sa.Text))
    op.create_index("tags_by_tag", "tags", ["tag", "job"])
    op.create_index("tags_by_owner", "tags", ["owner", "tag", "job"])


def _create_contents() -> None:
    op.create_table(
        "requests", _job(), _required("spec", sa.LargeBinary), _required("data", sa.LargeBinary)
    )
    op.create_table(
        "tasks",
        _job(),
        _key("start", sa.Integer),
        _required("stop", sa.Integer),
        _required("attempt", sa.Integer, "0"),
        _required("losses", sa.Integer, "0"),
        _required("allowed_seconds", sa.Double),
        _required("queued_at", sa.Double),
        _required("announced_at", sa.Double),
        sa.Column("holder", sa.Text),
        sa.Column("claimed_at", sa.Double),
        sa.Column("lease_until", sa.Double),
        _required("progress", sa.Double, "0"),
        sa.Column("history", sa.LargeBinary),
    )
    op.create_table(
        "outputs",
        _job(),
        _key("start", sa.Integer),
        sa.Column("result", sa.LargeBinary),
        sa.Column("arrays", sa.LargeBinary),
        sa.Column("history", sa.LargeBinary),
    )


def _create_figures() -> None:
    op.create_table(
        "tallies",
        _key("minute", sa.BigInteger),
        _key("owner", sa.Text),
        _key("kind", sa.Text),
        _key("event", sa.Text),
        _key("verdict", sa.Text),
        _key("bucket", sa.Integer),
        _required("total", sa.BigInteger),
        _required("run_seconds", sa.Double),
        _required("wait_seconds", sa.Double),
    )
    op.create_table(
        "workers",
        _key("id", sa.Text),
        _required("name", sa.Text),
        _required("processes", sa.Integer),
        _required("started_at", sa.Double),
        _required("alive_until", sa.Double),
    )


def _create_access() -> None:
    op.create_table(
        "api_keys",
        _key("id", sa.Text),
        _required("name", sa.Text),
        _required("digest", sa.Text),
        _required("operator", sa.Boolean),
        _required("created_at", sa.Double),
        sa.Column("revoked_at", sa.Double),
    )
    op.create_index("api_keys_by_digest", "api_keys", ["digest"], unique=True)
    table = op.create_table("secrets", _key("name", sa.Text), _required("value", sa.Text))
    op.bulk_insert(table, [{"name": "session", "value": secrets.token_hex(32)}])


def _tune_postgresql() -> None:
    # Measured values hardly compress, and trying takes longer than writing them.
    arrays = {"requests": ["data"], "tasks": ["history"], "outputs": ["arrays", "history"]}
    for table, columns in arrays.items():
        for column in columns:
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
        # A small fit's row then stays in one piece, with no second table to write and read.
        op.execute(f"ALTER TABLE {table} SET (toast_tuple_target = 8160)")

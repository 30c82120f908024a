"""Add events, webhooks, sessions, turns among keys, and what planning resolved."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# PostgreSQL hands out numbers before the commit, so they can appear out of order, and a cursor
# would pass one that is still to come. An event is therefore numbered again as it commits, under
# a lock that lasts until it is visible. No client can hold that lock by stalling.
_NUMBER_AT_COMMIT = f"""
    CREATE FUNCTION number_event() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM pg_advisory_xact_lock({int.from_bytes(b"fitq-evt")});
        UPDATE events SET seq = DEFAULT WHERE seq = NEW.seq;
        RETURN NULL;
    END $$ SET enable_seqscan = off
"""
_AT_COMMIT = """
    CREATE CONSTRAINT TRIGGER number_event AFTER INSERT ON events
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION number_event()
"""


def upgrade() -> None:
    _extend_jobs()
    _fold_tags()
    _line_up_tasks()
    _create_events()
    _replace_sessions()


def _partial_index(name: str, table: str, columns: list[str], where: str) -> None:
    condition = sa.text(where)
    op.create_index(name, table, columns, postgresql_where=condition, sqlite_where=condition)


def _required(name: str) -> sa.Column[str]:
    """SQLite adds a required column only if it has a default, which no row keeps."""
    return sa.Column(name, sa.Text, nullable=False, server_default="-")


def _extend_jobs() -> None:
    op.add_column("jobs", sa.Column("webhook", sa.Text))
    judged = "verdict IS NOT NULL"
    _partial_index("jobs_by_verdict", "jobs", ["verdict", "kind", "seq"], judged)
    _partial_index("jobs_by_owner_verdict", "jobs", ["owner", "verdict", "kind", "seq"], judged)
    # As a default, this reaches every stored job without rewriting its data.
    first_rules = sa.Column("resolved", sa.Text, nullable=False, server_default='{"rules": 1}')
    op.add_column("requests", first_rules)


def _fold_tags() -> None:
    op.add_column("tags", _required("folded"))
    connection = op.get_bind()
    fold = sa.text("UPDATE tags SET folded = :folded WHERE tag = :tag")
    for tag in connection.scalars(sa.text("SELECT DISTINCT tag FROM tags")).all():
        connection.execute(fold, {"tag": tag, "folded": tag.casefold()})
    op.drop_index("tags_by_tag")
    op.drop_index("tags_by_owner")
    op.create_index("tags_by_tag", "tags", ["folded", "job"])
    op.create_index("tags_by_owner", "tags", ["owner", "folded", "job"])


def _line_up_tasks() -> None:
    op.add_column("tasks", _required("owner"))
    op.add_column("tasks", _required("kind"))
    op.execute("UPDATE tasks SET (owner, kind) = (SELECT owner, kind FROM jobs WHERE seq = job)")
    op.execute("ALTER TABLE tasks DROP COLUMN announced_at")
    line = ["kind", "owner"]
    _partial_index("tasks_waiting", "tasks", [*line, "queued_at", "job", "start"], "holder IS NULL")
    _partial_index("tasks_running", "tasks", line, "holder IS NOT NULL")


def _create_events() -> None:
    op.create_table(
        "events",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("job", sa.BigInteger, nullable=False),
        sa.Column("owner", sa.Text, nullable=False),
        sa.Column("remains", sa.LargeBinary),
        sa.Column("expires_at", sa.Double),
        sa.Column("webhook", sa.Text),
        sa.Column("due_at", sa.Double),
        sa.Column("deliveries", sa.Integer, nullable=False, server_default="0"),
        sa.Column("tried_at", sa.Double),
        sa.Column("failure", sa.Text),
        sqlite_autoincrement=True,
    )
    op.execute(
        "INSERT INTO events (job, owner) SELECT seq, owner FROM jobs "
        "WHERE finished_at IS NOT NULL ORDER BY finished_at, seq"
    )
    op.create_index("events_by_job", "events", ["job"], unique=True)
    op.create_index("events_by_owner", "events", ["owner", "seq"])
    _partial_index("events_by_expiry", "events", ["expires_at"], "expires_at IS NOT NULL")
    _partial_index("events_due", "events", ["due_at"], "due_at IS NOT NULL")
    _partial_index("events_failed", "events", ["seq"], "failure IS NOT NULL")
    if op.get_bind().dialect.name == "postgresql":
        op.execute(_NUMBER_AT_COMMIT)
        op.execute(_AT_COMMIT)
    secret = sa.text("INSERT INTO secrets (name, value) VALUES ('webhooks', :value)")
    op.execute(secret.bindparams(value=secrets.token_hex(32)))


def _replace_sessions() -> None:
    """A signed cookie could not be withdrawn, so whoever was signed in must sign in again."""
    op.execute("DELETE FROM secrets WHERE name = 'session'")
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("owner", sa.Text, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
    )

"""Counting what happens to jobs, in the transaction that makes it happen."""

from collections import Counter
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from sqlalchemy import BigInteger, Connection, case, cast, delete, func, literal, literal_column

from fitq.service.store.chain import Chain, Earlier, given, giving
from fitq.service.store.database import Database
from fitq.service.store.sql import now
from fitq.service.store.tables import tallies

DURATION_BOUNDS = (0.01, 0.05, 0.25, 1.0, 5.0, 30.0, 120.0, 600.0)
"""Upper bounds, in seconds, of the buckets of run time. Stored rows hold indexes into this."""

RETRIED = "retried"
WEBHOOK = "webhook"
"""The `kind` of the rows that count deliveries."""
RECENT_MINUTES = 60
_KEY = ("owner", "kind", "event", "verdict", "bucket")
_SUMS = ("total", "run_seconds", "wait_seconds")


class WebhookOutcome(StrEnum):
    """A delivery that has failed is tried again, and one that is abandoned was the last try."""

    DELIVERED = "delivered"
    FAILED = "failed"
    ABANDONED = "abandoned"


def this_minute() -> Any:
    # Whole seconds first, since one database's cast rounds and the other's truncates.
    return cast(now(), BigInteger) // literal_column("60", BigInteger)


def _add(earlier: Earlier, **row: Any) -> Any:
    statement = earlier.insert(tallies, **row)
    return statement.on_conflict_do_update(
        index_elements=list(tallies.primary_key),
        set_={name: tallies.c[name] + statement.excluded[name] for name in _SUMS},
    )


def count_ending(earlier: Earlier) -> Any:
    """The link that follows one which ended a job and returned its row."""
    started = func.coalesce(earlier["started_at"], earlier["finished_at"])
    ran = earlier["finished_at"] - started
    buckets: list[tuple[Any, Any]] = [
        (ran <= literal_column(repr(bound)), literal_column(str(index)))
        for index, bound in enumerate(DURATION_BOUNDS)
    ]
    return _add(
        earlier,
        minute=this_minute(),
        owner=earlier["owner"],
        kind=earlier["kind"],
        event=earlier["status"],
        verdict=func.coalesce(earlier["verdict"], literal_column("''")),
        bucket=case(*buckets, else_=literal_column(str(len(buckets)))),
        total=literal_column("1"),
        run_seconds=ran,
        wait_seconds=started - earlier["created_at"],
    )


def _add_count(earlier: Earlier) -> Any:
    return _add(
        earlier,
        minute=this_minute(),
        **{name: given(name, tallies.c[name]) for name in ("owner", "kind", "event", "total")},
        verdict=literal(""),
        bucket=literal(0),
        run_seconds=literal(0.0),
        wait_seconds=literal(0.0),
    ).returning(tallies.c.minute)


_ADD_COUNT = Chain(_add_count)


def count_retry(connection: Connection, owner: str, kind: str) -> None:
    _ADD_COUNT.run_on(connection, giving(owner=owner, kind=kind, event=RETRIED, total=1))


def count_webhooks(connection: Connection, outcomes: Iterable[tuple[str, WebhookOutcome]]) -> None:
    """Count deliveries, each given as its owner and its outcome."""
    for (owner, outcome), total in sorted(Counter(outcomes).items()):
        row = giving(owner=owner, kind=WEBHOOK, event=outcome.value, total=total)
        _ADD_COUNT.run_on(connection, row)


def _add_to_past(earlier: Earlier) -> Any:
    row = {name: given(name, tallies.c[name]) for name in _KEY + _SUMS}
    return _add(earlier, minute=literal(0), **row).returning(tallies.c.minute)


_ADD_TO_PAST = Chain(_add_to_past)


def fold_past_minutes(database: Database) -> None:
    """Keep the table small, and every total as it was."""
    past = tallies.c.minute.between(1, this_minute() - RECENT_MINUTES - 1)
    with database.transaction() as connection:
        rows = connection.execute(delete(tallies).where(past).returning(tallies)).mappings().all()
        for row in sorted(rows, key=lambda row: [row[name] for name in _KEY]):
            _ADD_TO_PAST.run_on(connection, giving(**row))

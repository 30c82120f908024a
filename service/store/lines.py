"""Whose turn it is. Each key has a line of tasks for each kind of job.

A free process serves the line with the fewest tasks running, and takes equal lines in rotation.
The cost of choosing grows with the number of lines that wait, and not with their length.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import (
    CTE,
    Executable,
    Select,
    Text,
    cast,
    func,
    literal_column,
    select,
    true,
    tuple_,
    union_all,
)

from fitq.service.store.database import Database
from fitq.service.store.records import JobKind
from fitq.service.store.sql import given, now
from fitq.service.store.tables import tasks

# A process that is merely waking up gets the task within this time, so no spare one is needed.
_GRACE_SECONDS = 0.1
# As a bound value, a limit would keep PostgreSQL from planning for the first row.
_ONE: Any = literal_column("1")


@dataclass(frozen=True)
class Line:
    """A line in which a task waits. `first` names that task, and `waited` is in seconds."""

    kind: JobKind
    running: int
    first: tuple[int, int]
    waited: float


def _waiting(kinds: Iterable[JobKind]) -> CTE:
    """The lines that hold a free task, found by leaping from owner to owner in the index."""

    def least_owner(kind: Any, above: Any = None) -> Any:
        task = tasks.alias()
        free = select(task.c.owner).where(task.c.kind == kind, task.c.holder.is_(None))
        further = free if above is None else free.where(task.c.owner > above)
        return further.order_by(task.c.owner).limit(_ONE).correlate_except(task).scalar_subquery()

    names = [cast(literal_column(f"'{kind}'"), Text) for kind in kinds]
    seeds = union_all(*(select(name.label("kind")) for name in names)).subquery()
    firsts = select(seeds.c.kind, least_owner(seeds.c.kind).label("owner"))
    lines = firsts.cte("lines", recursive=True, nesting=True)
    following = select(lines.c.kind, least_owner(lines.c.kind, lines.c.owner))
    return lines.union_all(following.where(lines.c.owner.is_not(None)))


def _running(line: Any) -> Any:
    task = tasks.alias()
    held = select(func.count()).where(
        task.c.kind == line.c.kind, task.c.owner == line.c.owner, task.c.holder.is_not(None)
    )
    return held.correlate_except(task).scalar_subquery()


def _first(line: Any, *columns: str) -> Select[Any]:
    task = tasks.alias()
    return (
        select(*(task.c[name] for name in columns))
        .where(task.c.kind == line.c.kind, task.c.owner == line.c.owner, task.c.holder.is_(None))
        .order_by(*task.c["queued_at", "job", "start"])
        .limit(_ONE)
        .correlate_except(task)
    )


def next_task(kinds: tuple[JobKind, ...], spare: bool, is_sqlite: bool) -> Any:
    """The job and start of the task whose turn it is, after that of `last_kind` and `last_owner`.

    A `spare` process serves only the lines in which nothing is running.
    """
    lines = _waiting(kinds)
    last = tuple_(given("last_kind", tasks.c.kind), given("last_owner", tasks.c.owner))
    had_turn = tuple_(lines.c.kind, lines.c.owner) <= last
    due = select(lines).where(lines.c.owner.is_not(None))
    if spare:
        since = _first(lines, "queued_at").scalar_subquery()
        due = due.where(_running(lines) == 0, since < now() - _GRACE_SECONDS)
    due = due.order_by(_running(lines), had_turn, lines.c.kind, lines.c.owner)
    if is_sqlite:
        line = due.limit(_ONE).subquery()
        job, start = (_first(line, name).scalar_subquery() for name in ("job", "start"))
        return select(job, start).select_from(line)
    # Another claim may have locked a line's only task, and then the next line has the turn.
    line = due.subquery()
    task = _first(line, "job", "start").with_for_update(skip_locked=True).lateral()
    return select(task).select_from(line.join(task, true())).limit(_ONE)


def waiting_lines(database: Database) -> list[Line]:
    return [
        Line(JobKind(row["kind"]), row["running"], (row["job"], row["start"]), row["waited"])
        for row in database.rows(_survey())
    ]


@cache
def _survey() -> Executable:
    lines = _waiting(JobKind)
    job, start, since = (
        _first(lines, name).scalar_subquery() for name in ("job", "start", "queued_at")
    )
    return select(
        lines.c.kind,
        _running(lines).label("running"),
        job.label("job"),
        start.label("start"),
        (now() - since).label("waited"),
    ).where(lines.c.owner.is_not(None))

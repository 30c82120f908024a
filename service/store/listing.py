"""Pages of jobs, newest first, at a cost that does not grow with the number stored."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from sqlalchemy import Select, exists, or_, select, union_all

from service.store.database import Database
from service.store.records import Caller, Job, Kind, Status
from service.store.tables import jobs, tags

_LAST_SEQ = 2**63 - 1


@dataclass(frozen=True)
class JobFilter:
    """Conditions that must all hold. `search` is part of a name in any case, or a whole id."""

    status: Status | None = None
    kind: Kind | None = None
    tag: str | None = None
    search: str | None = None


@dataclass(frozen=True)
class JobPage:
    """`next` is the `before` of the following page, or None on the last one."""

    items: tuple[Job, ...]
    next: int | None


def list_jobs(
    database: Database, caller: Caller, where: JobFilter, limit: int, before: int | None
) -> JobPage:
    below = _LAST_SEQ if before is None else max(0, min(before, _LAST_SEQ))
    scans = [scan.limit(limit + 1).subquery() for scan in _scans(caller, where, below)]
    found = union_all(*(select(scan) for scan in scans)).subquery()
    newest = select(found.c.seq).order_by(found.c.seq.desc()).limit(limit + 1)
    rows = database.rows(select(jobs).where(jobs.c.seq.in_(newest)).order_by(jobs.c.seq.desc()))
    items = tuple(Job.from_row(row) for row in rows[:limit])
    return JobPage(items, items[-1].seq if len(rows) > limit else None)


def _scans(caller: Caller, where: JobFilter, below: int) -> list[Select[Any]]:
    """Queries that each read one stretch of one index backwards; together they cover the filter.

    One query for each status and kind lets two indexes serve every combination of filters.
    """
    scan = select(jobs.c.seq)
    if where.search:
        text = where.search.casefold()
        scan = scan.where(
            or_(jobs.c.folded_name.contains(text, autoescape=True), jobs.c.id == text)
        )
    # Most jobs are finished fits, so among those a tag narrows the search more than the state.
    common = where.status in (None, Status.FINISHED) and where.kind in (None, Kind.FIT)
    if where.tag is not None and common:
        return [_by_tag(scan, caller, where, below)]
    if where.tag is not None:
        scan = scan.where(exists().where(tags.c.job == jobs.c.seq, tags.c.tag == where.tag))
    scan = scan.where(jobs.c.seq < below).order_by(jobs.c.seq.desc())
    if not caller.operator:
        scan = scan.where(jobs.c.owner == caller.owner)
    elif where.status is None and where.kind is None:
        return [scan]
    states = product(
        [where.status] if where.status else Status, [where.kind] if where.kind else Kind
    )
    return [scan.where(jobs.c.status == str(s), jobs.c.kind == str(k)) for s, k in states]


def _by_tag(scan: Select[Any], caller: Caller, where: JobFilter, below: int) -> Select[Any]:
    scan = scan.join(tags).where(tags.c.tag == where.tag, tags.c.job < below)
    if not caller.operator:
        scan = scan.where(tags.c.owner == caller.owner)
    if where.status:
        scan = scan.where(jobs.c.status == str(where.status))
    if where.kind:
        scan = scan.where(jobs.c.kind == str(where.kind))
    return scan.order_by(tags.c.job.desc())

"""Pages of jobs, newest first, at a cost that does not grow with the number stored."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

from sqlalchemy import Select, exists, or_, select, union_all

from service.store.chain import given, giving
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


@dataclass(frozen=True)
class _Shape:
    """All that a query's text depends on. Building one takes far longer than running it."""

    status: Status | None
    kind: Kind | None
    tagged: bool
    searched: bool
    owned: bool


_BELOW = given("below", jobs.c.seq)
_OWNER = given("owner", jobs.c.owner)
_TAGGED = tags.c.tag == given("tag", tags.c.tag)
_FOUND = or_(
    jobs.c.folded_name.like(given("pattern", jobs.c.folded_name), escape="/"),
    jobs.c.id == given("id", jobs.c.id),
)


def list_jobs(
    database: Database, caller: Caller, where: JobFilter, limit: int, before: int | None
) -> JobPage:
    text = (where.search or "").casefold()
    shape = _Shape(where.status, where.kind, where.tag is not None, bool(text), not caller.operator)
    values = giving(
        below=_LAST_SEQ if before is None else max(0, min(before, _LAST_SEQ)),
        owner=caller.owner,
        tag=where.tag,
        pattern="%" + re.sub("[%_/]", r"/\g<0>", text) + "%",
        id=text,
    )
    rows = database.rows(_query(shape, limit + 1), values)
    items = tuple(Job.from_row(row) for row in rows[:limit])
    return JobPage(items, items[-1].seq if len(rows) > limit else None)


@lru_cache(maxsize=256)
def _query(shape: _Shape, limit: int) -> Select[Any]:
    scans = [scan.limit(limit).subquery() for scan in _scans(shape)]
    found = union_all(*(select(scan) for scan in scans)).subquery()
    newest = select(found.c.seq).order_by(found.c.seq.desc()).limit(limit)
    return select(jobs).where(jobs.c.seq.in_(newest)).order_by(jobs.c.seq.desc())


def _scans(shape: _Shape) -> list[Select[Any]]:
    """Queries that each read one stretch of one index backwards; together they cover the filter.

    One query for each status and kind lets two indexes serve every combination of filters.
    """
    scan = select(jobs.c.seq).where(_FOUND) if shape.searched else select(jobs.c.seq)
    # Most jobs are finished fits, so among those a tag narrows the search more than the state.
    common = shape.status in (None, Status.FINISHED) and shape.kind in (None, Kind.FIT)
    if shape.tagged and common:
        return [_by_tag(scan, shape)]
    if shape.tagged:
        scan = scan.where(exists().where(tags.c.job == jobs.c.seq, _TAGGED))
    scan = scan.where(jobs.c.seq < _BELOW).order_by(jobs.c.seq.desc())
    if shape.owned:
        scan = scan.where(jobs.c.owner == _OWNER)
    elif shape.status is None and shape.kind is None:
        return [scan]
    states = product(
        [shape.status] if shape.status else Status, [shape.kind] if shape.kind else Kind
    )
    return [scan.where(jobs.c.status == str(s), jobs.c.kind == str(k)) for s, k in states]


def _by_tag(scan: Select[Any], shape: _Shape) -> Select[Any]:
    scan = scan.join(tags).where(_TAGGED, tags.c.job < _BELOW)
    if shape.owned:
        scan = scan.where(tags.c.owner == _OWNER)
    if shape.status:
        scan = scan.where(jobs.c.status == str(shape.status))
    if shape.kind:
        scan = scan.where(jobs.c.kind == str(shape.kind))
    return scan.order_by(tags.c.job.desc())

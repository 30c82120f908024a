"""Pages of jobs, newest first. Only a search by name or date reads more as more are stored."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import product
from typing import Any

from sqlalchemy import Select, and_, exists, func, or_, select, union_all

from fitq.service.store.database import Database
from fitq.service.store.records import Caller, Job, JobKind, Status
from fitq.service.store.sql import given, giving
from fitq.service.store.tables import jobs, tags

_LAST_SEQ = 2**63 - 1
# Fewer characters are more likely part of a name, and would match the ids of unrelated jobs.
_START_OF_ID = re.compile(r"(?:(?:fit|batch|comparison) )?([0-9a-f]{6,})")
"""The dashboard calls a job with no name by its kind and the start of its id."""


@dataclass(frozen=True)
class JobFilter:
    """Conditions that must all hold.

    `search` is part of a name in any case, or the start of an id. `owner` narrows what an operator
    sees to one key's jobs. `tag` must match in its letter case, unless `any_case`.
    `protocol` is a name, with a version or None. `since` and `until` bound the time of submission.
    """

    status: Status | None = None
    kind: JobKind | None = None
    tag: str | None = None
    search: str | None = None
    verdict: str | None = None
    owner: str | None = None
    any_case: bool = False
    protocol: tuple[str, int | None] | None = None
    since: datetime | None = None
    until: datetime | None = None


@dataclass(frozen=True)
class JobPage:
    """`next` is the `before` of the older page, and `previous` the `after` of the newer one."""

    items: tuple[Job, ...]
    next: int | None
    previous: int | None


@dataclass(frozen=True)
class _Shape:
    """All that a query's text depends on. Building one takes far longer than running it."""

    status: Status | None
    kind: JobKind | None
    tagged: bool
    any_case: bool
    searched: bool
    judged: bool
    owned: bool
    rising: bool
    compared: tuple[str, ...]


_FROM = given("edge", jobs.c.seq)
_OWNER = given("owner", jobs.c.owner)
_JUDGED = jobs.c.verdict == given("verdict", jobs.c.verdict)
_LIKE_TAG = tags.c.folded == given("folded", tags.c.folded)
_SAME_TAG = and_(_LIKE_TAG, tags.c.tag == given("tag", tags.c.tag))
_FOUND = or_(
    jobs.c.folded_name.like(given("pattern", jobs.c.folded_name), escape="/"),
    jobs.c.id.like(given("id", jobs.c.id)),
)
_COMPARISONS = {
    "protocol": jobs.c.protocol == given("protocol", jobs.c.protocol),
    "version": jobs.c.protocol_version == given("version", jobs.c.protocol_version),
    "since": jobs.c.created_at >= given("since", jobs.c.created_at),
    "until": jobs.c.created_at <= given("until", jobs.c.created_at),
}


class Listing:
    """The jobs that the caller may see and the filter admits."""

    def __init__(self, database: Database, caller: Caller, where: JobFilter) -> None:
        self._database = database
        self._where = where
        self._foreign = not caller.operator and where.owner not in (None, caller.owner)
        self._owner = where.owner if caller.operator else caller.owner
        name, version = where.protocol or (None, None)
        since, until = (each and each.timestamp() for each in (where.since, where.until))
        values = {"protocol": name, "version": version, "since": since, "until": until}
        self._compared = {key: value for key, value in values.items() if value is not None}

    def page(self, limit: int, before: int | None, after: int | None) -> JobPage:
        if after is not None:
            newer = self._beyond(after, limit + 1, rising=True)
            # The newest page is shown full, however few jobs lie above `after`.
            before = newer[0]["seq"] if len(newer) > limit else None
        rows = self._beyond(_LAST_SEQ if before is None else before, limit + 1)
        items = tuple(Job.from_row(row) for row in rows[:limit])
        has_newer = before is not None and self._beyond(before - 1, 1, rising=True)
        return JobPage(
            items,
            next=items[-1].seq if len(rows) > limit else None,
            previous=before - 1 if before is not None and has_newer else None,
        )

    def count(self, most: int) -> int:
        if self._foreign:
            return 0
        query = _count_query(self._shape(rising=False), most)
        return int(self._database.rows(query, self._values(_LAST_SEQ))[0]["total"])

    def _beyond(self, seq: int, limit: int, rising: bool = False) -> Any:
        """The rows nearest below `seq`, or if `rising` above it, newest first."""
        if self._foreign:
            return ()
        return self._database.rows(_page_query(self._shape(rising), limit), self._values(seq))

    def _shape(self, rising: bool) -> _Shape:
        where = self._where
        return _Shape(
            status=where.status,
            kind=where.kind,
            tagged=where.tag is not None,
            any_case=where.any_case,
            searched=bool(where.search),
            judged=where.verdict is not None,
            owned=self._owner is not None,
            rising=rising,
            compared=tuple(self._compared),
        )

    def _values(self, edge: int) -> dict[str, Any]:
        tag, text = self._where.tag, (self._where.search or "").casefold()
        return giving(
            edge=max(0, min(edge, _LAST_SEQ)),
            owner=self._owner,
            verdict=self._where.verdict,
            tag=tag,
            folded=tag and tag.casefold(),
            pattern="%" + re.sub("[%_/]", r"/\g<0>", text) + "%",
            id=f"{start[1]}%" if (start := _START_OF_ID.fullmatch(text)) else "",
            **self._compared,
        )


@lru_cache(maxsize=256)
def _page_query(shape: _Shape, limit: int) -> Select[Any]:
    return select(jobs).where(jobs.c.seq.in_(_nearest(shape, limit))).order_by(jobs.c.seq.desc())


@lru_cache(maxsize=256)
def _count_query(shape: _Shape, most: int) -> Select[Any]:
    return select(func.count().label("total")).select_from(_nearest(shape, most).subquery())


def _nearest(shape: _Shape, limit: int) -> Select[Any]:
    scans = [scan.limit(limit).subquery() for scan in _scans(shape)]
    found = union_all(*(select(scan) for scan in scans)).subquery()
    return select(found.c.seq).order_by(_outwards(found.c.seq, shape)).limit(limit)


def _outwards(seq: Any, shape: _Shape) -> Any:
    return seq.asc() if shape.rising else seq.desc()


def _from_edge(scan: Select[Any], seq: Any, shape: _Shape) -> Select[Any]:
    return scan.where(seq > _FROM if shape.rising else seq < _FROM).order_by(_outwards(seq, shape))


def _scans(shape: _Shape) -> list[Select[Any]]:
    """Queries that each read one stretch of one index; together they cover the filter.

    One query for each state and kind lets a few indexes serve every combination of filters.
    """
    tagged = _LIKE_TAG if shape.any_case else _SAME_TAG
    conditions = [_FOUND] * shape.searched + [_JUDGED] * shape.judged
    conditions += [_COMPARISONS[name] for name in shape.compared]
    # Most jobs are finished fits, so among those a tag narrows the search more than the state.
    if (
        shape.tagged
        and shape.status in (None, Status.FINISHED)
        and shape.kind in (None, JobKind.FIT)
    ):
        return [_by_tag(shape).where(tagged, *conditions)]
    scan = _from_edge(select(jobs.c.seq).where(*conditions), jobs.c.seq, shape)
    if shape.tagged:
        scan = scan.where(exists().where(tags.c.job == jobs.c.seq, tagged))
    if shape.owned:
        scan = scan.where(jobs.c.owner == _OWNER)
    elif not (shape.status or shape.kind or shape.judged):
        return [scan]
    kinds = [shape.kind] if shape.kind else JobKind
    # Only finished jobs have a verdict, and naming that status would lead to the wrong index.
    if shape.judged and shape.status in (None, Status.FINISHED):
        return [scan.where(jobs.c.kind == str(kind)) for kind in kinds]
    states = product([shape.status] if shape.status else Status, kinds)
    return [scan.where(jobs.c.status == str(s), jobs.c.kind == str(k)) for s, k in states]


def _by_tag(shape: _Shape) -> Select[Any]:
    # A job may carry one tag in several letter cases.
    scan = select(tags.c.job.label("seq")).join(jobs).group_by(tags.c.job)
    if shape.owned:
        scan = scan.where(tags.c.owner == _OWNER)
    if shape.status:
        scan = scan.where(jobs.c.status == str(shape.status))
    if shape.kind:
        scan = scan.where(jobs.c.kind == str(shape.kind))
    return _from_edge(scan, tags.c.job, shape)

"""The front page: the state of the queue, and the jobs."""

from dataclasses import dataclass

from flask import Blueprint, render_template, request

from fitq.rounding import UNDEFINED
from service.api.access import caller
from service.api.backend import backend
from service.dashboard.samples import samples
from service.dashboard.wording import model_text
from service.store import ANYONE, Job, JobFilter, Kind, Status

blueprint = Blueprint("overview", __name__)
_ROWS = 25


@dataclass(frozen=True)
class JobRow:
    job: Job
    model: str
    owner: str


@blueprint.get("/")
def show() -> str:
    store, who = backend().store, caller()
    where, before = _filter(), request.args.get("before", type=int)
    page = store.jobs.list(who, where, _ROWS, before)
    if not page.items and where == JobFilter() and before is None:
        return render_template("overview/welcome.html", samples=samples())
    sees_others = who.operator and who is not ANYONE
    owners = {key.id: key.name for key in store.keys.list()} if sees_others else {}
    return render_template(
        "overview/page.html",
        backlog=store.figures.backlog(who),
        minutes=store.figures.throughput(who),
        workers=store.figures.workers(),
        rows=[
            JobRow(
                job, model_text(store.contents.spec(job) or {}), owners.get(job.owner, UNDEFINED)
            )
            for job in page.items
        ],
        older=page.next,
        before=before,
        where=where,
        sees_others=sees_others,
        statuses=list(Status),
        kinds=list(Kind),
    )


def _filter() -> JobFilter:
    search, tag = (request.args.get(name, "").strip() for name in ("q", "tag"))
    return JobFilter(
        status=request.args.get("status", type=Status),
        kind=request.args.get("kind", type=Kind),
        tag=tag or None,
        search=search or None,
    )

"""The pages about all jobs: the queue with the list of jobs, and the webhooks."""

from dataclasses import dataclass
from datetime import time
from functools import partial

from flask import Blueprint, render_template, request

from fitq.rounding import UNDEFINED
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.dashboard.samples import samples
from fitq.service.dashboard.wording import model_text
from fitq.service.schemas.protocols import read_reference
from fitq.service.schemas.queries import read_moment
from fitq.service.store import ANYONE, Job, JobFilter, JobKind, Status

blueprint = Blueprint("overview", __name__)
_ROWS = 25
_FAILURES = 100
_MOST_COUNTED = 10_000
_FILTERS = ("q", "status", "verdict", "kind", "tag", "key", "protocol", "since", "until")
_VERDICTS = {"good": "Good", "doubtful": "Doubtful", "failed": "Not converged"}
_EVERY_JOB = JobFilter(any_case=True)


@dataclass(frozen=True)
class JobRow:
    job: Job
    model: str
    owner: str


@blueprint.get("/")
def show() -> str:
    store, who = backend().store, caller()
    where = _filter()
    before, after = (request.args.get(edge, type=int) for edge in ("before", "after"))
    page = store.jobs.list(who, where, _ROWS, before, None if before is not None else after)
    if not page.items and (before, after) != (None, None):
        # The page's last job is gone, so the nearest page stands in.
        page = store.jobs.list(who, where, _ROWS, None, None if before is None else 0)
    if not page.items and where == _EVERY_JOB:
        return render_template("overview/welcome.html", samples=samples())
    sees_others = who.operator and who is not ANYONE
    owners = {key.id: key.name for key in store.keys.list()} if sees_others else {}
    protocols = [request.args.get("protocol"), *(each.name for each in store.protocols.list(who))]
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
        page=page,
        count=store.jobs.count(who, where, _MOST_COUNTED + 1),
        most_counted=_MOST_COUNTED,
        query={name: text for name in _FILTERS if (text := request.args.get(name, "").strip())},
        owners=owners,
        protocols={name: name for name in filter(None, protocols)},
        has_webhooks=bool(backend().settings.webhook_hosts),
        choices={
            "status": {status: status.capitalize() for status in Status},
            "verdict": _VERDICTS,
            "kind": {kind: kind.capitalize() for kind in JobKind},
        },
    )


def _filter() -> JobFilter:
    given = {name: request.args.get(name, "").strip() or None for name in _FILTERS}
    return JobFilter(
        status=request.args.get("status", type=Status),
        kind=request.args.get("kind", type=JobKind),
        verdict=given["verdict"] if given["verdict"] in _VERDICTS else None,
        owner=given["key"],
        tag=given["tag"],
        search=given["q"],
        any_case=True,
        protocol=read_reference(given["protocol"]) if given["protocol"] else None,
        since=request.args.get("since", type=partial(read_moment, of_day=time.min)),
        until=request.args.get("until", type=partial(read_moment, of_day=time.max)),
    )


@blueprint.get("/webhooks")
def show_webhooks() -> str:
    webhooks = backend().store.webhooks
    return render_template(
        "webhooks.html",
        is_on=bool(backend().settings.webhook_hosts),
        secret=webhooks.secret(caller()),
        failures=webhooks.failures(caller(), _FAILURES),
    )

"""Routes that tell of jobs as they end."""

from typing import Any

from flask import Response

from fitq.service.api import examples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.routing import Answer, Content, Section, json_response
from fitq.service.schemas.jobs import (
    EventPageSchema,
    FailurePageSchema,
    WebhookSecretSchema,
    event_json,
)
from fitq.service.schemas.queries import EventsQuery, PageQuery

routes = Section("Events")

_SECRET = {"secret": "whsec_ZXZlcnkga2V5IGhhcyBhIHNlY3JldCBvZiBpdHMgb3du"}
_FAILURE = {
    "job_id": examples.JOB_ID,
    "url": "https://hooks.example.org/fitq",
    "attempts": 3,
    "last_attempt_at": "2026-01-15T09:30:04Z",
    "next_attempt_at": "2026-01-15T09:30:08Z",
    "error": "The receiver answered 503.",
}


def _sample_page() -> dict[str, Any]:
    job = examples.job_page()["items"][0]
    event = {"id": f"evt_{job['id']}", "type": "job.finished", "timestamp": job["finished_at"]}
    return {"items": [event | {"data": job}], "next": "1"}


@routes.route(
    "GET",
    "/v1/events",
    query=EventsQuery(),
    answers={200: Answer("A page of events.", Content(EventPageSchema(), _sample_page))},
)
def list_events(limit: int, wait: float, cursor: int = 0, include: str | None = None) -> Response:
    """Follow jobs as they end.

    Ask again with `cursor` set to `next`, and no event is skipped or repeated. A key sees its own
    jobs, and an operator's key sees all.
    """
    with backend().waiters.seat(caller().owner) as seated:
        page = backend().store.events.after(caller(), cursor, limit, wait if seated else 0)
    if include and page:
        page = backend().store.events.with_results(page)
    items = [event_json(event, with_result=bool(include)) for event in page]
    return json_response({"items": items, "next": str(page[-1].position if page else cursor)})


@routes.route(
    "GET",
    "/v1/webhooks/secret",
    answers={200: Answer("The secret.", Content(WebhookSecretSchema(), _SECRET))},
)
def get_webhook_secret() -> Response:
    """Read the secret that signs this key's webhooks."""
    return json_response({"secret": backend().store.webhooks.secret(caller())})


@routes.route(
    "POST",
    "/v1/webhooks/secret",
    answers={200: Answer("The new secret.", Content(WebhookSecretSchema(), _SECRET))},
)
def change_webhook_secret() -> Response:
    """Replace the secret that signs this key's webhooks.

    The new one signs every delivery from now on, also those that are tried again.
    """
    return json_response({"secret": backend().store.webhooks.change_secret(caller())})


@routes.route(
    "GET",
    "/v1/webhooks/failures",
    query=PageQuery(),
    answers={
        200: Answer(
            "A page of failures.", Content(FailurePageSchema(), {"items": [_FAILURE], "next": None})
        )
    },
)
def list_webhook_failures(limit: int, cursor: int | None = None) -> Response:
    """List the webhooks whose last delivery failed.

    A webhook leaves the list once it is delivered.
    """
    page = backend().store.webhooks.failures(caller(), limit, cursor)
    return json_response({"items": page.items, "next": page.next and str(page.next)})

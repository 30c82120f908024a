"""Events and webhooks as JSON, and the schemas that describe them."""

from typing import Any

from marshmallow import Schema, fields

from fitq.service.schemas.fields import reported
from fitq.service.schemas.jobs import JobSchema, job_json, job_summary
from fitq.service.store import Event, Status


class EndedJobSchema(JobSchema):
    """A job as it ended. It has `result` only if that was asked for."""

    class Meta:
        exclude = ("file", "notes")

    def on_bind_field(self, field_name: str, field_obj: Any) -> None:
        if field_name == "result":
            field_obj.required = False


class EventSchema(Schema):
    """The end of a job. This is also the body of a webhook."""

    id = fields.String(**reported("The same in the feed and in every delivery of the webhook."))
    type = fields.String(**reported(enum=[f"job.{status}" for status in Status if status.ended]))
    timestamp = fields.DateTime(**reported("When the job ended."))
    data = fields.Nested(EndedJobSchema, **reported())


class EventPageSchema(Schema):
    items = fields.List(fields.Nested(EventSchema), **reported("Oldest first."))
    next = fields.String(**reported("The `cursor` that continues from here. It is never null."))


class WebhookSecretSchema(Schema):
    secret = fields.String(**reported("For a Standard Webhooks library, to check signatures."))


class FailedDeliverySchema(Schema):
    """A webhook whose last delivery failed."""

    job_id = fields.String(**reported())
    url = fields.String(**reported())
    attempts = fields.Integer(**reported())
    last_attempt_at = fields.DateTime(**reported())
    next_attempt_at = fields.DateTime(**reported("Null once it has been given up.", null=True))
    error = fields.String(**reported("Why the last delivery failed."))


class FailurePageSchema(Schema):
    items = fields.List(fields.Nested(FailedDeliverySchema), **reported("Newest first."))
    next = fields.String(**reported("The `cursor` of the following page, if any.", null=True))


def event_json(event: Event, with_result: bool = False) -> dict[str, Any]:
    job = event.job
    return {
        "id": f"evt_{job.id}",
        "type": f"job.{job.status}",
        "timestamp": event.timestamp,
        "data": job_json(job) if with_result else job_summary(job),
    }

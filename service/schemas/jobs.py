"""Jobs, their events and their webhooks as JSON, and the schemas that describe them."""

from typing import Any

from marshmallow import Schema, fields

from fitq.service.schemas.fields import Either, occasional, reported
from fitq.service.schemas.files import FileLayoutSchema
from fitq.service.schemas.results import (
    VERDICTS,
    BatchResultSchema,
    ComparisonResultSchema,
    FitResultSchema,
)
from fitq.service.store import Event, Job, JobKind, Status


class ProtocolUsedSchema(Schema):
    """The protocol that a job started from, which may since have changed or been deleted."""

    name = fields.String(**reported())
    version = fields.Integer(**reported())


class JobSummarySchema(Schema):
    """A job without its result."""

    id = fields.String(**reported("Names the job in every route under /v1/jobs."))
    kind = fields.Enum(JobKind, by_value=fields.String, **reported())
    status = fields.Enum(
        Status,
        by_value=fields.String,
        **reported("A fit that did not converge is finished. A failed job has no result."),
    )
    name = fields.String(**reported(null=True))
    tags = fields.List(fields.String(), **reported())
    protocol = fields.Nested(ProtocolUsedSchema, **reported(null=True))
    created_at = fields.DateTime(**reported())
    started_at = fields.DateTime(**reported(null=True))
    finished_at = fields.DateTime(**reported(null=True))
    attempts = fields.Integer(**reported("Above 1 if a worker was lost while running it."))
    progress = fields.Float(**reported("The share done, from 0 to 1."))
    verdict = fields.String(
        **reported(
            "That of a fit, of a comparison's best model, or of a batch's worst curve.",
            null=True,
            enum=[*VERDICTS, None],
        )
    )
    error = fields.String(**reported("Why the job failed.", null=True))


class JobSchema(JobSummarySchema):
    """A job. The answer to an upload also has `file`, and that to a retry may have `notes`."""

    result = Either(
        "a result",
        {
            JobKind.FIT: fields.Nested(FitResultSchema),
            JobKind.BATCH: fields.Nested(BatchResultSchema),
            JobKind.COMPARISON: fields.Nested(ComparisonResultSchema),
        },
        **reported("Null unless the job is finished. Its shape depends on `kind`.", null=True),
    )
    file = fields.Nested(FileLayoutSchema)
    notes = fields.List(fields.String(), **occasional("What was sent and not used."))


class JobPageSchema(Schema):
    items = fields.List(fields.Nested(JobSummarySchema), **reported("Newest first."))
    next = fields.String(**reported("The `cursor` of the following page, if any.", null=True))


_SUMMARY = tuple(JobSummarySchema().fields)


def job_summary(job: Job) -> dict[str, Any]:
    """Give a job's fields for `encode_json`, which is much faster than a schema."""
    return {name: getattr(job, name) for name in _SUMMARY}


def job_json(job: Job) -> dict[str, Any]:
    return job_summary(job) | {"result": job.result}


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

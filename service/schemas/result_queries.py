"""The query strings of the routes that read a result."""

from typing import Any

from marshmallow import fields

from fitq.service.schemas.base import Shape
from fitq.service.schemas.fields import Text
from fitq.service.schemas.queries import MemberQuery, about

_NEITHER: dict[str, Any] = {"invalid": "This must be true or false."}


def _switch(description: str, default: bool | None = None) -> fields.Boolean:
    return fields.Boolean(load_default=default, error_messages=_NEITHER, **about(description))


class ResponseQuery(MemberQuery):
    response = Text(**about("Which of several responses, by its name."))


class ComponentsQuery(ResponseQuery):
    group = Text(**about("In a global fit, the group's label."))


class ShowingQuery(Shape):
    stamp = _switch("Whether to write the verdict on figures.", default=True)
    means = _switch("Draw replicates as means with their standard deviations.", default=False)
    components = _switch("Whether to draw terms and unseen states. By default, where they help.")


class PlotQuery(ShowingQuery, ResponseQuery):
    """Without `response`, all are drawn."""

    overlay = _switch("Of a comparison, draw the leading models together.", default=False)


class ReportQuery(ShowingQuery, MemberQuery):
    """Without `member`, the report is on the whole job."""

"""The shapes of query strings, in which every value arrives as text."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from enum import StrEnum
from typing import Any

from marshmallow import ValidationError, fields, validate

from fitq.service.schemas.fields import Several, Shape, Text, load
from fitq.service.schemas.files import FileOptionsQuery
from fitq.service.schemas.refusal import Invalid
from fitq.service.schemas.requests import NAME_LENGTH, TAG_COUNT, TAG_LENGTH
from fitq.service.schemas.results import VERDICTS
from fitq.service.store import JobKind, Status
from fitq.solver.options import DECLARED

_MAX_WAIT_SECONDS = 60
_MAX_PAGE = 1000
_ONLY_IN_JSON = {"parameters", "derived", "options", *DECLARED}
_NEITHER: dict[str, Any] = {"invalid": "This must be true or false."}


def load_query(shape: Shape, pairs: Iterable[tuple[str, list[str]]]) -> dict[str, Any]:
    """Checked parameters. An empty one counts as not given; only a list may be repeated."""
    values: dict[str, Any] = {}
    for name, texts in pairs:
        field, given = shape.fields.get(name), list(filter(None, texts))
        if field is None:
            values[name] = texts
        elif given and isinstance(field, Several):
            values[name] = given
        elif len(given) > 1:
            raise Invalid.of(name, "This is given more than once. Give one value.")
        elif given:
            values[name] = given[0]
    return load(shape, values, "query")


def about(description: str, **documentation: Any) -> dict[str, Any]:
    return {"metadata": {"description": description, **documentation}}


def whole(description: str, low: int, high: int, **kwargs: Any) -> fields.Integer:
    return fields.Integer(
        validate=validate.Range(low, high, error="This must be from {min:,} to {max:,}."),
        error_messages={"invalid": "This must be a whole number."},
        **about(description),
        **kwargs,
    )


def one_of(choices: type[StrEnum], description: str) -> fields.Enum[Any]:
    messages: dict[str, Any] = {"unknown": "This must be one of {choices}."}
    return fields.Enum(choices, by_value=Text, error_messages=messages, **about(description))


def _cursor(description: str) -> fields.Integer:
    refusal = "This must be the `next` of an earlier page."
    return fields.Integer(
        validate=validate.Range(0, 2**62, error=refusal),
        error_messages={"invalid": refusal},
        **about(description),
    )


def _wait(description: str) -> fields.Float:
    return fields.Float(
        load_default=0.0,
        validate=validate.Range(0, _MAX_WAIT_SECONDS, error="This must be 0 to {max} seconds."),
        error_messages=dict.fromkeys(("invalid", "special"), "This must be a number of seconds."),
        **about(description, example=10),
    )


def read_moment(text: str, of_day: time) -> datetime:
    """Read an ISO time, in UTC unless it says otherwise. A date alone gets the time `of_day`."""
    with suppress(ValueError):
        return datetime.combine(date.fromisoformat(text), of_day, UTC)
    found = datetime.fromisoformat(text)
    return found if found.tzinfo else found.replace(tzinfo=UTC)


class _Moment(Text):
    def __init__(self, of_day: time, description: str) -> None:
        super().__init__(**about(description))
        self._of_day = of_day

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> Any:
        try:
            return read_moment(value, self._of_day)
        except ValueError:
            forms = "a date such as 2026-03-02, or a time such as 2026-03-02T09:30:00Z"
            raise ValidationError(f"This must be {forms}. In a URL, write %2B for +.") from None


class NoQuery(Shape):
    """For a route that takes no parameters."""


class WaitQuery(Shape):
    wait = _wait("Seconds to wait for the job to end before answering.")


class SubmitQuery(FileOptionsQuery, WaitQuery):
    """The query of a submission. All but `wait` and `protocol` describe an uploaded file."""

    protocol = Text(**about("A protocol to start from, as elisa or elisa@2."))
    model = Several(Text(), **about("With a file: the model. Repeat it in a comparison."))
    degree = whole("With a file: the degree of a catalogue family.", 0, 1000)
    terms = Text(**about("With a file: the number of terms of a catalogue family, or auto."))
    baseline = Text(**about("With a file: a constant, linear or spline baseline for the model."))
    x = Several(Text(), **about("With a file: the variable's column."))
    y = Several(Text(), **about("With a file: the response's column. Repeat it in a batch."))
    sigma = Several(Text(), **about("With a file: the column of standard deviations."))
    sigma_y = Several(Text(), **about("With a file: another name for `sigma`."))
    sigma_x = Several(Text(), **about("With a file: the column of standard deviations of x."))
    y_imag = Several(Text(), **about("With a file: the column of a response's imaginary part."))
    trials = Several(Text(), **about("With a file: the column of numbers of trials."))
    weight = Several(Text(), **about("With a file: the column of weights."))
    group = Text(**about("With a file: the column of labels that split the rows."))
    subject = Text(**about("With a file: the column of the subjects' labels."))
    name = Text(validate=NAME_LENGTH, **about("With a file: a title for the job."))
    tag = Several(Text(validate=TAG_LENGTH), validate=TAG_COUNT, **about("With a file: its tags."))
    webhook = Text(**about("With a file: a URL that is told when the job ends."))

    def advise(self, name: str, known: list[str]) -> str:
        if name in _ONLY_IN_JSON:
            return "It goes in the JSON: the body, or the `spec` part of a multipart upload."
        return super().advise(name, known)


class PageQuery(Shape):
    limit = whole("The most items to return.", 1, _MAX_PAGE, load_default=50)
    cursor = _cursor("The `next` of the page before.")


class EventsQuery(PageQuery):
    wait = _wait("Seconds to wait for an event, if there is none yet.")
    include = Text(
        validate=validate.OneOf(["result"], error="This must be result, or left out."),
        **about("Also give each job's result."),
    )


class ListQuery(PageQuery):
    status = one_of(Status, "Only jobs in this state.")
    kind = one_of(JobKind, "Only jobs of this kind.")
    verdict = Text(
        validate=validate.OneOf(VERDICTS, error="This must be one of {choices}."),
        **about("Only finished jobs with this verdict."),
    )
    tag = Text(validate=TAG_LENGTH, **about("Only jobs with this tag."))
    protocol = Text(**about("Only jobs that started from this protocol, as elisa or elisa@2."))
    since = _Moment(time.min, "Only jobs submitted from this date or time on, by default in UTC.")
    until = _Moment(time.max, "Only jobs submitted up to this time, or the end of this date.")


class MemberQuery(Shape):
    member = whole(
        "The curve of a batch, or the model of a comparison (by default the best), from 0.",
        0,
        10**9,
    )


class IterationsQuery(MemberQuery):
    limit = whole("The most iterations to return.", 1, _MAX_PAGE, load_default=_MAX_PAGE)
    cursor = _cursor("The `next` of the page before, which is the number of an iteration.")


def _switch(description: str, default: bool | None = None) -> fields.Boolean:
    return fields.Boolean(load_default=default, error_messages=_NEITHER, **about(description))


def _millimetres(description: str) -> fields.Float:
    messages: dict[str, Any] = dict.fromkeys(("invalid", "special"), "This must be a number of mm.")
    return fields.Float(error_messages=messages, **about(description))


class ResponseQuery(MemberQuery):
    response = Text(**about("Which of several responses, by its name."))


class ComponentsQuery(ResponseQuery):
    group = Text(**about("In a global fit, the group's label."))


class ShowingQuery(Shape):
    stamp = _switch("Whether to write the verdict on figures.", default=True)
    means = _switch("Draw replicates as means with their standard deviations.", default=False)
    components = _switch("Whether to draw terms and unseen states. By default, where they help.")
    residuals = _switch("Whether to draw the residuals. By default, below a single fit.")
    title = _switch("Whether to write the job's name or model above a figure.", default=True)
    x_label = Text(**about("The label of the x axis, in place of its column's name."))
    y_label = Text(**about("The label of the y axis."))


class PlotQuery(ShowingQuery, ResponseQuery):
    """How to draw a figure. Without `response`, all are drawn."""

    overlay = _switch("Of a comparison, draw the leading models together.", default=False)
    width = _millimetres("The width in mm. Alone, it keeps the figure's shape.")
    height = _millimetres("The height in mm.")
    download = _switch("Whether a browser is to save the figure, and not show it.", default=False)


class ReportQuery(ShowingQuery, MemberQuery):
    """How to make a report. Without `member`, it is on the whole job."""

"""The shapes of what can be asked of a job besides its result, and of the answers."""

from typing import Any

from marshmallow import Schema, ValidationError, fields, validate

from fitq.service.schemas.arrays import Column, Numbers
from fitq.service.schemas.fields import (
    Either,
    Named,
    Number,
    Shape,
    Text,
    figure,
    figures,
    occasional,
    optional,
    reported,
    required,
)
from fitq.solver.history import StepKind

_MOST_PREDICTED = 1_000_000


def _check_points(data: dict[str, Any]) -> None:
    if any(len(column) > _MOST_PREDICTED for column in data.values()):
        raise ValidationError(f"Ask for at most {_MOST_PREDICTED:,} points at a time.")


class _QuestionSchema(Shape):
    response = Text(**optional("Which of several responses, by its name."))


class PredictRequestSchema(_QuestionSchema):
    """Where to evaluate a fitted model."""

    data = Named(
        Column(),
        validate=_check_points,
        **required('Give the variables by name, as in {"x": [1, 2]}.'),
    )


class InvertRequestSchema(_QuestionSchema):
    """Responses to read off a fitted curve."""

    y = Numbers(
        validate=validate.Length(max=10_000, error="Give at most {max:,} responses at a time."),
        **required("Give the responses as a list of numbers."),
    )
    group = Either(
        "a group's label",
        {str: Text(), float: Number()},
        **optional("In a global fit, the group whose curve is read."),
    )


class IterationSchema(Schema):
    """One trial step. `parameters`, `cost` and `gradient_norm` describe the point after it."""

    iteration = fields.Integer(**reported("0 is the start."))
    step = fields.String(**reported(enum=[kind.name.lower() for kind in StepKind]))
    accepted = fields.Boolean(**reported())
    parameters = fields.Dict(values=figure(), **reported())
    trial = fields.Dict(values=figure(), **reported("The point that was tried."))
    cost = figure("Half the sum of squares.")
    gradient_norm = figure("The maximum norm of the cost's gradient.")
    step_norm = figure()
    damping = figure()
    trust_radius = figure()
    gain_ratio = figure()


class IterationPageSchema(Schema):
    items = fields.List(fields.Nested(IterationSchema), **reported())
    next = fields.String(**reported("The `cursor` of the following page, if any.", null=True))
    thinned = fields.Boolean(**reported("Whether a long history leaves iterations out."))


class ResidualsSchema(Schema):
    """One entry for each value that was fitted: by row, and in a row by response or equation."""

    row = fields.List(fields.Integer(), **reported("The row of the data, from 1."))
    observed = figures()
    fitted = figures()
    residual = figures("Observed minus fitted.")
    weighted_residual = figures()
    censored = fields.List(
        fields.String(),
        **occasional("below or above, where the value is past `observed`, which is its limit."),
    )
    x = fields.List(figure(), **occasional("The variable, if the model has just one."))
    variables = fields.Dict(values=figures(), **occasional("By name, if it has not just one."))
    group = fields.List(fields.String(), **occasional("In a global fit, the group's label."))
    subject = fields.List(fields.String(), **occasional("If there are subjects, its label."))
    response = fields.List(fields.String(), **occasional("If there are several, its name."))


class BandSchema(Schema):
    lower = figures()
    upper = figures()


class ComponentSchema(Schema):
    expression = fields.String(**reported("A term with its sign, or a state's name."))
    y = figures()
    confidence = fields.Nested(BandSchema, **reported("Where the true term or state lies."))


class ComponentsSchema(Schema):
    """The terms of a sum, or the states of a system."""

    x = figures("A fine grid over the data.")
    components = fields.List(fields.Nested(ComponentSchema), **reported())


class PredictionSchema(Schema):
    y = figures()
    confidence = fields.Nested(BandSchema, **reported("Where the true curve lies."))
    prediction = fields.Nested(BandSchema, **reported("Where a new observation would lie."))


class InversionSchema(Schema):
    x = figures("Null where the curve gives no single answer.")
    lower = figures("Of the x of a new measurement that has this response.")
    upper = figures()
    confidence = fields.Nested(BandSchema, **reported("Where the true curve has this response."))
    notes = fields.List(
        fields.String(allow_none=True),
        **reported("One for each response: why it has no answer, or why to doubt that."),
    )


class BatchTableSchema(Schema):
    """A batch by column: every list has one entry for each curve."""

    labels = fields.List(fields.String(), **reported())
    verdict = fields.List(fields.String(), **reported())
    rss = figures()
    values = fields.Dict(values=figures(), **reported("By parameter."))
    stderr = fields.Dict(values=figures(), **reported("By parameter."))
    derived = fields.Dict(values=figures(), **reported("By derived quantity."))
    derived_stderr = fields.Dict(values=figures(), **reported("By derived quantity."))
    lower = fields.Dict(values=figures(), **reported("The lower limits of both, by name."))
    upper = fields.Dict(values=figures(), **reported("The upper limits of both, by name."))
    profiled = fields.List(
        fields.List(fields.String()), **reported("The names whose limits are from profiles.")
    )
    warnings = fields.List(fields.List(fields.String()), **reported("The codes of each curve."))
    noise_found = fields.List(fields.List(fields.String()), **reported("That of each curve."))
    misfit = figures("The size of each curve's pattern, as a share of its variation.")
    classical_stderr = fields.Dict(values=figures(), **reported("Under the noise as stated."))
    determined = fields.Dict(
        values=fields.List(fields.Boolean()), **reported("Whether the data set each value.")
    )
    reasons = fields.List(
        fields.String(allow_none=True), **reported("Why a curve could not be fitted at all.")
    )
    time_unit = fields.List(
        fields.String(), **occasional("The unit in which dates or durations were counted.")
    )

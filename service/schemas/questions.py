"""The shapes of the questions that can be put to a fitted model."""

from typing import Any

from marshmallow import ValidationError, validate

from fitq.service.schemas.arrays import Column, Numbers
from fitq.service.schemas.base import Shape
from fitq.service.schemas.fields import Either, Named, Number, Text, optional, required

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

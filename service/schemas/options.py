"""The shape of a request's `options`, made from the solver's declarations."""

import math
from typing import Any

from marshmallow import fields

from fitq.service.schemas.base import Shape
from fitq.service.schemas.fields import Flag, Number, Text, Whole, optional
from fitq.solver.options import DECLARED, Declaration

_FIELDS: dict[type, type[fields.Field[Any]]] = {str: Text, float: Number, int: Whole, bool: Flag}


def _field(option: Declaration) -> fields.Field[Any]:
    """Choices and ranges are only described here, since the solver checks them.

    A default is stated in words. A client made from the document would send a `default`, and an
    option that is given is refused where it means nothing.
    """
    ends = ("exclusiveMinimum", "exclusiveMaximum") if option.exclusive else ("minimum", "maximum")
    limits = zip(ends, (option.minimum, option.maximum), strict=True)
    documentation: dict[str, Any] = {end: limit for end, limit in limits if math.isfinite(limit)}
    if option.choices:
        documentation["enum"] = [*option.choices, None]
    words = [option.description]
    if option.default is not None and option.type is not bool:
        words.append(f"Default {option.default}.")
    if option.methods:
        words.append(f"For the method {' or '.join(option.methods)}.")
    return _FIELDS[option.type](**optional(" ".join(words), **documentation))


class OptionsSchema(Shape):
    """How to fit. An option that means nothing for the chosen method or noise is refused."""

    class Meta:
        include = {name: _field(option) for name, option in DECLARED.items()}  # noqa: RUF012

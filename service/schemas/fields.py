"""Fields that take JSON's types at their word: `"2.5"` and `true` are not numbers."""

from collections.abc import Iterable
from typing import Any

from marshmallow import ValidationError, fields

from fitq.service.schemas.base import without_nulls
from fitq.service.schemas.refusal import MAX_ERRORS
from fitq.solver.naming import quoted

# Lists outside the data name columns, models or tags, and are checked one item at a time.
_MAX_ITEMS = 1_000_000


def described(value: object) -> str:
    """A JSON value as a message names it."""
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return f"the number {value!r}"
    if value is None:
        return "null"
    return "a list" if isinstance(value, list) else "an object"


def mistyped(expected: str, value: object) -> ValidationError:
    return ValidationError(f"This must be {expected}, not {described(value)}.")


def check_text(text: str) -> None:
    """Databases, XML and terminals cannot all carry NUL or half of a surrogate pair."""
    if "\0" in text:
        raise ValidationError("Text cannot hold the NUL character. Remove it.")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValidationError("This text is not valid Unicode. Send it as UTF-8.") from None


def optional(description: str, **documentation: Any) -> dict[str, Any]:
    """A field's arguments, when it may be left out or be null."""
    return {"allow_none": True, "metadata": {"description": description, **documentation}}


def required(description: str, **documentation: Any) -> dict[str, Any]:
    # marshmallow treats a message as a format string.
    missing = f"This is required. {description}".replace("{", "{{").replace("}", "}}")
    return {
        "required": True,
        "error_messages": {"required": missing, "null": missing},
        "metadata": {"description": description, **documentation},
    }


def reported(description: str = "", *, null: bool = False, **documentation: Any) -> dict[str, Any]:
    """The arguments of a field that an answer always has."""
    if description:
        documentation["description"] = description
    return {"required": True, "allow_none": null, "metadata": documentation}


def occasional(description: str, *, null: bool = False) -> dict[str, Any]:
    """The arguments of a field that only some answers have, or that an earlier release lacked."""
    return {"allow_none": null, "metadata": {"description": description}}


def figure(description: str = "") -> fields.Float:
    """A number in an answer, which is null if it is undefined."""
    return fields.Float(**reported(description, null=True))


def figures(description: str = "", *, null: bool = False) -> fields.List[Any]:
    return fields.List(figure(), **reported(description, null=null))


class Text(fields.String):
    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> str:
        if not isinstance(value, str):
            raise mistyped("text", value)
        check_text(value)
        return value


class Number(fields.Float):
    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise mistyped("a number", value)
        return float(value)


class Whole(fields.Integer):
    """An integer, which JSON may also write as `1e6`."""

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1:
            raise mistyped("a whole number", value)
        if abs(value) >= 2**63:
            raise ValidationError("This number is too large: it must be below 2^63.")
        return int(value)


class Flag(fields.Boolean):
    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> bool:
        if not isinstance(value, bool):
            raise mistyped("true or false", value)
        return value


class Part(fields.Nested):
    """An object with a schema of its own."""

    def _deserialize(self, value: Any, attr: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(value, dict):
            raise mistyped("an object", value)
        return without_nulls(super()._deserialize(value, attr, data, *args, **kwargs))


class Several(fields.List[Any]):
    """A list, which stops at the first faults, however many a body holds."""

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> list[Any]:
        if not isinstance(value, list):
            raise mistyped("a list", value)
        if len(value) > _MAX_ITEMS:
            raise ValidationError(f"This list can have at most {_MAX_ITEMS:,} items.")
        return list(_load_each(self.inner, enumerate(value)).values())


class Named(fields.Dict):
    """An object whose names are the user's own: columns, parameters, derived quantities."""

    def __init__(self, values: fields.Field[Any], **kwargs: Any) -> None:
        super().__init__(values=values, **kwargs)
        self._values = values

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise mistyped("an object", value)
        check_text("".join(value))
        return _load_each(self._values, value.items())


class Either(fields.Field[Any]):
    """One of several shapes, told apart by JSON type."""

    def __init__(self, expected: str, shapes: dict[Any, fields.Field[Any]], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shapes = shapes
        self._expected = expected

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> Any:
        shape = self.shapes.get(float if type(value) is int else type(value))
        if shape is None:
            raise mistyped(self._expected, value)
        return shape.deserialize(value)


def _load_each(field: fields.Field[Any], items: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    loaded, errors = {}, {}
    for key, item in items:
        try:
            loaded[key] = field.deserialize(item)
        except ValidationError as error:
            errors[key] = error.messages
            if len(errors) == MAX_ERRORS:
                break
    if errors:
        raise ValidationError(errors)
    return loaded

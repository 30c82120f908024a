"""The schema that all others extend, and fields that take JSON's types at their word.

`"2.5"` and `true` are not numbers.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from marshmallow import Schema, ValidationError, fields

from fitq.service.schemas.refusal import MAX_ERRORS, FieldError, Invalid
from fitq.solver import declaration
from fitq.solver.declaration import Declaration
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted, suggest

_WHOLE = "_schema"


class Shape(Schema):
    """Refuses unknown fields by name, with the nearest that is known."""

    error_messages = {"type": "This must be a JSON object."}  # noqa: RUF012

    def handle_error(self, error: ValidationError, data: Any, *, many: bool, **kwargs: Any) -> None:
        if not (isinstance(data, dict) and isinstance(error.messages, dict)):
            return
        known = [field.data_key or name for name, field in self.load_fields.items()]
        for name in islice((name for name in data if name not in known), MAX_ERRORS):
            error.messages[name] = [f"{quoted(name)} is not known here. {self.advise(name, known)}"]

    def advise(self, name: str, known: list[str]) -> str:
        """What to write in place of an unknown name."""
        if not known:
            return "Leave it out."
        return suggest(name[:100], known) or f"The names allowed are {', '.join(known)}."


def load(shape: Schema, value: object, whole: str = "body") -> dict[str, Any]:
    """The checked value without its nulls, which mean "not given". Raises Invalid."""
    try:
        return without_nulls(shape.load(value))  # type: ignore[arg-type]
    except ValidationError as error:
        raise Invalid(_flatten(error.messages, (), whole)) from None


def without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _flatten(messages: object, path: tuple[str, ...], whole: str) -> Iterator[FieldError]:
    if isinstance(messages, dict):
        for key, inner in messages.items():
            yield from _flatten(inner, path if key == _WHOLE else (*path, str(key)[:300]), whole)
    elif isinstance(messages, list):
        for inner in messages:
            yield from _flatten(inner, path, whole)
    else:
        yield FieldError(".".join(path) or whole, str(messages))


# Lists outside the data name columns, models or tags, and are checked one item at a time.
_MAX_ITEMS = 1_000_000


@contextmanager
def _invalid(place: str = "") -> Iterator[None]:
    """Report the solver's refusals of a field, and of the fields inside it, to marshmallow."""
    try:
        yield
    except InputError as error:
        faults = ((each.field.removeprefix(place), each.message) for each in (error, *error.others))
        raise ValidationError(
            [{inner[1:]: text} if inner else text for inner, text in faults]
        ) from None


def mistyped(expected: str, value: object) -> ValidationError:
    return ValidationError(declaration.mistyped("", expected, value).message)


def check_text(text: str) -> None:
    with _invalid():
        declaration.check_characters(text, "")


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
    """The arguments of a field that only some answers have."""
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


class Declared(fields.Field[Any]):
    """A field that the solver declares and checks, so that one fault has one message."""

    declaration: Declaration

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> Any:
        with _invalid(place := attr or "value"):
            read = declaration.read_value(self.declaration, value, place)
        if isinstance(read, declaration.Section) and isinstance(value, dict):
            return without_nulls(value)
        return value if isinstance(value, str | list | dict) else read

    @classmethod
    def of(cls, declared: Declaration, **kwargs: Any) -> "Declared":
        field = cls(**(kwargs or optional(declared.description)))
        field.declaration = declared
        return field


class Number(Declared):
    declaration = Declaration("", float)


class Whole(Declared):
    """An integer, which JSON may also write as `1e6`."""

    declaration = Declaration("", int, minimum=1 - 2**63, maximum=2**63 - 1)


class Flag(Declared):
    declaration = Declaration("", bool)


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

"""The schema that all others extend, and the one way to load input through it."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from marshmallow import Schema, ValidationError

from fitq.service.schemas.refusal import MAX_ERRORS, FieldError, Invalid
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

"""How the parts of a request are declared, and read from JSON.

Each field is declared once, on a dataclass. Its checks, its OpenAPI schema, and for an option its
flag and its control in the form, are all made from that declaration.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from numbers import Real
from types import UnionType
from typing import Any, ClassVar, Self, get_args, get_origin

from fitq.solver.errors import InputError
from fitq.solver.naming import choices, quoted, suggest

MOST_FAULTS = 20
_NOUNS = {
    str: "text",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "an object",
}


@dataclass(frozen=True)
class Declaration:
    """What a field means, and the values that it may take."""

    description: str
    type: Any
    """`str`, `float`, `int`, `bool`, a `Section`, `list[…]`, `dict[str, …]`, or a union."""
    default: Any = None
    required: bool = False
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    exclusive: bool = False
    """Whether the minimum and the maximum themselves are out of range."""
    fewest: int = 0
    most: int = 1_000_000
    """The least and greatest number of items in a list or an object."""
    methods: tuple[str, ...] = ()
    """The methods for which an option has a meaning, if not all."""


def declared(description: str, kind: Any, default: Any = None, **limits: Any) -> Any:
    """Make a dataclass field that a request may give."""
    metadata = {"declaration": Declaration(description, kind, default, **limits)}
    if isinstance(default, dict):
        return field(default_factory=dict, hash=False, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Section:
    """An object of a request. A null field counts as left out."""

    shorthand: ClassVar[str] = ""
    """The field that a bare value gives, as a number gives a parameter's start."""

    @classmethod
    @cache
    def declarations(cls) -> dict[str, Declaration]:
        return {each.name: each.metadata["declaration"] for each in fields(cls) if each.metadata}

    @classmethod
    def read(cls, value: object, place: str, stored: bool = False) -> Self:
        """Read the section from JSON. A `stored` one was accepted before, and is not checked."""
        if isinstance(value, cls):
            return value
        known, given = cls.declarations(), {} if value is None else value
        if cls.shorthand and json_type(given) is not dict:
            bare = known[cls.shorthand]
            if json_type(given) is not bare.type:
                raise mistyped(place, f"{_NOUNS[bare.type]} or an object", value)
            return cls(**{cls.shorthand: read_value(bare, value, place, stored)})
        present = {key: item for key, item in _object(given, place) if item is not None}
        values, faults = {}, list[InputError]()
        for key, item in present.items():
            inner = f"{place}.{key[:100]}".lstrip(".")
            try:
                if key not in known:
                    raise InputError(inner, f"{quoted(key)} is not known here. {cls.advice(key)}")
                values[key] = read_value(known[key], item, inner, stored)
            except InputError as error:
                if len(faults := [*faults, error]) == MOST_FAULTS:
                    break
        for key in (key for key, each in known.items() if each.required and key not in present):
            faults += [InputError(f"{place}.{key}", f"This is required. {known[key].description}")]
        if faults:
            raise InputError.of_all(faults)
        section = cls.from_values(values)
        if not stored:
            section.check(place)
        return section

    @classmethod
    def advice(cls, name: str) -> str:
        """Say what to write in place of an unknown name."""
        known = cls.declarations()
        return suggest(name, known) or f"The names allowed are {', '.join(known)}."

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        return cls(**values)

    def check(self, place: str) -> None:
        """Refuse fields that contradict each other."""

    def to_json(self) -> Any:
        """Give the fields that differ from their defaults, in a form that `read` takes."""
        return {
            name: _as_json(value)
            for name, each in self.declarations().items()
            if (value := getattr(self, name)) != each.default
        }


def _as_json(value: object) -> Any:
    if isinstance(value, Section):
        return value.to_json()
    if isinstance(value, Mapping):
        return {name: _as_json(item) for name, item in value.items()}
    return [_as_json(item) for item in value] if isinstance(value, tuple) else value


def json_type(value: object) -> type | None:
    """Give the type that a value would have in JSON, where every number is a float."""
    if (kind := type(value)) in (str, float, bool, dict, list):
        return kind
    if kind is int:
        return float
    if kind.__name__ in ("bool", "bool_"):  # NumPy's
        return bool
    if isinstance(value, (Real, str, Mapping)):
        return str if isinstance(value, str) else dict if isinstance(value, Mapping) else float
    is_array = len(getattr(value, "shape", ())) > 0
    return list if is_array or isinstance(value, (tuple, range)) else None


def described(value: object) -> str:
    """Name a value in a message."""
    kind = json_type(value)
    if kind is str:
        return f"the text {quoted(value)}"
    if kind is float:
        return f"the number {value}"
    if kind is bool:
        return str(value).lower()
    return "null" if value is None else _NOUNS[kind] if kind else quoted(value)


def mistyped(place: str, expected: str, value: object) -> InputError:
    return InputError(place or "request", f"This must be {expected}, not {described(value)}.")


def read_value(
    declaration: Declaration, value: Any, place: str, stored: bool = False, kind: Any = None
) -> Any:
    """Read a field, or an item of it that has the type `kind`. A list becomes a tuple."""
    kind = kind or declaration.type
    if isinstance(kind, type) and issubclass(kind, Section):
        return kind.read(value, place, stored)
    forms, found = _forms(kind), json_type(value)
    if found is float and int in forms and not value % 1:
        found = int
    if found is None or found not in forms:
        raise mistyped(place, " or ".join(_NOUNS[each] for each in forms), value)
    if found in (list, dict):
        return _items(declaration, value, place, stored, found is dict, forms[found])
    try:
        value = found(value)
    except OverflowError:
        raise InputError(place, "This number is too large.") from None
    if not stored and found is not bool:
        (_check_text if found is str else _check_number)(declaration, value, place)
    return value


@cache
def _forms(kind: Any) -> dict[type, Any]:
    """Give each JSON type that a field may have, with the type of its items if it has any."""
    members = get_args(kind) if type(kind) is UnionType else (kind,)
    return {get_origin(each) or each: (None, *get_args(each))[-1] for each in members}


def _object(value: Any, place: str) -> Iterable[tuple[str, Any]]:
    if json_type(value) is not dict:
        raise mistyped(place, "an object", value)
    if not all(isinstance(key, str) for key in value):
        raise InputError(place or "request", "The keys must be names.")
    check_characters("".join(value), place)
    return value.items()  # type: ignore[no-any-return]


def _items(
    declaration: Declaration, value: Any, place: str, stored: bool, named: bool, kind: Any
) -> Any:
    fewest, most = declaration.fewest, declaration.most
    if not stored and not fewest <= len(value) <= most:
        bound, count = ("least", fewest) if len(value) < fewest else ("most", most)
        items_allowed = f"at {bound} {count:,} item{'s' * (count > 1)}"
        raise InputError(place, f"This {'object' if named else 'list'} must have {items_allowed}.")
    items, faults = {}, list[InputError]()
    for key, item in _object(value, place) if named else enumerate(value):
        try:
            inner = f"{place}.{str(key)[:100]}"
            items[key] = read_value(declaration, item, inner, stored, kind)
        except InputError as error:
            if len(faults := [*faults, error]) == MOST_FAULTS:
                break
    if faults:
        raise InputError.of_all(faults)
    return items if named else tuple(items.values())


def check_characters(text: str, place: str) -> None:
    """Refuse NUL and half of a surrogate pair, which databases and XML cannot all carry."""
    if "\0" in text:
        raise InputError(place, "Text cannot hold the NUL character. Remove it.")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(place, "This text is not valid Unicode. Send it as UTF-8.") from None


def _check_text(declaration: Declaration, text: str, place: str) -> None:
    check_characters(text, place)
    if (known := declaration.choices) and text not in known:
        advice = choices(text, known, "choices")
        raise InputError(place, f"Unknown {place.rpartition('.')[2]} {quoted(text)}. {advice}")
    if not text.strip():
        raise InputError(place, "This must not be empty.")


def _check_number(declaration: Declaration, number: float, place: str) -> None:
    low, high, exclusive = declaration.minimum, declaration.maximum, declaration.exclusive
    if isinstance(number, float) and not math.isfinite(number):
        raise InputError(place, "This must be a finite number.")
    if not (low < number < high if exclusive else low <= number <= high):
        words = ("above", "below") if exclusive else ("at least", "at most")
        ends = [f"{w} {e:,}" for w, e in zip(words, (low, high), strict=True) if math.isfinite(e)]
        raise InputError(place, f"This must be {' and '.join(ends)}.")

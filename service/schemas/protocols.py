"""Protocols as they are named, sent and given."""

import re
from typing import Any

from marshmallow import Schema, fields

from fitq.service.schemas.fields import Flag, Shape, optional, reported
from fitq.service.schemas.queries import one_of, whole
from fitq.service.schemas.refusal import Invalid
from fitq.service.schemas.requests import ProtocolRequestSchema
from fitq.service.store import JobKind, StoredProtocol

_NAME = r"\w(?:[\w .-]{0,98}\w)?"
_NAMING = "A protocol's name has up to 100 letters and digits, with any . - _ or spaces between."


def read_name(text: str) -> str:
    if not re.fullmatch(_NAME, text):
        raise Invalid.of("protocol", _NAMING)
    return text


def read_reference(text: object) -> tuple[str, int | None]:
    """Give the name and any version in `elisa` or `elisa@2`."""
    if not (
        found := isinstance(text, str) and re.fullmatch(f"({_NAME})(?:@([0-9]{{1,9}}))?", text)
    ):
        raise Invalid.of("protocol", f"Write this as elisa, or elisa@2 for a version. {_NAMING}")
    return found[1], int(found[2]) if found[2] else None


class NewProtocolSchema(ProtocolRequestSchema):
    """A request without its data, and what it is for."""

    kind = one_of(JobKind, "The job that it is for. By default a fit, or with models a comparison.")
    shared = Flag(**optional("An operator's: whether all keys may use it. By default, as before."))


class ProtocolSchema(Schema):
    """One version of a protocol."""

    name = fields.String(**reported())
    version = fields.Integer(**reported("From 1. A number is never used again for its name."))
    kind = fields.Enum(JobKind, by_value=fields.String, **reported())
    shared = fields.Boolean(**reported("Whether all keys may use it."))
    created_at = fields.DateTime(**reported("When this version was saved."))
    request = fields.Nested(ProtocolRequestSchema, **reported())


class ProtocolPageSchema(Schema):
    items = fields.List(fields.Nested(ProtocolSchema), **reported("By name."))
    next = fields.String(**reported("Always null, since one page has them all.", null=True))


class SharingQuery(Shape):
    shared = fields.Boolean(metadata={"description": "The same as `shared` in the body."})


class VersionQuery(Shape):
    version = whole("Which version. By default, the latest.", 1, 10**9 - 1)


_GIVEN = tuple(ProtocolSchema().fields)


def protocol_json(protocol: StoredProtocol) -> dict[str, Any]:
    return {name: getattr(protocol, name) for name in _GIVEN}

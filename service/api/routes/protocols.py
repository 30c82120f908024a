"""Routes that keep requests under names."""

from flask import Response

from fitq.service.api import examples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.api.routing import Answer, Content, Section, json_response, no_content
from fitq.service.schemas.json_body import decode_json
from fitq.service.schemas.protocols import (
    NewProtocolSchema,
    ProtocolPageSchema,
    ProtocolSchema,
    SharingQuery,
    VersionQuery,
    protocol_json,
    read_reference,
)
from fitq.service.submission.protocols import MOST_BYTES

routes = Section("Protocols")
_PROTOCOL = Content(ProtocolSchema(), examples.PROTOCOL)
_PAGE = Content(ProtocolPageSchema(), {"items": [examples.PROTOCOL], "next": None})


@routes.route(
    "PUT",
    "/v1/protocols/<name>",
    query=SharingQuery(),
    uploads=(Content(NewProtocolSchema(), examples.PROTOCOL["request"]),),
    answers={
        201: Answer("The new protocol.", _PROTOCOL),
        200: Answer("The protocol, in a new version if anything changed.", _PROTOCOL),
    },
)
def put_protocol(name: str, shared: bool | None = None) -> Response:
    """Save a request without its data, under a name.

    It is checked as far as it can be without data. Each change is a new version. To run it, give
    `protocol` in a request or its query.
    """
    with received(MOST_BYTES, "A protocol holds no data, and few names.") as content:
        body = decode_json(content, backend().settings.limits)
    protocol, is_new = backend().protocols.save(caller(), name, body, shared)
    return json_response(protocol_json(protocol), 201 if is_new else 200)


@routes.route("GET", "/v1/protocols", answers={200: Answer("The protocols.", _PAGE)})
def list_protocols() -> Response:
    """List this key's protocols and the shared ones, each in its latest version."""
    protocols = backend().store.protocols.list(caller())
    return json_response({"items": list(map(protocol_json, protocols)), "next": None})


@routes.route(
    "GET",
    "/v1/protocols/<name>",
    errors=(404,),
    query=VersionQuery(),
    answers={200: Answer("The protocol.", _PROTOCOL)},
)
def get_protocol(name: str, version: int | None = None) -> Response:
    """Read a protocol, in its latest version or an older one."""
    reference = read_reference(name if version is None else f"{name}@{version}")
    return json_response(protocol_json(backend().protocols.get(caller(), *reference)))


@routes.route(
    "DELETE", "/v1/protocols/<name>", errors=(404,), answers={204: Answer("The protocol is gone.")}
)
def delete_protocol(name: str) -> Response:
    """Delete a protocol with all its versions.

    Its jobs stay as they are, and can still be retried.
    """
    backend().protocols.delete(caller(), name)
    return no_content()

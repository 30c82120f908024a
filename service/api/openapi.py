"""The OpenAPI document, made from the routes, and its browser. They need no key and no network."""

import inspect
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin

from apispec import APISpec
from apispec.ext.marshmallow import MarshmallowPlugin
from flask import Blueprint, Response, request

from fitq.service.api import examples
from fitq.service.api.access import public
from fitq.service.api.compression import BYTES, is_binary
from fitq.service.api.problems import PROBLEM_JSON, Problem, problem_of
from fitq.service.api.routes import ROUTES
from fitq.service.api.routing import Answer, Content, Route, json_response
from fitq.service.schemas.arrays import Column, Numbers
from fitq.service.schemas.fields import Declared, Either
from fitq.service.schemas.refusal import Invalid
from fitq.service.schemas.service import ProblemSchema
from fitq.solver.declaration import Declaration, Section
from fitq.solver.version import __version__

_ABOUT = (
    "Post a model and data, and read the fitted parameters with their uncertainties and a "
    "verdict. Add `?wait=10` to get the result in the same answer.\n\n"
    "A new installation needs no key. Once one has been made with `fitq keys create`, send it "
    "as a bearer token."
)
_ERRORS = {
    400: "The body is not the format that it claims to be.",
    401: "An API key is needed, or this one is not valid.",
    403: "The request names a foreign Host, comes from another site, or needs an operator.",
    404: "There is no such job, member or protocol, or it belongs to another key.",
    409: "The job has no result: it has not ended, it failed, or it was cancelled.",
    413: "The body or the data are larger than the limit.",
    415: "The body's type or encoding is not one that is read.",
    422: "Some fields are wrong. `errors` says which, and how to mend them.",
    429: "Too many of this key's jobs are queued. See Retry-After.",
    503: "The database is unavailable, or the server is busy. See Retry-After.",
}
_MISSPELT = Invalid.of("options.metod", "'metod' is not known here. Did you mean 'method'?")
_PATH_VALUES = {
    "job": ("id", {"type": "string"}, "The job's id.", examples.JOB_ID),
    "name": ("name", {"type": "string"}, "The protocol's name.", examples.PROTOCOL["name"]),
    "member": ("member", {"type": "integer", "minimum": 0}, "The member's number, from 0.", 0),
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Repeating a request with the same key returns the first job, not a new one.",
    "schema": {"type": "string", "minLength": 1, "maxLength": 255},
}
_LOCATION = {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}
_NUMBERS = {"type": "array", "items": {"type": ["number", "null"]}}
_TEXTS = {"type": "array", "items": {"type": ["string", "null"]}}
_BINARY = {"format": "binary"}
_TYPES = {str: "string", float: "number", int: "integer", bool: "boolean"}
_PLACEHOLDER = re.compile(r"<(?:\w+:)?(\w+)>")
docs = Blueprint("docs", __name__, static_folder="static", static_url_path="/docs")
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


def describe(routes: Iterable[Route]) -> dict[str, Any]:
    plugin = MarshmallowPlugin()
    spec = APISpec("fitq", __version__, "3.1.0", [plugin], info={"description": _ABOUT})
    converter: Any = plugin.converter
    converter.add_attribute_function(_own_fields)
    # An empty parameter counts as left out, so that a form's blank fields can be sent as they are.
    converter.add_parameter_attribute_function(lambda *_, **__: {"allowEmptyValue": True})
    spec.components.security_scheme("key", {"type": "http", "scheme": "bearer"})
    for status, description in _ERRORS.items():
        problem = problem_of(_MISSPELT) if status == 422 else Problem(status, description)
        content = Content(ProblemSchema(), problem.document("9f2c41d7a05be368"), PROBLEM_JSON)
        spec.components.response(str(status), _response(Answer(description, content)))
    for route in routes:
        path = _PLACEHOLDER.sub(lambda found: f"{{{_PATH_VALUES[found[1]][0]}}}", route.path)
        spec.path(path, operations={route.method.lower(): _operation(route)})
    document = spec.to_dict()
    for schema in document["components"]["schemas"].values():
        if "protocol" in schema["properties"] and schema.get("required") == ["model"]:
            schema["anyOf"] = [{"required": schema.pop("required")}, {"required": ["protocol"]}]
    return document


def _own_fields(converter: Any, field: Any, **found: Any) -> dict[str, Any]:
    """JSON Schema for the fields that marshmallow does not have."""
    if isinstance(field, Numbers):
        return dict(_NUMBERS)
    if isinstance(field, Column):
        return {"anyOf": [_NUMBERS, _TEXTS, {"type": "array", "items": _NUMBERS}]}
    if isinstance(field, Either):
        found["ret"].pop("type", None)
        shapes = [converter.field2property(shape) for shape in field.shapes.values()]
        return {"anyOf": shapes + [{"type": "null"}] * bool(field.allow_none)}
    if isinstance(field, Declared):
        found["ret"].pop("type", None)
        return _json_schema(converter.spec, field.declaration, null=field.allow_none)
    return {}


def _json_schema(
    spec: APISpec, declared: Declaration, kind: Any = None, null: bool = False
) -> dict[str, Any]:
    """Describe a field that the solver declares, or an item of it that has the type `kind`."""
    kind = kind or declared.type
    forms: list[dict[str, Any]] = []
    for each in get_args(kind) if type(kind) is UnionType else [kind]:
        if get_origin(each) is list:
            items = _json_schema(spec, declared, get_args(each)[0])
            forms.append({"type": "array", "items": items, "minItems": declared.fewest})
        elif get_origin(each) is dict:
            values = _json_schema(spec, declared, get_args(each)[1])
            forms.append({"type": "object", "additionalProperties": values})
        elif issubclass(each, Section):
            bare = each.declarations().get(each.shorthand)
            forms += [*([_json_schema(spec, bare)] if bare else []), _component(spec, each)]
        else:
            ends = (
                ("exclusiveMinimum", "exclusiveMaximum")
                if declared.exclusive
                else ("minimum", "maximum")
            )
            limits = zip(ends, (declared.minimum, declared.maximum), strict=True)
            schema: dict[str, Any] = {end: limit for end, limit in limits if math.isfinite(limit)}
            if declared.choices and each is str:
                schema = {"enum": [*declared.choices, None]}
            forms.append(schema | {"type": _TYPES[each]})
    if null and kind in _TYPES:
        return forms[0] | {"type": [_TYPES[kind], "null"]}
    forms += [{"type": "null"}] * null
    return {"anyOf": forms} if len(forms) > 1 else forms[0]


def _component(spec: APISpec, section: type[Section]) -> dict[str, str]:
    """Describe a section of a request once, and give the reference to it."""
    name, declarations = section.__name__.removesuffix("Spec"), section.declarations()
    if name not in spec.components.schemas:
        properties = {
            key: _json_schema(spec, each, null=not each.required) | {"description": _about(each)}
            for key, each in declarations.items()
        }
        required = [key for key, each in declarations.items() if each.required]
        schema = {"type": "object", "description": inspect.getdoc(section), "required": required}
        spec.components.schema(
            name, schema | {"properties": properties, "additionalProperties": False}
        )
    return {"$ref": f"#/components/schemas/{name}"}


def _about(declared: Declaration) -> str:
    """State a default in words, since a client would send a `default` where it means nothing."""
    words = [declared.description]
    if declared.default is not None and declared.type in (str, float, int):
        words.append(f"Default {declared.default}.")
    if declared.methods:
        words.append(f"For the method {' or '.join(declared.methods)}.")
    return " ".join(words)


def _operation(route: Route) -> dict[str, Any]:
    summary, _, description = (inspect.getdoc(route.view) or "").partition("\n\n")
    makes_job = 202 in route.answers
    answers = {
        str(status): _response(answer) | ({"headers": _LOCATION} if makes_job else {})
        for status, answer in route.answers.items()
    }
    operation = {
        "operationId": route.view.__name__,
        "tags": [route.section],
        "summary": summary,
        "description": description.replace("\n", " ") or summary,
        "parameters": _parameters(route) + [dict(_IDEMPOTENCY_KEY)] * makes_job,
        "responses": answers | {str(status): str(status) for status in _errors(route)},
        "security": [] if route.public else [{"key": []}, {}],
    }
    if bodies := (route.body,) if route.body else route.uploads:
        operation["requestBody"] = {"required": True, "content": _contents(bodies)}
    return operation


def _parameters(route: Route) -> list[dict[str, Any]]:
    keys = ("name", "schema", "description", "example")
    parameters: list[dict[str, Any]] = [
        {"in": "path", **dict(zip(keys, _PATH_VALUES[name], strict=True))}
        for name in _PLACEHOLDER.findall(route.path)
    ]
    if route.query is not None and route.query.fields:
        parameters.append({"in": "query", "schema": route.query})
    return parameters


def _errors(route: Route) -> list[int]:
    statuses = set(route.errors)
    if not route.public:
        statuses |= {401, 403, 503}
    if "<job>" in route.path:
        statuses.add(404)
    if route.query is not None:
        statuses.add(422)
    if route.body or route.uploads:
        statuses |= {400, 413, 415}
    return sorted(statuses)


def _response(answer: Answer) -> dict[str, Any]:
    bodies = [answer.content] if answer.content else []
    # Generators of clients know few types of file, but all know bytes.
    bodies += [replace(each, media_type=BYTES) for each in bodies if is_binary(each.media_type)]
    content = {"content": _contents(bodies)} if bodies else {}
    return {"description": answer.description, **content}


def _contents(bodies: Iterable[Content]) -> dict[str, Any]:
    return {
        body.media_type: {
            "schema": body.schema
            or {"type": "string"} | (_BINARY if is_binary(body.media_type) else {}),
            "example": body.example() if callable(body.example) else body.example,
        }
        for body in bodies
    }


@cache
def _document() -> dict[str, Any]:
    return describe(ROUTES)


@docs.get("/openapi.json")
@public
def get_document() -> Response:
    return json_response(_document() | {"servers": [{"url": request.script_root or "/"}]})


@docs.get("/docs")
@public
def browse() -> Response:
    response = docs.send_static_file("docs.html")
    response.headers["Content-Security-Policy"] = _POLICY
    return response

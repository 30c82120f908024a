"""One declaration for each route, which both checks its requests and describes it in OpenAPI."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from flask import Flask, Response, request
from marshmallow import Schema
from werkzeug.datastructures import MultiDict

from fitq.json_text import encode_json, stream_json
from fitq.service.api import access
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.schemas.fields import Shape, load
from fitq.service.schemas.json_body import decode_json
from fitq.service.schemas.queries import NoQuery, load_query

JSON = "application/json"
View = Callable[..., Response]


@dataclass(frozen=True)
class Content:
    """A body. One without a schema is text, or a file.

    An example that takes work to make is given as a function.
    """

    schema: Schema | None
    example: object
    media_type: str = JSON


@dataclass(frozen=True)
class Answer:
    description: str
    content: Content | None = None


@dataclass(frozen=True)
class Route:
    """A route, with all that checks its requests and describes it.

    The view is called with the path's values, the query's, and the fields of `body`.

    A `<job>` in the path arrives as the job, so no route can forget to ask whose it is.
    `query=None` ignores the query, and `uploads` are bodies that the view reads for itself.
    The view's docstring is the route's description.
    """

    method: str
    path: str
    section: str
    view: View
    answers: Mapping[int, Answer]
    errors: tuple[int, ...] = ()
    query: Shape | None = field(default_factory=NoQuery)
    body: Content | None = None
    uploads: tuple[Content, ...] = ()
    public: bool = False

    def register(self, app: Flask) -> None:
        def serve(**values: Any) -> Response:
            return self.view(**self._arguments(values))

        view = access.public(serve) if self.public else serve
        app.add_url_rule(self.path, self.view.__name__, view, methods=[self.method])

    def _arguments(self, values: dict[str, Any]) -> dict[str, Any]:
        if "job" in values:
            values["job"] = access.visible_job(values["job"])
        if self.query is not None:
            values |= _query_values(self.query, tuple(request.args.items(multi=True)))
        if self.body is not None and self.body.schema is not None:
            settings = backend().settings
            with received(settings.max_body_bytes) as content:
                values |= load(self.body.schema, decode_json(content, settings.limits))
        return values


@lru_cache(maxsize=64)
def _query_values(shape: Shape, pairs: tuple[tuple[str, str], ...]) -> Mapping[str, Any]:
    """Check a query. Clients repeat a few, and each check takes a tenth of a small request."""
    return load_query(shape, MultiDict(pairs).lists())


class Section(list[Route]):
    """Routes that the documentation shows under one heading."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    def route(self, method: str, path: str, **declared: Any) -> Callable[[View], View]:
        def add(view: View) -> View:
            self.append(Route(method, path, self._name, view, **declared))
            return view

        return add


def json_response(
    value: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(encode_json(value), status, headers, content_type=JSON)


def no_content() -> Response:
    response = Response(status=204)
    del response.headers["Content-Type"]
    return response


def large_json_response(value: object) -> Response:
    """Stream an answer that grows with a job's data."""
    return Response(stream_json(value), content_type=JSON)

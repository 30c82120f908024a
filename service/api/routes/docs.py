"""The OpenAPI document and its browser, which need no key and no network."""

from functools import cache
from typing import Any

from flask import Blueprint, Response, request

from fitq.service.api.access import public
from fitq.service.api.openapi import describe
from fitq.service.api.routes import ROUTES
from fitq.service.api.routing import json_response

docs = Blueprint("docs", __name__, static_folder="../static", static_url_path="/docs")
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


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

"""The application factory."""

from flask import Flask, Response

from fitq.service import dashboard
from fitq.service.api import access
from fitq.service.api.backend import Backend
from fitq.service.api.compression import negotiated
from fitq.service.api.openapi import docs
from fitq.service.api.problems import answer_problem
from fitq.service.api.routes import ROUTES
from fitq.service.logs import RequestLog
from fitq.service.settings import Settings

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def create_app(settings: Settings) -> Flask:
    """The API and the dashboard. Nothing connects to the database or the broker until needed."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = settings.max_body_bytes
    app.config["READ_SECONDS"] = settings.max_read_seconds
    app.url_map.merge_slashes = False
    Backend(settings).attach(app)
    app.before_request(access.guard)
    app.after_request(_add_headers)
    app.after_request(negotiated)
    app.register_error_handler(Exception, answer_problem)
    for route in ROUTES:
        route.register(app)
    app.register_blueprint(docs)
    dashboard.register(app)
    app.wsgi_app = RequestLog(app.wsgi_app)  # type: ignore[method-assign]
    return app


def _add_headers(response: Response) -> Response:
    present = set(response.headers.keys())
    for name, value in _HEADERS.items():
        if name not in present:
            response.headers.add(name, value)
    return response

"""The pages for people: rendered on the server, with scripts only for charts and live parts."""

from secrets import token_urlsafe

from flask import Blueprint, Flask, Response

from fitq.rounding import UNDEFINED
from fitq.service.dashboard import wording
from fitq.service.dashboard.views import BLUEPRINTS, errors

__all__ = ["register"]

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def register(app: Flask) -> None:
    dashboard = Blueprint(
        "dashboard",
        __name__,
        static_folder="static",
        static_url_path="/static",
        template_folder="templates",
    )
    for blueprint in BLUEPRINTS:
        dashboard.register_blueprint(blueprint)
    dashboard.register_error_handler(Exception, errors.show)
    app.register_error_handler(404, errors.not_found)
    app.after_request(_add_policy)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.filters.update(wording.FILTERS)
    app.jinja_env.globals.update(undefined_figure=UNDEFINED, new_token=token_urlsafe)
    app.register_blueprint(dashboard)


def _add_policy(response: Response) -> Response:
    if response.mimetype == "text/html":
        response.headers.setdefault("Content-Security-Policy", _POLICY)
    return response

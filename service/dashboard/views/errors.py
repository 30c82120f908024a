"""Errors as pages."""

from flask import make_response, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from fitq.service.api.body import discard_rest
from fitq.service.api.problems import answer_problem, problem_of
from fitq.service.logs import REQUEST_ID

_HEADLINES = {
    403: "That was refused",
    404: "Nothing here",
    409: "No result to show",
    413: "That is too large",
    422: "That cannot be run",
    429: "The queue is full",
    500: "Something went wrong",
    503: "Not available just now",
}


def show(error: Exception) -> Response:
    problem, environ = problem_of(error), request.environ
    response: Response
    if problem.status == 401:
        here = request.script_root + request.full_path.removesuffix("?")
        back = here if request.method == "GET" and here != "/" else None
        response = redirect(url_for("dashboard.session.ask", next=back), 303)
    else:
        page = render_template(
            "error.html",
            problem=problem,
            headline=_HEADLINES.get(problem.status, problem.title),
            request_id=environ[REQUEST_ID],
        )
        response = make_response(page, problem.status, problem.headers)
    response.call_on_close(lambda: discard_rest(environ))
    return response


def not_found(error: Exception) -> Response:
    """Answer an unknown address with a page for a browser, and a problem for any other client."""
    browsing = "text/html" in request.accept_mimetypes.values()
    if browsing and not request.path.startswith("/v1/"):
        return show(error)
    return answer_problem(error)

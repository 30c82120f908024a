"""Routes about the service itself."""

from flask import Response

from fitq.service.api import samples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.metrics import MEDIA_TYPE, exposition
from fitq.service.api.routing import Answer, Content, Section, json_response
from fitq.service.schemas.service import CatalogueSchema, HealthSchema
from fitq.solver.catalogue import describe_catalogue

routes = Section("Service")
_HEALTHY = Content(HealthSchema(), {"status": "ok"})


@routes.route(
    "GET",
    "/v1/models",
    answers={200: Answer("The catalogue.", Content(CatalogueSchema(), samples.catalogue))},
)
def list_models() -> Response:
    """List the named models, with their parameters and derived quantities."""
    return json_response({"items": describe_catalogue()})


@routes.route("GET", "/healthz", answers={200: Answer("It is.", _HEALTHY)}, query=None, public=True)
def check_alive() -> Response:
    """Ask whether the process is alive."""
    return json_response(_HEALTHY.example)


@routes.route(
    "GET",
    "/readyz",
    answers={200: Answer("It is.", _HEALTHY)},
    errors=(503,),
    query=None,
    public=True,
)
def check_ready() -> Response:
    """Ask whether the database is reachable and migrated."""
    backend().store.check_ready()
    return json_response(_HEALTHY.example)


@routes.route(
    "GET",
    "/metrics",
    answers={200: Answer("The metrics.", Content(None, samples.METRICS, "text/plain"))},
    query=None,
)
def get_metrics() -> Response:
    """Read metrics for Prometheus.

    They cover the jobs that the key may see, so scrape with an operator's key.
    """
    return Response(exposition(backend().store.figures, caller()), content_type=MEDIA_TYPE)

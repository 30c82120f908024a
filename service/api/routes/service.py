"""Routes about the service itself: the catalogue, health, and metrics for Prometheus."""

from collections.abc import Iterator
from dataclasses import dataclass

from flask import Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from fitq.service.api import examples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.routing import Answer, Content, Section, json_response
from fitq.service.schemas.service import CatalogueSchema, HealthSchema
from fitq.service.store import Backlog, Caller, JobKind, LiveWorker, Status, Totals
from fitq.service.store.figures import Figures, WebhookTotals
from fitq.solver.catalogue import describe_catalogue

routes = Section("Service")
_HEALTHY = Content(HealthSchema(), {"status": "ok"})


@routes.route(
    "GET",
    "/v1/models",
    answers={200: Answer("The catalogue.", Content(CatalogueSchema(), examples.catalogue))},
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
    answers={200: Answer("The metrics.", Content(None, examples.METRICS, "text/plain"))},
    query=None,
)
def get_metrics() -> Response:
    """Read metrics for Prometheus.

    They cover the jobs that the key may see, so scrape with an operator's key.
    """
    text = generate_latest(_Scrape(backend().store.figures, caller()))
    return Response(text, content_type=CONTENT_TYPE_PLAIN_0_0_4)


@dataclass(frozen=True)
class _Scrape(Collector):
    figures: Figures
    caller: Caller

    def collect(self) -> Iterator[Metric]:
        yield from _backlog(self.figures.backlog(self.caller))
        yield from _totals(self.figures.totals(self.caller))
        yield from _webhooks(self.figures.webhooks(self.caller))
        yield from _workers(self.figures.workers())


def _backlog(backlog: Backlog) -> Iterator[Metric]:
    queued = GaugeMetricFamily("fitq_queue_depth", "Jobs waiting for a worker.", labels=["kind"])
    running = GaugeMetricFamily("fitq_jobs_running", "Jobs that have started.", labels=["kind"])
    for kind in JobKind:
        queued.add_metric([kind], backlog.queued[kind])
        running.add_metric([kind], backlog.running[kind])
    yield from (queued, running)
    yield GaugeMetricFamily(
        "fitq_queue_oldest_age_seconds",
        "How long the oldest queued job has waited.",
        backlog.oldest_wait_seconds,
    )


def _totals(totals: dict[JobKind, Totals]) -> Iterator[Metric]:
    ended = CounterMetricFamily("fitq_jobs", "Jobs that have ended.", labels=["kind", "status"])
    verdicts = CounterMetricFamily(
        "fitq_verdicts", "Finished jobs by verdict.", labels=["kind", "verdict"]
    )
    retries = CounterMetricFamily(
        "fitq_retries", "Attempts that were lost and made again.", labels=["kind"]
    )
    durations = HistogramMetricFamily(
        "fitq_job_duration_seconds", "From a finished job's start to its end.", labels=["kind"]
    )
    waits = SummaryMetricFamily(
        "fitq_job_wait_seconds", "From a finished job's submission to its start.", labels=["kind"]
    )
    for kind, total in totals.items():
        for status, count in total.ended.items():
            ended.add_metric([kind, status], count)
        for verdict, count in total.verdicts.items():
            verdicts.add_metric([kind, verdict], count)
        retries.add_metric([kind], total.retries)
        buckets = [
            (str(bound).replace("inf", "+Inf"), count) for bound, count in total.durations.items()
        ]
        durations.add_metric([kind], buckets, total.run_seconds)
        waits.add_metric([kind], total.ended[Status.FINISHED], total.wait_seconds)
    yield from (ended, verdicts, retries, durations, waits)


def _webhooks(totals: WebhookTotals) -> Iterator[Metric]:
    deliveries = CounterMetricFamily(
        "fitq_webhook_deliveries", "Attempts to deliver a webhook.", labels=["outcome"]
    )
    for outcome, count in totals.deliveries.items():
        deliveries.add_metric([outcome], count)
    yield deliveries
    yield GaugeMetricFamily("fitq_webhooks_pending", "Webhooks still to deliver.", totals.pending)


def _workers(workers: list[LiveWorker]) -> Iterator[Metric]:
    yield GaugeMetricFamily("fitq_workers", "Workers heard from within the lease.", len(workers))
    yield GaugeMetricFamily(
        "fitq_worker_processes",
        "How many fits those workers run at once.",
        sum(worker.processes for worker in workers),
    )

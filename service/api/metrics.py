"""Prometheus metrics. They come from the database, so every process reports the same figures."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from fitq.service.store import Backlog, Caller, JobKind, LiveWorker, Status, Totals
from fitq.service.store.figures import Figures, WebhookTotals

MEDIA_TYPE = CONTENT_TYPE_PLAIN_0_0_4


def exposition(figures: Figures, caller: Caller) -> bytes:
    return generate_latest(_Scrape(figures, caller))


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

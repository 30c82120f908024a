"""One worker process: a Celery worker on one lane, which runs each job in its own main thread.

Celery's prefork pool would add two trips through pipes to every job, and reserve messages for
children that are busy. Here a process takes a message only when it is free, and the supervisor
does the pool's other work, of replacing processes that die.
"""

import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from celery import Celery
from celery.worker import WorkController
from celery.worker.consumer import Consumer
from kombu import Queue
from threadpoolctl import threadpool_info

from fitq.service.broker.publisher import TASK_NAME, Lane, broker_address
from fitq.service.settings import Settings
from fitq.service.store import JobKind
from fitq.worker.attempt import Shutdown
from fitq.worker.recovery import await_database, recover_from
from fitq.worker.runner import Runner

log = logging.getLogger(__name__)

_SOCKET_SECONDS = 5.0
_RECONNECT_SECONDS = 0.5
# A spare process stays this long without work, since its key is likely to send more.
_SPARE_SECONDS = 10.0
_SPARE_POLL_SECONDS = 0.05


def consume(settings: Settings, lane: Lane, holder: str, predecessor: str | None) -> None:
    """Run jobs until SIGTERM. `predecessor` is the fate of the process that this one replaces."""
    runner = Runner(settings, holder, _take_over(settings, holder, predecessor), lane.kinds)
    app = _celery_app(settings, lane)

    def run() -> None:
        runner.run()

    def ready(consumer: Consumer) -> None:
        threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
        log.info("ready for jobs", extra={"lane": lane.name.lower(), "blas_threads": threads})

    app.task(run, name=TASK_NAME)
    WorkController(
        app,
        pool_cls="solo",
        concurrency=1,
        consumer_cls=_Consumer,
        ready_callback=ready,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    ).start()


def stand_in(settings: Settings, holder: str, predecessor: str | None) -> None:
    """Be a spare process: serve the keys that long work has shut out, and exit when idle."""
    runner = Runner(
        settings, holder, _take_over(settings, holder, predecessor), JobKind, spare=True
    )
    needed_at = time.monotonic()
    while time.monotonic() - needed_at < _SPARE_SECONDS:
        if runner.run():
            needed_at = time.monotonic()
        time.sleep(_SPARE_POLL_SECONDS)


def _take_over(settings: Settings, holder: str, predecessor: str | None) -> Shutdown:
    shutdown = Shutdown(settings.shutdown_seconds)
    shutdown.listen()
    _schedule_as_batch_work()
    await_database(settings)
    if predecessor is not None:
        recover_from(settings, holder, predecessor)
    return shutdown


def _schedule_as_batch_work() -> None:
    """Tell Linux that this process need not interrupt another each time that the database answers.

    Its share of the processor stays the same, and all processes keep more of their caches.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _celery_app(settings: Settings, lane: Lane) -> Celery:
    address = broker_address(settings, _SOCKET_SECONDS)
    app = Celery("fitq")
    app.conf.update(
        # Unlike broker_url, this is not overridden by another program's CELERY_BROKER_URL.
        broker_read_url=address["hostname"],
        broker_transport=address["transport"],
        broker_transport_options=address["transport_options"],
        broker_channel_error_retry=True,
        accept_content=["json"],
        # Leases do the work of acknowledgements, which would cost two more round trips a job.
        task_queues=[Queue(lane.value, no_ack=True, no_declare=True)],
        task_default_queue=lane.value,
        task_ignore_result=True,
        worker_enable_remote_control=False,
        worker_disable_rate_limits=True,
        worker_cancel_long_running_tasks_on_connection_loss=True,
    )
    return app


class _Consumer(Consumer):  # type: ignore[misc]
    def create_task_handler(self) -> Callable[[Any], None]:
        """Handle messages without acknowledging them, which Celery does even when told not to."""
        handle = super().create_task_handler()

        def handle_unacknowledged(message: Any) -> None:
            message.ack = lambda multiple=False: None
            handle(message)

        return handle_unacknowledged

    def ensure_connected(self, conn: Any) -> Any:
        """Try again soon and for ever. Celery's pauses grow to 30 s, while jobs wait."""
        warned = False
        while True:
            try:
                return conn.connect() and conn
            except conn.connection_errors as error:
                if not warned:
                    log.warning("waiting for the broker: %s", error)
                warned = True
                time.sleep(_RECONNECT_SECONDS)

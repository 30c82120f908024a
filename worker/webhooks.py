"""The process that delivers webhooks, many at once, so that a slow receiver delays nobody else."""

import asyncio
import logging
import signal
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from urllib.parse import urljoin

from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable, outbox
from fitq.service.store.database import Database
from fitq.service.store.outbox import Delivery, Receipt, Share
from fitq.service.store.webhooks import Webhooks
from fitq.worker.posting import Poster
from fitq.worker.recovery import await_database

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
# A delivery whose sender has died is made again after this long at most.
_LONGEST_LEASE = 5.0
# The most deliveries under way. Each limit leaves room in the next, and the last fits the 256
# open files that macOS allows a process.
_TO_URL, _TO_ORIGIN, _OF_OWNER, _IN_ALL = 8, 24, 48, 200


def deliver(settings: Settings) -> None:
    """Deliver until SIGTERM."""
    await_database(settings)
    # A receipt that a crash undoes costs only a second delivery.
    with closing(Database(settings, durable=False)) as database:
        asyncio.run(_Courier(settings, database).run())


class _Courier:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._database = database
        self._webhooks = Webhooks(database)
        self._poster = Poster(settings)
        self._parting_seconds = min(settings.shutdown_seconds, 1.0)
        self._lease = min(settings.lease_seconds, _LONGEST_LEASE)
        self._extend_at = 0.0
        self._posting: dict[asyncio.Task[Receipt], Delivery] = {}
        self._receipts: list[Receipt] = []

    async def run(self) -> None:
        stopping = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
        while not stopping.is_set():
            with suppress(DatabaseUnavailable):
                await self._settle()
                await self._extend()
                for delivery, key in await asyncio.to_thread(self._take):
                    self._posting[asyncio.create_task(self._poster.post(delivery, key))] = delivery
            await self._collect(_POLL_SECONDS, asyncio.FIRST_COMPLETED)
        await self._collect(self._parting_seconds if self._posting else 0, asyncio.ALL_COMPLETED)
        failure = "fitq stopped before the answer came."
        self._receipts += [Receipt(delivery, failure, 0) for delivery in self._posting.values()]
        with suppress(DatabaseUnavailable):
            await self._settle()

    async def _collect(self, seconds: float, until: str) -> None:
        if not self._posting:
            return await asyncio.sleep(seconds)
        done, _ = await asyncio.wait(self._posting, timeout=seconds, return_when=until)
        for task in done:
            del self._posting[task]
            self._receipts.append(task.result())
            _log(task.result())
        return None

    async def _settle(self) -> None:
        if self._receipts:
            await asyncio.to_thread(outbox.settle, self._database, self._receipts)
            self._receipts = []

    async def _extend(self) -> None:
        if time.monotonic() >= self._extend_at:
            if under_way := list(self._posting.values()):
                await asyncio.to_thread(outbox.extend, self._database, under_way, self._lease)
            self._extend_at = time.monotonic() + self._lease / 3

    def _take(self) -> list[tuple[Delivery, bytes]]:
        """What is due and has room, with the key that signs each."""
        under_way = [(each.event.job.owner, each.url) for each in self._posting.values()]
        used = Counter(share for each in under_way for share in _shares(*each))
        keys: dict[int, bytes] = {}
        for owed in outbox.due(self._database, _full(used, used)):
            shares = _shares(owed.owner, owed.url)
            if len(under_way) + len(keys) < _IN_ALL and not _full(shares, used):
                used.update(shares)
                keys[owed.position] = self._webhooks.signing_key(owed.owner)
        taken = outbox.take(self._database, keys, self._lease) if keys else []
        return [(delivery, keys[delivery.event.position]) for delivery in taken]


def _shares(owner: str, url: str) -> list[Share]:
    return [Share(owner), Share(owner, origin=urljoin(url, "/")), Share(owner, url=url)]


def _full(shares: Iterable[Share], used: Counter[Share]) -> list[Share]:
    return [
        share
        for share in shares
        if used[share] >= (_TO_URL if share.url else _TO_ORIGIN if share.origin else _OF_OWNER)
    ]


def _log(receipt: Receipt) -> None:
    """The URL is left out, since it may hold a token."""
    about = {"job_id": receipt.delivery.event.job.id, "attempt": receipt.delivery.attempt}
    if receipt.failure is None:
        log.info("webhook delivered", extra=about)
    else:
        log.warning("webhook %s: %s", receipt.outcome, receipt.failure, extra=about)

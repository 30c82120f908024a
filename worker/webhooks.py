"""The process that delivers webhooks, many at once, so that a slow receiver delays nobody else.

Each is signed and posted as the Standard Webhooks specification says.
"""

import asyncio
import base64
import hmac
import logging
import random
import signal
import ssl
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from urllib.parse import urljoin

import httpx

from fitq.json_text import encode_json
from fitq.service.schemas.jobs import event_json
from fitq.service.schemas.refusal import Invalid
from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable, webhooks
from fitq.service.store.database import Database
from fitq.service.store.webhooks import Delivery, Receipt, Share, Webhooks
from fitq.service.submission.webhooks import check_receiver
from fitq.solver.version import __version__
from fitq.worker.recovery import await_database

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
# A delivery whose sender has died is made again after this long at most.
_LONGEST_LEASE = 5.0
# The most deliveries under way. Each limit leaves room in the next, and the last fits the 256
# open files that macOS allows a process.
_TO_URL, _TO_ORIGIN, _OF_OWNER, _IN_ALL = 8, 24, 48, 200
_ANSWER_SECONDS = 15.0
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 3600.0
_GONE = 410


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
        self._poster = _Poster(settings)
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
            await asyncio.to_thread(webhooks.settle, self._database, self._receipts)
            self._receipts = []

    async def _extend(self) -> None:
        if time.monotonic() >= self._extend_at:
            if under_way := list(self._posting.values()):
                await asyncio.to_thread(webhooks.extend, self._database, under_way, self._lease)
            self._extend_at = time.monotonic() + self._lease / 3

    def _take(self) -> list[tuple[Delivery, bytes]]:
        """What is due and has room, with the key that signs each."""
        under_way = [(each.event.job.owner, each.url) for each in self._posting.values()]
        used = Counter(share for each in under_way for share in _shares(*each))
        keys: dict[int, bytes] = {}
        key_of = cache(self._webhooks.signing_key)
        for owed in webhooks.due(self._database, _full(used, used)):
            shares = _shares(owed.owner, owed.url)
            if len(under_way) + len(keys) < _IN_ALL and not _full(shares, used):
                used.update(shares)
                keys[owed.position] = key_of(owed.owner)
        taken = webhooks.take(self._database, keys, self._lease) if keys else []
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
    """Log how a delivery went. The URL is left out, since it may hold a token."""
    about = {"job_id": receipt.delivery.event.job.id, "attempt": receipt.delivery.attempt}
    if receipt.failure is None:
        log.info("webhook delivered", extra=about)
    else:
        log.warning("webhook %s: %s", receipt.outcome, receipt.failure, extra=about)


class _Poster:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Unlike a client, a bare transport follows no redirect, keeps no cookie and uses no proxy.
        self._transport = httpx.AsyncHTTPTransport(
            verify=ssl.create_default_context(), limits=httpx.Limits(max_connections=None)
        )

    async def post(self, delivery: Delivery, key: bytes) -> Receipt:
        try:
            # The operator may have taken the host off the list since the job was accepted.
            check_receiver(httpx.URL(delivery.url), self._settings.webhook_hosts)
            async with asyncio.timeout(_ANSWER_SECONDS):
                answer = await self._transport.handle_async_request(_request(delivery, key))
                await answer.aclose()
        except Invalid as refusal:
            return Receipt(delivery, refusal.errors[0].message)
        except TimeoutError:
            return self._retry(delivery, f"No answer came within {_ANSWER_SECONDS:g} s.")
        except Exception as error:  # No answer, however strange, may stop the other deliveries.
            reason = str(error)[:200] or type(error).__name__
            return self._retry(delivery, f"The connection failed: {reason}")
        if answer.is_success:
            return Receipt(delivery)
        failure = f"The receiver answered {answer.status_code}."
        if answer.is_redirect:
            failure += " A redirect is not followed."
        if answer.status_code == _GONE:
            return Receipt(delivery, failure)
        return self._retry(delivery, failure, _asked_pause(answer))

    def _retry(self, delivery: Delivery, failure: str, asked: float = 0) -> Receipt:
        left = self._settings.webhook_retry_hours * 3600 - delivery.age
        if left <= 0:
            return Receipt(delivery, failure)
        pause = min(_FIRST_PAUSE * 2 ** min(delivery.attempt - 1, 32), _LONGEST_PAUSE)
        # Webhooks that failed together would otherwise all come back together.
        return Receipt(delivery, failure, max(pause, min(asked, left)) * random.uniform(1, 1.25))


def _asked_pause(answer: httpx.Response) -> float:
    """Read `Retry-After`, which is a number of seconds or a date; 0 if it is neither."""
    text = answer.headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        return mktime_tz(date) - time.time() if (date := parsedate_tz(text)) else int(text)
    return 0


def _request(delivery: Delivery, key: bytes) -> httpx.Request:
    event = event_json(delivery.event)
    body, timestamp = encode_json(event), str(int(time.time()))
    signature = hmac.digest(key, f"{event['id']}.{timestamp}.".encode() + body, "sha256")
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"fitq/{__version__}",
        "webhook-id": event["id"],
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    return httpx.Request("POST", delivery.url, headers=headers, content=body)

"""One delivery of a webhook: signed and posted as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import random
import ssl
import time

import httpx

from fitq.service.schemas.events import event_json
from fitq.service.schemas.json_text import encode_json
from fitq.service.schemas.refusal import Invalid
from fitq.service.settings import Settings
from fitq.service.store.outbox import Delivery, Receipt
from fitq.service.submission.webhooks import check_webhook
from fitq.solver.version import __version__

_ANSWER_SECONDS = 15.0
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 3600.0
_GONE = 410


class Poster:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Unlike a client, a bare transport follows no redirect, keeps no cookie and uses no proxy.
        self._transport = httpx.AsyncHTTPTransport(
            verify=ssl.create_default_context(), limits=httpx.Limits(max_connections=None)
        )

    async def post(self, delivery: Delivery, key: bytes) -> Receipt:
        try:
            # The operator may have taken the host off the list since the job was accepted.
            check_webhook(delivery.url, self._settings.webhook_hosts)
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
        return self._retry(delivery, failure)

    def _retry(self, delivery: Delivery, failure: str) -> Receipt:
        if delivery.age >= self._settings.webhook_retry_hours * 3600:
            return Receipt(delivery, failure)
        pause = min(_FIRST_PAUSE * 2 ** min(delivery.attempt - 1, 32), _LONGEST_PAUSE)
        # Webhooks that failed together would otherwise all come back together.
        return Receipt(delivery, failure, pause * random.uniform(1, 1.25))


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

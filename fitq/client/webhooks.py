"""The check of a webhook's signature, by the Standard Webhooks library."""

from collections.abc import Mapping
from typing import Any

from standardwebhooks import Webhook, WebhookVerificationError

from fitq.client.errors import InvalidSignature


def verify_webhook(body: bytes | str, headers: Mapping[str, str], secret: str) -> dict[str, Any]:
    """Give the event in a webhook's raw `body`. Raises `InvalidSignature` if it is forged."""
    try:
        return dict(Webhook(secret).verify(body, dict(headers)))
    except (WebhookVerificationError, ValueError) as error:
        raise InvalidSignature(f"The webhook is not the server's: {error}") from None

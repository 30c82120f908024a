"""Where webhooks may go. The API asks at submission, and a worker again before each delivery."""

from collections.abc import Collection
from contextlib import suppress

import httpx

from fitq.service.schemas.refusal import Invalid
from fitq.service.settings import WebhookHost

_LONGEST_URL = 2000
_TOO_LONG = (
    f"A URL can have at most {_LONGEST_URL:,} characters once it is percent-encoded, "
    "which makes 6 to 12 of each that is not ASCII."
)
_PORTS = {"http": 80, "https": 443}


def check_webhook(text: str, hosts: Collection[WebhookHost]) -> str:
    """Give the URL in its normal form, if a webhook may go there. Raises `Invalid`."""
    url = normal_url(text)
    check_receiver(httpx.URL(url), hosts)
    return url


def normal_url(text: str) -> str:
    """Give the URL as the library that posts to it will send it. Raises `Invalid`."""
    url = _parsed(text)
    if url.userinfo:
        raise _refusal("Leave the user and password out of the URL. Check the signature instead.")
    normal = f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode()}"
    if len(normal) > _LONGEST_URL:
        raise _refusal(_TOO_LONG)
    return normal


def check_receiver(url: httpx.URL, hosts: Collection[WebhookHost]) -> None:
    if not hosts:
        raise _refusal(
            "This server sends no webhooks. Its operator can list receivers in "
            "FITQ_WEBHOOK_HOSTS; GET /v1/events tells of ended jobs without that."
        )
    name, port = url.raw_host.decode(), url.port or _PORTS[url.scheme]
    if not any(host.name == name and host.port in (None, port) for host in hosts):
        raise _refusal(
            f"Webhooks go only to the hosts in FITQ_WEBHOOK_HOSTS, and {url.netloc.decode()} is "
            "not one. Ask the operator to list it."
        )


def _parsed(text: str) -> httpx.URL:
    if len(text) > _LONGEST_URL:
        raise _refusal(_TOO_LONG)
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(text)
        if url.scheme in _PORTS and url.host and (url.port is None or 0 < url.port < 2**16):
            return url
    raise _refusal("This must be a URL that starts with https:// or http://.")


def _refusal(message: str) -> Invalid:
    return Invalid.of("webhook", message)

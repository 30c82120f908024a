"""A client of a fitq server."""

from fitq.client.client import Client
from fitq.client.job import Job
from fitq.client.webhooks import verify_webhook

__all__ = ["Client", "Job", "verify_webhook"]

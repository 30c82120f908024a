"""A client of a fitq server."""

from fitq.client.client import Client, verify_webhook
from fitq.client.job import Job

__all__ = ["Client", "Job", "verify_webhook"]

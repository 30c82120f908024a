"""The message broker. A message only wakes a worker; losing one delays, and no more."""

from fitq.service.broker.publisher import Publisher

__all__ = ["Publisher"]

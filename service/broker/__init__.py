"""The message broker. A message only hints that a job has work; losing one delays, and no more."""

from service.broker.publisher import Publisher

__all__ = ["Publisher"]

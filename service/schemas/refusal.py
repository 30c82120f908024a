"""Why a request is not met, in terms that a JSON answer or a form can both show."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import islice

from fitq.solver.errors import Choice, InputError

MAX_ERRORS = 20


@dataclass(frozen=True)
class FieldError:
    """One fault. `field` is dotted, as in `parameters.Km.min`."""

    field: str
    message: str
    choices: tuple[Choice, ...] = ()
    """The readings of a request that has several."""

    def document(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if value != ()}


class Invalid(ValueError):
    """The request is well formed, but some of its fields are wrong."""

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = tuple(islice(errors, MAX_ERRORS))

    def __str__(self) -> str:
        first, others = self.errors[0], len(self.errors) - 1
        more = f" (and {others} more)" if others else ""
        return f"{first.field}: {first.message}{more}"

    @classmethod
    def of(cls, field: str, message: str) -> "Invalid":
        return cls([FieldError(field, message)])

    @classmethod
    def of_refusal(cls, error: InputError) -> "Invalid":
        return cls(FieldError(e.field, e.message, e.choices) for e in (error, *error.others))


class Malformed(ValueError):
    """The bytes are not the format that they claim to be."""


class TooLarge(ValueError):
    """The request passes a limit on size, so it was not read to its end."""


class NotAllowed(Exception):
    """Only an operator may do what is asked."""


class Missing(Exception):
    """What is asked for does not exist, or belongs to someone else."""

    @classmethod
    def job(cls) -> "Missing":
        return cls("There is no such job. It may have been deleted.")


class NoResult(Exception):
    """The job has no result to read: not yet, or because it failed or was cancelled."""

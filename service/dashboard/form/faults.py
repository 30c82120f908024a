"""What is wrong with a form. All faults are gathered, so that all can be shown at once."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.schemas.refusal import FieldError, Invalid, TooLarge
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted


class Faults:
    def __init__(self) -> None:
        self.errors: list[FieldError] = []

    def __bool__(self) -> bool:
        return bool(self.errors)

    def note(self, field: str, message: str) -> None:
        self.errors.append(FieldError(field, in_form_words(message, field)))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """End the block at a refusal, and note it."""
        try:
            yield
        except Invalid as refusal:
            for error in refusal.errors:
                self.note(error.field, error.message)
        except InputError as error:
            self.note(error.field, error.message)
        except TooLarge as error:
            self.note("file", str(error))

    def number(self, entries: Entries, control: str) -> float | None:
        """The number in a control. None if it is empty, or holds something else."""
        text = entries.text(control).replace("−", "-")
        if not text:
            return None
        with suppress(ValueError):
            if abs(whole := int(text)) < 2**63:
                return whole
        with suppress(ValueError):
            if abs(number := float(text)) < float("inf"):
                return int(number) if number.is_integer() and abs(number) < 2**53 else number
        advice = "Write decimals with a point." if "," in text else "Write it as 0.25 or 1e-6."
        self.note(control, f"{quoted(text)} is not a number. {advice}")
        return None


def nearest_place(field: str, places: Collection[str]) -> str:
    """The control of that name, or else the nearest section that holds it."""
    while field and field not in places:
        field = field.rpartition(".")[0]
    return field or "form"

"""What was entered in the form, and what is wrong with it."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from io import BytesIO

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.formparser import FormDataParser

from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.schemas.refusal import FieldError, Invalid, Malformed, TooLarge
from fitq.solver.errors import Choice, InputError
from fitq.solver.naming import quoted

_MOST_CONTROLS = 8000
# Text grows manyfold once it is split into fields or lines, so only the table may be long.
_LONGEST_TEXT = 4 << 20


@dataclass(frozen=True)
class Entries:
    """The text of each control by its name, and the file."""

    texts: Mapping[str, str] = field(default_factory=dict)
    upload: bytes | None = None
    file_name: str = ""
    ticked: Mapping[str, list[str]] = field(default_factory=dict)
    """Every value that was sent under each name, for boxes that share one."""

    @classmethod
    def parse(cls, body: bytes) -> "Entries":
        too_long = TooLarge("An entry of the form is too long.")
        if request.mimetype != "multipart/form-data" and len(body) > _LONGEST_TEXT:
            raise too_long
        parser = FormDataParser(max_form_parts=_MOST_CONTROLS, silent=False)
        try:
            _, texts, files = parser.parse(
                BytesIO(body), request.mimetype, len(body), request.mimetype_params
            )
        except (ValueError, RequestEntityTooLarge):
            raise Malformed("The form did not arrive whole. Send it again.") from None
        if any(len(text) > _LONGEST_TEXT for name, text in texts.items() if name != "pasted"):
            raise too_long
        chosen = files.get("file")
        upload, name = (chosen.read(), chosen.filename or "") if chosen else (None, "")
        return cls(texts.to_dict(), upload, name, texts.to_dict(flat=False))

    def changed(self, controls: Mapping[str, str | list[str]]) -> "Entries":
        """Give these entries with other texts, or with lists of other ticked values."""
        texts = {name: text for name, text in controls.items() if isinstance(text, str)}
        ticked = {name: names for name, names in controls.items() if isinstance(names, list)}
        kept = {name: values for name, values in self.ticked.items() if name not in texts}
        return replace(self, texts={**self.texts, **texts}, ticked=kept | ticked)

    def without(self, *names: str) -> "Entries":
        return replace(self, texts={n: text for n, text in self.texts.items() if n not in names})

    def text(self, name: str) -> str:
        return self.texts.get(name, "").strip()

    def lines(self, name: str) -> list[str]:
        return [line.strip() for line in self.text(name).splitlines() if line.strip()]

    @property
    def content(self) -> bytes | None:
        """The file, or else the pasted table."""
        if self.upload is not None:
            return self.upload
        return self.texts["pasted"].encode() if self.text("pasted") else None


class Faults:
    """Gathers the faults of a form, so that all can be shown at once."""

    def __init__(self) -> None:
        self.errors: list[FieldError] = []

    def __bool__(self) -> bool:
        return bool(self.errors)

    def note(self, field: str, message: str, choices: tuple[Choice, ...] = ()) -> None:
        self.errors.append(FieldError(field, in_form_words(message, field), choices))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """End the block at a refusal, and note it."""
        try:
            yield
        except Invalid as refusal:
            for error in refusal.errors:
                self.note(error.field, error.message, error.choices)
        except InputError as error:
            self.note(error.field, error.message, error.choices)
        except TooLarge as error:
            self.note("file", str(error))

    def number(self, entries: Entries, control: str) -> float | None:
        """Read the number in a control, which is None if it is empty or holds something else."""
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
    """Find the control of that name, or else the nearest section that holds it."""
    while field and field not in places:
        field = field.rpartition(".")[0]
    return field or "form"

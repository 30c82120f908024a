"""What was entered in the form, as it was sent."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from io import BytesIO

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.formparser import FormDataParser

from fitq.service.schemas.refusal import Malformed, TooLarge

_MOST_CONTROLS = 8000
# Text grows manyfold once it is split into fields or lines, so only the table may be long.
_LONGEST_TEXT = 4 << 20


@dataclass(frozen=True)
class Entries:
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

"""Splits a multipart body into its parts, each left as bytes.

Werkzeug's form parser would decode a part that has no file name as UTF-8, and so mangle a file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.http import parse_options_header
from werkzeug.sansio.multipart import Data, Epilogue, Field, File, MultipartDecoder, NeedData

from fitq.service.schemas.refusal import Invalid, Malformed
from fitq.solver.naming import listed, quoted

_CHUNK = 1 << 18


@dataclass(frozen=True)
class Part:
    content: bytes
    charset: str | None
    """As its Content-Type declares."""


def split_parts(content: bytes, boundary: str, names: Sequence[str]) -> dict[str, Part]:
    """The parts that were sent, by name. One that is not among `names` is refused."""
    if not boundary:
        raise Malformed(
            "The Content-Type names no boundary. Let the client write that header (curl -F does)."
        )
    try:
        return _split(content, boundary.encode(), names)
    except Invalid:
        raise
    except (ValueError, RequestEntityTooLarge):
        raise Malformed("The body is not whole multipart/form-data with this boundary.") from None


def _split(content: bytes, boundary: bytes, names: Sequence[str]) -> dict[str, Part]:
    decoder = MultipartDecoder(boundary, max_form_memory_size=2 * _CHUNK)
    source, current = BytesIO(content), BytesIO()
    parts: dict[str, BytesIO] = {}
    charsets: dict[str, str | None] = {}
    while not isinstance(event := decoder.next_event(), Epilogue):
        if isinstance(event, NeedData):
            decoder.receive_data(source.read(_CHUNK) or None)
        elif isinstance(event, Field | File):
            _check_name(event.name or "", parts, names)
            current = parts[event.name] = BytesIO()
            _, parameters = parse_options_header(event.headers.get("Content-Type"))
            charsets[event.name] = parameters.get("charset")
        elif isinstance(event, Data):
            current.write(event.data)
    return {name: Part(part.getvalue(), charsets[name]) for name, part in parts.items()}


def _check_name(name: str, seen: dict[str, BytesIO], names: Sequence[str]) -> None:
    if name in seen:
        raise Invalid.of(name, "This part is sent twice. A job takes one.")
    if name not in names:
        known = listed([quoted(each) for each in names])
        message = f"{quoted(name)} is not a known part. The parts are {known}."
        raise Invalid.of(name[:100] or "body", message)

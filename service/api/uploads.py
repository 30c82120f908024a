"""The three forms in which a job is posted: JSON, a file as the body, and a multipart upload."""

import codecs
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge, UnsupportedMediaType
from werkzeug.http import parse_options_header
from werkzeug.sansio.multipart import Data, Epilogue, Field, File, MultipartDecoder, NeedData

from fitq.service.api.body import received
from fitq.service.api.turns import parsing_turn
from fitq.service.schemas.file_query import spec_with_charset, spec_with_query
from fitq.service.schemas.json_body import decode_json
from fitq.service.schemas.refusal import FieldError, Invalid, Malformed
from fitq.service.settings import Settings
from fitq.service.store import Arrays, JobKind, NewJob
from fitq.service.submission import check_body, check_file
from fitq.solver.naming import listed, quoted
from fitq.tables import Layout

_CHUNK = 1 << 18
# What curl sends unless it is told otherwise.
_FORM = "application/x-www-form-urlencoded"
_FILE_TYPES = re.compile(
    r"|text/(?!html|xml).*|application/(octet-stream|(x-)?csv|x-www-form-urlencoded|vnd\..*)"
)
_LOOKS_LIKE_JSON = re.compile(rb'\s*\{\s*["}]')
_ZIP_MAGIC = b"PK\x03\x04"


@dataclass(frozen=True)
class Part:
    content: bytes
    charset: str | None
    """As its Content-Type declares."""


def _split_parts(content: bytes, boundary: str, names: Sequence[str]) -> dict[str, Part]:
    """The parts that were sent, by name. One that is not among `names` is refused.

    Werkzeug's form parser would decode a part with no file name as UTF-8, and so mangle a file.
    """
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


def read_job(
    kind: JobKind,
    query: Mapping[str, Any],
    settings: Settings,
    data_of: Callable[[str], Arrays],
    applied: Callable[[object, bool], tuple[object, dict[str, Any] | None]],
) -> tuple[NewJob, Layout | None]:
    """The job that this request posts, and how its file was read if it has one.

    `applied` lays a request, with a file or without, over the protocol that it names.
    """
    is_multipart = request.mimetype == "multipart/form-data"
    if not (request.is_json or is_multipart or _FILE_TYPES.fullmatch(request.mimetype)):
        raise UnsupportedMediaType(
            "Send a request as application/json, a file as text/csv or application/octet-stream, "
            "or a file and its spec as multipart/form-data."
        )
    if request.is_json and (misplaced := [name for name in query if name != "protocol"]):
        message = "This goes in the query only with a file. With JSON, put it in the body."
        raise Invalid(FieldError(name, message) for name in misplaced)
    with received(settings.max_body_bytes) as content:
        if request.is_json:
            body = decode_json(content, settings.limits)
            body, protocol = applied(spec_with_query(kind, body, query) if query else body, False)
            new = check_body(kind, body, settings.limits, data_of)
            return replace(new, protocol=protocol), None
        file, spec = _parts(content, settings) if is_multipart else (_whole_file(content), {})
        content = file.content
        # A workbook is compressed, so a small one can take as much memory as a large body.
        with parsing_turn() if content.startswith(_ZIP_MAGIC) else nullcontext():
            try:
                spec, protocol = applied(spec_with_query(kind, spec, query), True)
                spec, notes = spec_with_charset(spec, content, file.charset)
                new, layout = check_file(kind, content, spec, settings)
            except Invalid as refusal:
                refusal.errors = tuple(map(_with_advice_on_plus, refusal.errors))
                raise
        return replace(new, protocol=protocol), replace(layout, notes=(*notes, *layout.notes))


def _parts(content: bytes, settings: Settings) -> tuple[Part, object]:
    parts = _split_parts(content, request.mimetype_params.get("boundary", ""), ("file", "spec"))
    if "file" not in parts:
        raise Invalid.of("file", "Send the data in a part named `file`: curl -F file=@data.csv")
    spec = parts.get("spec")
    return parts["file"], decode_json(spec.content, settings.limits, "The spec") if spec else {}


def _whole_file(content: bytes) -> Part:
    if _LOOKS_LIKE_JSON.match(content[:1000].removeprefix(codecs.BOM_UTF8)):
        raise UnsupportedMediaType(
            "The body looks like JSON. Say so with the header `Content-Type: application/json`."
        )
    if request.mimetype == _FORM and not re.search(rb"[\r\n]|^$", content):
        raise UnsupportedMediaType(
            "The body is a form, or a file that has lost its line ends, as with curl -d. "
            "Send a file with curl --data-binary, or a request as application/json."
        )
    return Part(content, request.mimetype_params.get("charset"))


def _with_advice_on_plus(error: FieldError) -> FieldError:
    """Add that an expression in a URL loses its plus signs, if this one may have."""
    typed = re.findall(rb"(?:^|&)model=([^&]*)", request.query_string)
    if error.field.startswith("model") and any(
        b"+" in t and b"%2B" not in t.upper() for t in typed
    ):
        return FieldError(error.field, f"{error.message} In a URL, + is a space: write %2B for +.")
    return error

"""The parts of a request that the query and the Content-Type give when the body is a file."""

import re
from collections.abc import Mapping
from typing import Any

from fitq.service.schemas.files import FileOptionsSchema
from fitq.service.schemas.refusal import Invalid
from fitq.service.store import JobKind
from fitq.solver.naming import quoted
from fitq.solver.request import ColumnsSpec
from fitq.solver.request.models import SETTINGS, read_setting
from fitq.tables.formats.text import is_in
from fitq.tables.formats.workbook import is_workbook

_SECTIONS = {
    "columns": tuple(ColumnsSpec.declarations()),
    "file": tuple(FileOptionsSchema().fields),
}
_NOT_TERMS = re.compile(r"""#.*|'[^']*'|"[^"]*"|`[^`]*`|\b(?:and|or|not)\b""")
_SPACED_TERMS = re.compile(r"[\w).] +[\w(.√]")
_ONLY_WORDS = re.compile(r"[\w -]*")


def spec_with_query(kind: JobKind, spec: object, query: Mapping[str, Any]) -> object:
    """The spec with what the query adds. What both give is refused, as neither should win."""
    given = _models(kind, query) | {"tags": query.get("tag")}
    given |= {name: query.get(name) for name in ("name", "webhook", "protocol")}
    for section, names in _SECTIONS.items():
        given[section] = {name: query[name] for name in names if name in query}
    return _merged(spec, {name: part for name, part in given.items() if part}, "")


def spec_with_charset(
    spec: object, content: bytes, charset: str | None
) -> tuple[object, list[str]]:
    """The spec with a file's declared charset as its encoding, or else a note on why not."""
    options = (spec.get("file") or {}) if isinstance(spec, dict) else None
    if not (charset and isinstance(spec, dict) and isinstance(options, dict)):
        return spec, []
    if options.get("encoding") or is_workbook(content):
        return spec, []
    if is_in(charset, content):
        return spec | {"file": options | {"encoding": charset}}, []
    return spec, [f"The file is not in its declared charset {quoted(charset)}, which was ignored."]


def _models(kind: JobKind, query: Mapping[str, Any]) -> dict[str, Any]:
    for text in query.get("model", ()):
        _check_no_plus_is_lost(text)
    sizes = {name: read_setting(str(query[name])) for name in SETTINGS if name in query}
    models = [{"name": text, **sizes} if sizes else text for text in query.get("model", ())]
    if sizes and len(models) != 1:
        message = "This goes with one `model` in the query. Otherwise, give it in a `spec`."
        raise Invalid.of(next(iter(sizes)), message)
    if kind is JobKind.COMPARISON:
        return {"models": models}
    if len(models) > 1:
        raise Invalid.of("model", "Give one model, or post to /v1/comparisons to rank several.")
    return {"model": models[0]} if models else {}


def _check_no_plus_is_lost(model: str) -> None:
    """Refuse 'a b*x', which a URL makes of 'a+b*x' and which would be read as a product."""
    may_have_lost = "+" not in model and not _ONLY_WORDS.fullmatch(model)
    if may_have_lost and _SPACED_TERMS.search(_NOT_TERMS.sub(";", model)):
        message = "In a query, a space between two terms may be a lost plus. To multiply, write *."
        raise Invalid.of("model", message)


def _merged(spec: object, given: object, path: str) -> object:
    if spec is None:
        return given
    if not (isinstance(spec, dict) and isinstance(given, dict)) or path == "model":
        if not path:
            return spec
        raise Invalid.of(path, "This is given both in the query and in the spec. Give it once.")
    return spec | {
        name: _merged(spec.get(name), part, f"{path}.{name}".lstrip("."))
        for name, part in given.items()
    }

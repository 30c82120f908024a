"""The parts of a request that a query string can give when the body is a file."""

from collections.abc import Mapping
from typing import Any

from service.schemas.refusal import Invalid
from service.schemas.requests import ColumnsSchema, FileOptionsSchema
from service.store import Kind

_SECTIONS = {"columns": tuple(ColumnsSchema().fields), "file": tuple(FileOptionsSchema().fields)}
_SIZES = ("degree", "terms")


def spec_with_query(kind: Kind, spec: object, query: Mapping[str, Any]) -> object:
    """The spec with what the query adds. What both give is refused, as neither should win."""
    given = _models(kind, query) | {"name": query.get("name"), "tags": query.get("tag")}
    for section, names in _SECTIONS.items():
        given[section] = {name: query[name] for name in names if name in query}
    return _merged(spec, {name: part for name, part in given.items() if part}, "")


def _models(kind: Kind, query: Mapping[str, Any]) -> dict[str, Any]:
    sizes = {name: query[name] for name in _SIZES if name in query}
    models = [{"name": text, **sizes} if sizes else text for text in query.get("model", ())]
    if sizes and len(models) != 1:
        message = "This goes with one `model` in the query. Otherwise, give it in a `spec`."
        raise Invalid.of(next(iter(sizes)), message)
    if kind is Kind.COMPARISON:
        return {"models": models}
    if len(models) > 1:
        raise Invalid.of("model", "Give one model, or post to /v1/comparisons to rank several.")
    return {"model": models[0]} if models else {}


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

"""Requests and results as JSON, for a server or a file, and back again."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.functions import model_of
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.request import Request
from fitq.solver.request.function import PythonFunction
from fitq.times import as_text
from fitq.upgrade import upgraded_saved

FORMAT = 2
"""The version of the JSON that `saved_text` writes."""


@dataclass(frozen=True)
class Absent:
    """Stands in for the function of a saved result, so that the result can still be read."""

    value: complex

    def __call__(self, *_: Any) -> complex:
        return self.value

    def error(self, name: str) -> ValueError:
        return ValueError(f"This needs the function itself: use fitq.load(path, {name}).")


def body_of(request: Request) -> dict[str, Any]:
    """Give the request as the API takes it."""
    data = {name: as_text(column) for name, column in request.stored_data.items()}
    return request.spec() | ({"data": data} if data else {})


def saved_text(request: Request, many: bool, contents: Mapping[str, Any]) -> str:
    """Write a result's `contents` as JSON, with its request and data.

    A traced function is saved as its formula, and any other by its name and signature.
    """
    from fitq.json_text import encode_json

    body = body_of(request)
    for number, spec in enumerate(request.models or filter(None, [request.model])):
        if spec.function is not None:
            model = model_of(request, number, many)
            entry = body["models"][number] if request.models else body["model"]
            del entry["function"]
            entry["expression"] = model.reading or {
                "name": spec.function.name,
                "arguments": spec.function.arguments,
                "complex": model.is_complex,
            }
    saved = {"format": FORMAT, **contents, "request": body, "resolved": request.resolved()}
    return encode_json(saved).decode()


def read_saved(
    text: str, functions: Sequence[Callable[..., Any]]
) -> tuple[Request, dict[str, Any]]:
    """Give the request of a saved result, and all that was saved.

    `functions` are those that were called as they are, in the order of their models.
    """
    saved = json.loads(text)
    if not isinstance(saved, dict) or not {"format", "kind", "request", "result"} <= saved.keys():
        raise ValueError("This is not a result that fitq saved.")
    if saved["format"] > FORMAT:
        raise ValueError("A later release of fitq saved this result. Upgrade to open it.")
    if saved["format"] == 1:
        saved = upgraded_saved(saved)
    body, remaining = saved["request"], iter(functions)
    for entry in body.get("models") or [body.get("model")]:
        if isinstance(entry, dict) and isinstance(own := entry.get("expression"), dict):
            call = next(remaining, Absent(1j if own["complex"] else np.float64(1)))
            entry["expression"] = PythonFunction(
                call, own["name"], tuple(own["arguments"]), {}, False
            )
    return Request.from_dict(body, LIBRARY_LIMITS, saved["resolved"]), saved

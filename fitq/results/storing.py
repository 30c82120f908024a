"""A request as JSON, for a server or for a saved result, and back again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.functions import binding_of
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.problem.combinations import is_complex
from fitq.solver.request import Request
from fitq.solver.request.function import PythonFunction
from fitq.times import as_text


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
    data = {name: as_text(column) for name, column in request.data.items()}
    return request.spec() | ({"data": data} if data else {})


def saved_request(request: Request, many: bool) -> dict[str, Any]:
    """A traced function is saved as its formula, and any other by its name and signature."""
    body = body_of(request)
    for number, spec in enumerate(request.models or filter(None, [request.model])):
        if spec.function is not None:
            binding = binding_of(request, number, many)
            entry = body["models"][number] if request.models else body["model"]
            del entry["function"]
            entry["expression"] = binding.reading or {
                "name": spec.function.name,
                "arguments": spec.function.arguments,
                "complex": is_complex(binding),
            }
    return {"request": body, "resolved": request.resolved()}


def loaded_request(saved: Mapping[str, Any], functions: Sequence[Callable[..., Any]]) -> Request:
    """`functions` are those that were called as they are, in the order of their models."""
    body, remaining = saved["request"], iter(functions)
    for entry in body.get("models") or [body.get("model")]:
        if isinstance(entry, dict) and isinstance(own := entry.get("expression"), dict):
            call = next(remaining, Absent(1j if own["complex"] else np.float64(1)))
            entry["expression"] = PythonFunction(
                call, own["name"], tuple(own["arguments"]), {}, False
            )
    return Request.from_dict(body, LIBRARY_LIMITS, saved["resolved"])

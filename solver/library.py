"""The request of a library call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fitq.solver.errors import InputError
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.request import Request

_FROM_CURVE_FIT = {
    "p0": 'Give starts by name, as in parameters={"k": 0.5}.',
    "bounds": 'Give bounds by name, as in parameters={"k": {"min": 0}}.',
    "sigma": "Put a column called sigma in the data.",
}


def library_request(options: Mapping[str, Any], **parts: Any) -> Request:
    """Make the request of a call, in which a SciPy habit gets a word of advice."""
    for name, advice in _FROM_CURVE_FIT.items():
        if name in options:
            raise InputError(f"options.{name}", f"There is no option {name}. {advice}")
    request = Request.from_dict({**parts, "options": options}, LIBRARY_LIMITS)
    # A result reads its data again later, when the caller may have filled the arrays anew.
    return replace(request, data={name: column.copy() for name, column in request.data.items()})

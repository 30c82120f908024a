"""A saved result, opened again."""

import json
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from fitq.results.base import FORMAT
from fitq.results.batch import BatchResult
from fitq.results.comparison import Comparison
from fitq.results.fit import FitResult
from fitq.results.members import Members
from fitq.results.storing import loaded_request
from fitq.solver.batch import plan_batch
from fitq.solver.comparison import plan_comparison
from fitq.solver.plan import FitPlan, plan_fit
from fitq.solver.request import Request


def load(source: str | PathLike[str], *functions: Callable[..., Any]) -> Any:
    """Open the file that a result's `save` wrote, or the text that its `to_json` gave.

    Nothing in it is run. A Python function that could not be traced is not in the file, so give it
    again to predict or plot.
    """
    is_text = isinstance(source, str) and source.lstrip().startswith("{")
    return from_json(str(source) if is_text else Path(source).read_text("utf-8"), *functions)


def from_json(text: str, *functions: Callable[..., Any]) -> FitResult | BatchResult | Comparison:
    saved = json.loads(text)
    if not isinstance(saved, dict) or not {"format", "kind", "request", "result"} <= saved.keys():
        raise ValueError("This is not a result that fitq saved.")
    if saved["format"] > FORMAT:
        raise ValueError("A later release of fitq saved this result. Upgrade to open it.")
    request, result = loaded_request(saved, functions), saved["result"]
    if saved["kind"] == "fit":
        member = saved["member"] and tuple(saved["member"])
        plan = partial(_plan, request, member)
        return FitResult(request, plan, result, lambda: saved["history"], member)
    members = Members(saved["members"].__getitem__, lambda _: [])
    if saved["kind"] == "batch":
        return BatchResult(request, lambda: plan_batch(request), lambda: result, members)
    return Comparison(request, lambda: plan_comparison(request), result, members)


def _plan(request: Request, member: tuple[str, int, str] | None) -> FitPlan:
    """A member is saved with the request of its whole job."""
    if member is None:
        return plan_fit(request)
    whole = plan_batch(request) if member[0] == "batch" else plan_comparison(request)
    return whole.member(member[1])

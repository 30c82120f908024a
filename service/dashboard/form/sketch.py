"""The form's data as they would be fitted, with the model at the starts that were given."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fitq.plotting.chart import chart_of, charts_of
from fitq.plotting.shapes import Chart, Showing, View
from fitq.service.api.turns import client_monitor
from fitq.service.dashboard.form.draft import Draft
from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.store import JobKind
from fitq.solver.batch import BatchPlan, plan_batch
from fitq.solver.comparison import plan_comparison
from fitq.solver.errors import InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.limits import Limits
from fitq.solver.plan import FitPlan, plan_fit
from fitq.solver.request import Request
from fitq.solver.search.starts import first_starts

_MOST_POINTS = 1500
_MOST_CURVES = 12
_NEEDING_A_MODEL = (View.AGREEMENT, View.RESIDUALS)
_PLOTTED_ROLES = ("y", "sigma", "group", "controls")


@dataclass(frozen=True)
class Sketch:
    charts: tuple[Chart, ...] = ()
    has_range: bool = False
    """Whether the charts run along the column that the form's range applies to."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The columns that are drawn as x and as y."""
    obstacle: str = ""
    """Why nothing is drawn."""


def sketch_of(draft: Draft, limits: Limits) -> Sketch | None:
    """Draw the columns that Run would fit, or none while it is unsettled which those are."""
    if draft.source is None or not draft.source.data:
        return None
    for fields in _simpler_and_simpler(draft):
        try:
            request = Request.from_dict({**fields, "data": draft.source.data}, limits)
            started = any(spec.initial is not None for spec in request.parameters.values())
            showing = Showing(components=False, curves=started, bands=False)
            fit, charts = _charts(draft.kind, request, showing)
        except InputError as error:
            if error.field in ("columns.x", "columns.y"):
                return Sketch(obstacle=in_form_words(error.message))
            continue
        if started or charts[0].view not in _NEEDING_A_MODEL:
            drawn = {"x": fit.variables, "y": () if draft.kind is JobKind.BATCH else fit.responses}
            roles = {role: ", ".join(names) for role, names in drawn.items()}
            return Sketch(charts, fit.variables == (draft.roles.abscissa,), roles)
    return None


def _simpler_and_simpler(draft: Draft) -> Iterator[Mapping[str, Any]]:
    """Offer the request, and then a straight line in its model's place, so that the data show."""
    given, roles = draft.request, draft.roles
    if "model" in given or "models" in given:
        own = ("model", "models", "columns", "select", "parameters", "options")
        yield {name: given[name] for name in own if name in given}
    chosen = given.get("columns", {})
    columns = {role: names for role, names in chosen.items() if role in _PLOTTED_ROLES or not names}
    named = [name for name in roles.uses.responses if name in draft.headings.names]
    if named and not columns.get("y"):
        columns["y"] = named[0]
    line = {"model": "linear", "columns": columns | {"x": roles.abscissa}}
    if "select" in given:
        yield line | {"select": given["select"]}
    yield line


def _charts(
    kind: JobKind, request: Request, showing: Showing
) -> tuple[SolvedFit, tuple[Chart, ...]]:
    if kind is JobKind.BATCH:
        return _first_curves(plan_batch(request), showing)
    plan = plan_comparison(request).member(0) if request.models else plan_fit(request)
    fit = _at_start(plan)
    return fit, charts_of(fit, _MOST_POINTS, showing)


def _first_curves(plan: BatchPlan, showing: Showing) -> tuple[SolvedFit, tuple[Chart, ...]]:
    """A batch's first curves as the series of one chart."""
    found = {}
    for member in range(min(plan.count, _MOST_CURVES)):
        with suppress(InputError):
            fit = _at_start(plan.member(member))
            found[plan.labels[member]] = chart_of(fit, _MOST_POINTS // _MOST_CURVES, showing)
    if not found:
        raise InputError("data", "None of the first curves can be drawn.")
    first = next(iter(found.values()))
    series = tuple(
        replace(chart.series[0], label=label)
        for label, chart in found.items()
        if chart.x == first.x
    )
    notes = [f"{len(series)} of {plan.count:,} curves are drawn."] * (len(series) < plan.count)
    y_axis = replace(first.y, label="", log=False)
    return fit, (replace(first, y=y_axis, series=series, notes=tuple(notes)),)


@np.errstate(all="ignore")
def _at_start(plan: FitPlan) -> SolvedFit:
    """A parameter with no start has the value that a fit with no search would begin at."""
    starts = zip(plan.layout.names, first_starts(plan.problem)[0], strict=True)
    time_axis = plan.time_axis
    result = {
        "parameters": {name: {"value": value} for name, value in starts},
        "time_axis": time_axis and time_axis.to_dict(),
    }
    return SolvedFit(plan, result, monitor=client_monitor())

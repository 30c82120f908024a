"""The charts of a fit: one for each response, then a Nyquist plot or the unseen states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitq.plotting.axes import Axis
from fitq.plotting.curves import Trace
from fitq.plotting.pending import upgraded
from fitq.plotting.plane import plane_of
from fitq.plotting.series import Showing, series_of, some_points
from fitq.plotting.shapes import Chart, Component, Curve, LeftOut, Series, View
from solver.arrays import Floats, Indices
from solver.errors import InputError
from solver.fitted import FittedModel, Points
from solver.naming import choices, quoted

__all__ = ["Chart", "Series", "Showing", "View", "chart_of", "charts_of"]

_MOST_GROUPS = 40
_MOST_RESPONSES = 12
_AS_IT_COMES = Showing()


def chart_of(
    fitted: FittedModel, most_points: int = 2000, showing: Showing = _AS_IT_COMES
) -> Chart:
    """The chart of the first response, or of the one that `showing` names."""
    return next(_charts(upgraded(fitted), most_points, showing))


def charts_of(
    fitted: FittedModel, most_points: int = 2000, showing: Showing = _AS_IT_COMES
) -> tuple[Chart, ...]:
    """Each has up to `most_points` points. Raises `InputError` for an unknown response."""
    return tuple(_charts(upgraded(fitted), most_points, showing))


def _charts(fitted: FittedModel, most: int, showing: Showing) -> Iterator[Chart]:
    points, left_out = fitted.points(), fitted.left_out()
    labels = fitted.responses or (fitted.response_label,)
    if showing.response not in (None, *labels):
        advice = choices(str(showing.response), fitted.responses, "responses")
        raise InputError("response", f"There is no response {quoted(showing.response)}. {advice}")
    wanted = [label for label in labels if showing.response in (None, label)]
    charts = []
    for label in wanted[:_MOST_RESPONSES]:
        own = (_part(each, "response", labels.index(label)) for each in (points, left_out))
        chart = _response_chart(fitted, label, *own, most=most, showing=showing)
        if not charts and len(wanted) > _MOST_RESPONSES:
            note = f"Only the first {_MOST_RESPONSES} of {len(wanted):,} responses are drawn."
            chart = replace(chart, notes=(*chart.notes, note))
        charts.append(chart)
        yield chart
    if showing.response is not None or charts[0].view is not View.CURVE:
        return
    if fitted.is_complex:
        yield _nyquist(fitted, points, left_out, charts[0])
    elif fitted.states and showing.curves and showing.components is not False:
        yield from _states(fitted, charts[0])


def _part(points: Points, key: str, number: int) -> Points:
    """The points of one `group` or one `response`."""
    numbers = getattr(points, key, None)
    return points if numbers is None else some_points(points, numbers == number)


def _response_chart(
    fitted: FittedModel, label: str, points: Points, left_out: Points, most: int, showing: Showing
) -> Chart:
    plane = plane_of(fitted, label, points, left_out)
    response = label if len(fitted.responses) > 1 else None
    groups = fitted.groups[:_MOST_GROUPS] or (None,)
    # The terms of several groups would hide one another.
    wants_terms = showing.components or (showing.components is None and len(groups) == 1)
    has_terms = showing.curves and plane.view is View.CURVE and not fitted.states
    series, raised = [], False
    for number, group in enumerate(groups):
        trace = Trace(fitted, group, response)
        own, own_left_out = (_part(each, "group", number) for each in (points, left_out))
        one = series_of(trace, plane, own, own_left_out, most // len(groups), showing)
        if wants_terms and has_terms:
            terms, raised = trace.terms(plane.x_axis, always=bool(showing.components))
            one = replace(one, components=terms)
        series.append(one)
    weighted = "Residual / σ" if fitted.roles.sigma else "Weighted residual"
    residual_label = "Residual" if points.sigma is None else weighted
    chart = Chart(
        view=plane.view,
        x=plane.x_axis,
        y=plane.y_axis,
        series=tuple(series),
        title=response,
        response=response,
        residual_label=None if plane.view is View.RESIDUALS else residual_label,
        total=len(points.rows),
        confidence=fitted.result.get("confidence"),
        hidden_groups=len(fitted.groups[_MOST_GROUPS:]),
    )
    return replace(chart, notes=tuple(_notes(chart, showing, raised)))


def _notes(chart: Chart, showing: Showing, raised: bool) -> Iterator[str]:
    if chart.hidden_groups:
        yield f"{chart.hidden_groups:,} more groups are not drawn."
    if chart.shown < chart.total:
        extremes = sum(int(series.extreme.sum()) for series in chart.series)
        sample = f"A sample of {chart.shown - extremes:,} of {chart.total:,} points"
        yield sample + (f", and {extremes:,} far out." if extremes else ".")
    if showing.means and all(series.means is None for series in chart.series):
        yield "There are no replicates to average."
    if raised:
        yield "The terms are drawn on top of the baseline."


def _nyquist(fitted: FittedModel, points: Points, left_out: Points, real: Chart) -> Chart:
    """The rows and the grid of the `real` part's chart, each with its imaginary part."""
    imaginary, unused = (_part(each, "response", 1) for each in (points, left_out))
    # An impedance is drawn with its imaginary part negated, so that the arcs of capacitors rise.
    sign = -1.0 if np.median(imaginary.observed) < 0 else 1.0

    def paired(series: Series) -> Series:
        curve, out = series.curve, series.left_out
        if curve is not None:
            trace = Trace(fitted, series.label, fitted.responses[1])
            curve = Curve(curve.y, sign * trace(real.x.meaning(curve.x)))
        if out is not None:
            out = LeftOut(out.y, sign * _observed_in(unused, out.rows), out.rows)
        height = sign * _observed_in(imaginary, series.rows)
        bare = replace(series, sigma=None, sigma_x=None, means=None, components=())
        return replace(bare, x=series.y, y=height, curve=curve, left_out=out)

    x_axis, y_axis = Axis(fitted.responses[0]), Axis("−" * (sign < 0) + fitted.responses[1])
    series = tuple(map(paired, real.series))
    return Chart(View.NYQUIST, x_axis, y_axis, series, "Nyquist plot", total=real.total)


def _observed_in(points: Points, rows: Indices) -> Floats:
    """NaN for a row that has no such point."""
    by_row = np.full(max(points.rows.max(initial=0), rows.max(initial=0)) + 1, np.nan)
    by_row[points.rows] = points.observed
    return by_row[rows]


def _states(fitted: FittedModel, first: Chart) -> Iterator[Chart]:
    """A chart of their own, since states need not be in the units of any response."""

    def unseen(group: str | None) -> tuple[Component, ...]:
        states = Trace(fitted, group, first.response).components(first.x)
        return tuple(state for state in states if state.label not in fitted.responses)

    nothing, none = np.zeros(0), np.zeros(0, dtype=bool)
    empty = Series(None, nothing, nothing, nothing, np.zeros(0, dtype=np.intp), none, none)
    series = tuple(
        replace(empty, label=each.label, components=unseen(each.label)) for each in first.series
    )
    if any(each.components for each in series):
        yield Chart(View.STATES, first.x, Axis("State"), series, "States that were not measured")

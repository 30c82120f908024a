"""The charts of a fit: one for each response, then a Nyquist plot or the unseen states."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fitq.plotting.axes import Plane, plane_of
from fitq.plotting.curves import Trace
from fitq.plotting.shapes import (
    USUAL,
    Axis,
    Chart,
    Component,
    Curve,
    LeftOut,
    Means,
    Series,
    Showing,
    View,
)
from fitq.plotting.subjects import Population
from fitq.plotting.thinning import fair_sample, thin
from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.columns import label_text
from fitq.solver.errors import InputError
from fitq.solver.fitted import Points, SolvedFit
from fitq.solver.naming import choices, quoted

_MOST_GROUPS = 40
_MOST_LEVELS = 12
_FEWEST_IN_A_LEVEL = 3
_MOST_RESPONSES = 12
_MOST_NOTES = 4
_POINTS = 150
_WELL = re.compile(r"([A-P])0?([1-9]|1\d|2[0-4])", re.IGNORECASE)


def some_points(points: Points, chosen: Mask | Indices) -> Points:
    def part(column: Any) -> Any:
        if isinstance(column, dict):
            return {name: values[chosen] for name, values in column.items()}
        return None if column is None else column[chosen]

    return replace(points, **{f.name: part(getattr(points, f.name)) for f in fields(points)})


def series_of(
    trace: Trace, plane: Plane, points: Points, left_out: Points, most: int, showing: Showing
) -> Series:
    fit = trace.fit
    x, y = plane.places(points)
    # A count whose mean is zero has neither a residual nor a standard deviation.
    sigma = 1.0 if points.sigma is None else np.where(points.sigma > 0, points.sigma, np.inf)
    residual = points.residual / sigma
    if (sides := points.censored) is not None and not sides.all():
        # A limit that the curve clears by far must not flatten the other residuals.
        reach = 1.5 * np.abs(residual[sides == 0]).max()
        residual = np.where(sides * residual < -reach, -sides * reach, residual)
    kept, extreme = fair_sample(plane.x_axis.position(x), points.fitted, residual, most)
    drawn = showing.curves and len(x) > 0
    averaged = showing.means and plane.view is View.CURVE and points.censored is None
    return Series(
        label=trace.label,
        x=plane.x_axis.place(x[kept]),
        y=y[kept],
        residual=residual[kept],
        rows=points.rows[kept],
        downweighted=np.isin(points.rows[kept] + 1, fit.result.get("downweighted_rows") or ()),
        extreme=extreme,
        sigma=points.sigma[kept] if fit.roles.sigma and points.sigma is not None else None,
        sigma_x=None if points.sigma_x is None else points.sigma_x[kept],
        curve=trace.curve(plane, x, y, points.fitted, showing.bands) if drawn else None,
        left_out=_left_out(plane, left_out, most),
        means=_means(plane.x_axis.place(x), y, most) if averaged else None,
        columns=_columns(points, kept),
        censored=None if points.censored is None else points.censored[kept],
        group=trace.group,
        held=trace.held,
    )


def _left_out(plane: Plane, points: Points, most: int) -> LeftOut | None:
    x, y = plane.places(points)
    known = np.flatnonzero(np.isfinite(plane.x_axis.place(x)) & np.isfinite(y))
    if not len(known):
        return None
    kept = known[thin(plane.x_axis.position(x[known]), y[known], most=most)]
    return LeftOut(plane.x_axis.place(x[kept]), y[kept], points.rows[kept], _columns(points, kept))


def _columns(points: Points, kept: Indices) -> tuple[str, ...]:
    return () if points.column is None else tuple(points.column[kept])


@np.errstate(all="ignore")
def _means(x: Floats, y: Floats, most: int) -> Means | None:
    levels, level, count = np.unique(x, return_inverse=True, return_counts=True)
    if len(levels) == len(x) or len(levels) > most:
        return None
    means = np.bincount(level, y) / count
    squares = np.bincount(level, (y - means[level]) ** 2)
    return Means(levels, means, np.sqrt(squares / (count - 1)), count)


def chart_of(fit: SolvedFit, most_points: int = 2000, showing: Showing = USUAL) -> Chart:
    """The chart of the first response, or of the one that `showing` names."""
    return next(_charts(fit, most_points, showing))


def charts_of(
    fit: SolvedFit, most_points: int = 2000, showing: Showing = USUAL
) -> tuple[Chart, ...]:
    """Give all the charts of a fit. Raises `InputError` for an unknown response."""
    return tuple(_charts(fit, most_points, showing))


def chosen_responses(fit: SolvedFit, response: str | None) -> tuple[str, ...]:
    """Give the response that is named, or else all. A model of equations has one with no name."""
    if response is None:
        return fit.responses or ("",)
    if response not in fit.responses:
        advice = choices(response, fit.responses, "responses")
        raise InputError("response", f"There is no response {quoted(response)}. {advice}")
    return (response,)


def _charts(fit: SolvedFit, most: int, showing: Showing) -> Iterator[Chart]:
    points, left_out = fit.points(), fit.left_out()
    if fit.roles.sigma_x and showing.curves:
        # A point misses the curve by its distance in both directions, which is what was fitted.
        distance = fit.residuals()["weighted_residual"]
        points = replace(points, residual=distance * (1 if points.sigma is None else points.sigma))
    labels, wanted = chosen_responses(fit, None), chosen_responses(fit, showing.response)
    charts: list[Chart] = []
    for label in wanted[:_MOST_RESPONSES]:
        own, own_left_out = (
            _part(each, "response", labels.index(label)) for each in (points, left_out)
        )
        chart = _response_chart(fit, label, own, own_left_out, most, showing)
        if not charts and len(wanted) > _MOST_RESPONSES:
            note = f"Only the first {_MOST_RESPONSES} of {len(wanted):,} responses are drawn."
            chart = replace(chart, notes=(*chart.notes, note))
        charts.append(chart)
        yield chart
    if showing.response is not None or charts[0].view is not View.CURVE or len(fit.variables) > 1:
        return
    if fit.is_complex:
        yield _nyquist(fit, _paired(points), _paired(left_out), charts[0], most)
    elif any(map(fit.unlike_inputs, range(len(fit.groups) or 1))):
        return  # Subjects with their own doses have no states in common.
    elif fit.states and showing.curves and showing.components is not False:
        yield from _states(fit, charts[0])


def _part(points: Points, key: str, number: int) -> Points:
    """The points of one `group` or one `response`."""
    numbers = getattr(points, key)
    return points if numbers is None else some_points(points, numbers == number)


def _response_chart(
    fit: SolvedFit, label: str, points: Points, left_out: Points, most: int, showing: Showing
) -> Chart:
    axis = _axis_of_family(fit, points)
    plane = plane_of(fit, label, _along(points, axis), _along(left_out, axis))
    response = label if len(fit.responses) > 1 else None
    curves: list[tuple[Trace, Points, Points]] = []
    for number, group in enumerate(fit.groups[:_MOST_GROUPS] or (None,)):
        own, own_left_out = (_part(each, "group", number) for each in (points, left_out))
        curves += _levels(Trace(fit, group, response), axis, own, own_left_out)
    # The terms of several groups would hide one another.
    wants_terms = showing.components or (showing.components is None and len(curves) == 1)
    has_terms = showing.curves and plane.view is View.CURVE and not (fit.states or axis)
    series, raised, notes = [], False, list[str]()
    for trace, own, own_left_out in curves:
        one = series_of(trace, plane, own, own_left_out, most // len(curves), showing)
        if wants_terms and has_terms:
            terms, raised = trace.terms(plane.x_axis, always=bool(showing.components))
            one = replace(one, components=terms)
        elif isinstance(trace, Population) and showing.curves:
            one = replace(one, components=trace.subjects(plane.x_axis))
            notes += trace.notes
        series.append(one)
    chart = Chart(
        view=plane.view,
        x=plane.x_axis,
        y=plane.y_axis,
        series=tuple(series),
        title=response,
        response=response,
        residual_label=None if plane.view is View.RESIDUALS else _residual_label(fit, points),
        total=len(points.rows),
        confidence=fit.result.get("confidence"),
        hidden_groups=len(fit.groups[_MOST_GROUPS:]),
    )
    return replace(chart, notes=(*notes[:_MOST_NOTES], *_notes(chart, showing, raised)))


def _axis_of_family(fit: SolvedFit, points: Points) -> str | None:
    """Name the variable to draw a curve along for each level of the others, if those are few."""
    if fit.plan.subjects:
        return fit.plan.varying[0] if len(fit.plan.varying) == 1 else None
    if fit.kind != "curve" or len(columns := points.variables) < 2:
        return None
    model = fit.plan.model
    axis = model.x_column or max(columns, key=lambda name: len(np.unique(columns[name])))
    others = [column for name, column in columns.items() if name != axis]
    group = 0 * points.rows if points.group is None else points.group
    levels = np.unique([group, *others], axis=1).shape[1]
    places = np.unique([group, *columns.values()], axis=1).shape[1]
    few = levels <= min(max(_MOST_LEVELS, len(fit.groups)), places / _FEWEST_IN_A_LEVEL)
    return axis if few and axis not in model.labels else None


def _along(points: Points, axis: str | None) -> Points:
    return points if axis is None else replace(points, variables={axis: points.variables[axis]})


def _levels(
    trace: Trace, axis: str | None, points: Points, left_out: Points
) -> Iterator[tuple[Trace, Points, Points]]:
    """Yield the trace and the points of each curve of a family, or else of the one curve."""
    if axis is None:
        yield trace, points, left_out
        return
    if trace.fit.plan.subjects:
        whole = Population(trace.fit, trace.group, trace.response)
        yield whole, _along(points, axis), _along(left_out, axis)
        return
    plan, names = trace.fit.plan, [name for name in points.variables if name != axis]
    fitted, others = (np.transpose([e.variables[n] for n in names]) for e in (points, left_out))
    for level, first in zip(*np.unique(fitted, axis=0, return_index=True), strict=True):
        held: dict[str, float | str] = dict(zip(names, level.tolist(), strict=True))
        for name in held.keys() & plan.model.labels:
            held[name] = label_text(plan.request.data[name][points.rows[first]])
        yield (
            replace(trace, held=held),
            _along(some_points(points, (fitted == level).all(axis=1)), axis),
            _along(some_points(left_out, (others == level).all(axis=1)), axis),
        )


def _residual_label(fit: SolvedFit, points: Points) -> str:
    noise = fit.plan.noise
    if fit.roles.sigma_x:
        return "Distance / σ"
    if not (noise.normal or noise.scaled):
        return "Pearson residual" if noise.counted else "Relative residual"
    if points.sigma is None:
        return "Residual"
    return "Residual / σ" if fit.roles.sigma else "Weighted residual"


def _notes(chart: Chart, showing: Showing, raised: bool) -> Iterator[str]:
    if chart.hidden_groups:
        yield f"{chart.hidden_groups:,} more groups are not drawn."
    if chart.shown < chart.total:
        extremes = sum(int(series.extreme.sum()) for series in chart.series)
        sample = f"A sample of {chart.shown - extremes:,} of {chart.total:,} points"
        yield sample + (f", and {extremes:,} far out." if extremes else ".")
    if showing.means and any(series.censored is not None for series in chart.series):
        yield "Censored values have no mean."
    elif showing.means and all(series.means is None for series in chart.series):
        yield "There are no replicates to average."
    if raised:
        yield "The terms are drawn on top of the baseline."


def _paired(points: Points) -> Points:
    """The imaginary parts, each with its real part as its variable."""
    real, imaginary = (_part(points, "response", part) for part in (0, 1))

    def keys(rows: Indices) -> Indices:
        """Number each point by its row, and by its order among that row's replicates."""
        return rows * len(points.rows) + np.arange(len(rows)) - rows.searchsorted(rows)

    _, first, second = np.intersect1d(keys(real.rows), keys(imaginary.rows), return_indices=True)
    paired = some_points(imaginary, second)
    return replace(paired, variables={"": real.observed[first]}, sigma=None, sigma_x=None)


def _nyquist(fit: SolvedFit, points: Points, left_out: Points, real: Chart, most: int) -> Chart:
    """Chart the imaginary part against the real, on the grids of the `real` part's chart."""
    # An impedance is drawn with its imaginary part negated, so that the arcs of capacitors rise.
    sign = -1.0 if np.median(points.observed) < 0 else 1.0
    axes = Axis(fit.responses[0]), Axis("−" * (sign < 0) + fit.responses[1])
    plane, share = Plane(View.NYQUIST, *axes), most // len(real.series)
    both = [replace(each, observed=sign * each.observed) for each in (points, left_out)]
    series = []
    for number, across in enumerate(real.series):
        trace = Trace(fit, across.label, fit.responses[1])
        own, own_left_out = (_part(each, "group", number) for each in both)
        one = series_of(trace, plane, own, own_left_out, share, Showing(curves=False))
        if curve := across.curve:
            one = replace(one, curve=Curve(curve.y, sign * trace(real.x.meaning(curve.x))))
        series.append(one)
    return Chart(View.NYQUIST, *axes, tuple(series), "Nyquist plot", total=len(points.rows))


def _states(fit: SolvedFit, first: Chart) -> Iterator[Chart]:
    """Chart the unmeasured states apart, since they need not be in the units of any response."""

    def unseen(group: str | None) -> tuple[Component, ...]:
        states = Trace(fit, group, first.response).components(first.x)
        return tuple(state for state in states if state.label not in fit.responses)

    nothing, none = np.zeros(0), np.zeros(0, dtype=bool)
    empty = Series(None, nothing, nothing, nothing, np.zeros(0, dtype=np.intp), none, none)
    series = tuple(
        replace(empty, label=each.label, components=unseen(each.label)) for each in first.series
    )
    if any(each.components for each in series):
        yield Chart(View.STATES, first.x, Axis("State"), series, "States that were not measured")


@dataclass(frozen=True)
class Tile:
    label: str
    verdict: str
    chart: Chart | None
    """None for a curve that could not be fitted."""


def thumbnail_of(fit: SolvedFit, means: bool = False, response: str | None = None) -> Chart:
    """The data and the curve of one response, by default the first."""
    return chart_of(fit, _POINTS, Showing(response, means, components=False, bands=False))


def plate_of(labels: Sequence[str]) -> list[tuple[int, int]] | None:
    """The row and column of each label, from 0, if all are different wells such as B7 or B07."""
    wells = [_WELL.fullmatch(label.strip()) for label in labels]
    places = [(ord(well[1].upper()) - ord("A"), int(well[2]) - 1) for well in wells if well]
    return places if len(set(places)) == len(labels) > 1 else None

"""The result of a fit as text for people: the verdict first, then what was fitted and found."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import sqrt
from typing import Any

import click

from fitq.plotting.axes import time_scale
from fitq.rounding import UNDEFINED, figure, round_estimate
from fitq.tables import Table
from fitq.tables.errors import name_lines
from service.cli.fit_flags import in_terms_of_flags
from service.cli.task import Task
from service.cli.terminal import aligned, hanging
from solver.naming import listed, quoted

_VERDICTS = {
    "good": ("Good fit", "green"),
    "doubtful": ("Doubtful fit", "yellow"),
    "failed": ("Failed fit", "red"),
}
_STATISTICS = {
    "n": "Rows used",
    "dof": "Degrees of freedom",
    "rss": "Sum of squares",
    "rmse": "RMSE",
    "reduced_chi_square": "Reduced chi-square",
    "r_squared": "R-squared",
    "aicc": "AICc",
    "bic": "BIC",
}
_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 6
_FULL_DIGITS = 10
_LABEL_WIDTH = 9
_ROUNDED, _ERROR, _INTERVAL = 1, 2, 3
"""Columns of the table of estimates."""


def report(task: Task, result: Mapping[str, Any]) -> str:
    sections = (
        _verdict(result, task.table),
        _subject(task, result),
        _estimates(result),
        _correlations(result["covariance"]),
        _statistics(result["statistics"], result["model"]["kind"]),
    )
    return "\n\n".join(filter(None, map("\n".join, sections)))


def _verdict(result: Mapping[str, Any], table: Table | None) -> Iterator[str]:
    words, colour = _VERDICTS[result["verdict"]]
    count = result["iterations"]
    ending = "converged" if result["converged"] else "stopped"
    steps = f"{count:,} iteration{'' if count == 1 else 's'}"
    heading = click.style(words, fg=colour, bold=True)
    yield f"{heading}: {ending} after {steps} (method {result['method']})"
    for warning in result["warnings"]:
        message = in_terms_of_flags(warning["message"])
        if table and warning.get("rows"):
            message += f" In the file, see {_places(warning['rows'], table)}."
        yield hanging("  ! ", message)


def _subject(task: Task, result: Mapping[str, Any]) -> Iterator[str]:
    """Everything that was detected or assumed, so that a wrong guess is seen."""
    model, table = result["model"], task.table
    layout = [f"{task.source}: {table.layout.describe()}", *table.layout.notes] if table else []
    facts = {
        "Model": [": ".join(filter(None, (model["name"], model["expression"])))],
        "Data": layout or [task.source],
        "Columns": _columns(task, result),
        "Weights": _weights(task, result),
    }
    for label, lines in facts.items():
        for index, line in enumerate(lines):
            yield hanging(("" if index else label).ljust(_LABEL_WIDTH), line)


def _columns(task: Task, result: Mapping[str, Any]) -> Iterator[str]:
    binding = task.plan.design.binding
    variables = listed([quoted(name) for name in binding.variables])
    response = f"{quoted(binding.response_label)} against " if binding.response_label else ""
    groups = "".join(f", grouped by {quoted(name)}" for name in binding.roles.group)
    if variables:
        yield response + variables + groups
    if time := result["time_axis"]:
        yield f"{quoted(time['column'])} is in {time_scale(time)}"


def _weights(task: Task, result: Mapping[str, Any]) -> Iterator[str]:
    roles, options = task.plan.design.binding.roles, task.plan.design.options
    scale = "absolute" if options.absolute_sigma else "relative"
    yield from (f"{scale} standard deviations from {quoted(name)}" for name in roles.sigma)
    yield from (f"{scale} weights from {quoted(name)}" for name in roles.weight)
    if options.weighting != "none":
        yield options.weighting
    if options.loss != "linear":
        rows = result["downweighted_rows"]
        outliers = _places(rows, task.table) if rows else "no row"
        loss = f"{options.loss} loss with scale {figure(result['loss_scale'], 3)}"
        yield f"{loss}: {outliers} down-weighted"


def _places(rows: Sequence[int], table: Table | None) -> str:
    """Rows, counted from 1, as the user can find them: in a file, by its lines."""
    if table is None:
        return f"row{'s' * (len(rows) > 1)} {listed(rows)}"
    return name_lines([int(table.lines[row - 1]) for row in rows])


def _estimates(result: Mapping[str, Any]) -> Iterator[str]:
    """Rounded values of correlated parameters do not give the curve back, so both are shown."""
    kind = "" if result["intervals"] == "asymptotic" else f"{result['intervals']} "
    interval = f"{100 * result['confidence']:g}% {kind}interval"
    rows = [("Parameter", "Value", "Std. error", interval, f"To {_FULL_DIGITS} digits", "")]
    rows += [_estimate(name, each) for name, each in result["parameters"].items()]
    derived_from = len(rows)
    rows += [_estimate(name, each) for name, each in result["derived"].items()]
    # Equations solved exactly have no errors at all.
    shown = [at for at in range(6) if any(row[at] not in ("", UNDEFINED) for row in rows[1:])]
    if not {_ERROR, _INTERVAL} & set(shown):
        rows[0] = ("Parameter", "", "", "", "Value", "")
        shown = [at for at in shown if at != _ROUNDED]
    sides = "".join("<>>><<"[at] for at in shown)
    for index, line in enumerate(aligned([[row[at] for at in shown] for row in rows], sides)):
        if index == derived_from:
            yield click.style("Derived", bold=True)
        yield line if index else click.style(line, bold=True)


def _estimate(name: str, estimate: Mapping[str, Any]) -> tuple[str, str, str, str, str, str]:
    rounded = round_estimate(estimate["value"], estimate["stderr"], estimate["interval"])
    if estimate.get("expression"):
        remark = f"= {estimate['expression']}"
    else:
        remark = "fixed" if estimate.get("fixed") else ""
    in_full = figure(estimate["value"], _FULL_DIGITS)
    return f"  {name}", rounded.value, rounded.stderr, rounded.interval, in_full, remark


def _correlations(covariance: Mapping[str, Any] | None) -> Iterator[str]:
    if not covariance:
        return
    names, matrix = covariance["names"], covariance["matrix"]
    pairs = [
        (matrix[i][j] / sqrt(matrix[i][i]) / sqrt(matrix[j][j]), names[i], names[j])
        for i, j in combinations(range(len(names)), 2)
        if matrix[i][j] and matrix[i][i] and matrix[j][j]
    ]
    strong = [pair for pair in pairs if abs(pair[0]) >= _STRONG_CORRELATION]
    strong.sort(key=lambda pair: -abs(pair[0]))
    if not strong:
        return
    yield click.style("Strong correlations", bold=True)
    rows = [(f"  {a} and {b}", f"{r:.4f}") for r, a, b in strong[:_MOST_CORRELATIONS]]
    yield from aligned(rows, "<>")
    if len(strong) > len(rows):
        yield f"  and {len(strong) - len(rows):,} more"


def _statistics(statistics: Mapping[str, Any], kind: str) -> Iterator[str]:
    labels = _STATISTICS | {"n": "Equations"} if kind == "system" else _STATISTICS
    yield click.style("Statistics", bold=True)
    rows = [
        (f"  {label}", f"{value:,}" if isinstance(value, int) else figure(value))
        for key, label in labels.items()
        if (value := statistics[key]) is not None
    ]
    yield from aligned(rows, "<<")

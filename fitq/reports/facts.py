"""How a job was fitted: all that was asked, detected or assumed, so that a wrong guess is seen."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from fitq.plotting.axes import time_scale
from fitq.reports import Result
from fitq.rounding import figure
from fitq.solver.jobs import Origin, SolvedBatch, SolvedFit
from fitq.solver.naming import listed, quoted
from fitq.solver.options import Options
from fitq.solver.problem.dosing import doses_given
from fitq.solver.problem.matrices import covariance_of
from fitq.solver.problem.plans import Plan
from fitq.solver.request import Columns, Selection
from fitq.tables import Table
from fitq.tables.errors import name_lines

Facts = dict[str, list[str]]
"""Lines of text under short labels."""

_MOST_LINES = 30
_MOST_DOSED = 40
_MOST_CURVES = 4
_TOLD_ELSEWHERE = (
    *("loss", "loss_scale", "weighting", "absolute_sigma", "noise", "variances"),
    "detection_limit",
    *("intervals", "confidence", "method"),
)


def facts_of(solved: SolvedFit | SolvedBatch, full: bool) -> Facts:
    """Say how a job was fitted. Unless `full`, whatever was left at its default is not told."""
    plan, origin = solved.plan, solved.origin
    spec, options = plan.request.spec(), plan.options
    result = solved.result if isinstance(solved, SolvedFit) else None
    roles = solved.roles if isinstance(solved, SolvedFit) else plan.model.roles
    facts = {
        "Model": _model(plan),
        "Read as": _lines(plan.model.reading or ""),
        "Data": _data(origin),
        "Columns": list(_columns(solved)),
        "Bins": ["x gives their edges, and the model is averaged over each"] * bool(plan.bins),
        "Doses": list(_doses(solved)),
        "Selection": list(_selection(plan.request.select, result)) or ["all rows"] * full,
        "Noise": list(_noise(options, roles))
        if full or not options.finds_noise or options.variances or options.detection_limit
        else [],
        "Weights": list(_weights(options, roles)) or ["none"] * full,
        "Loss": list(_loss(plan, result, origin.table)) or ["linear (least squares)"] * full,
        "Known": [
            line
            for name, given in spec.get("parameters", {}).items()
            for line in _known(name, given, full)
        ],
    }
    if covariance_of(plan.request, plan.model) is not None:
        scale = "absolute" if options.absolute_sigma else "relative"
        facts |= {"Noise": [], "Weights": [f"{scale} covariance matrix {_names(roles.sigma)}"]}
    if full:
        given = spec.get("options", {}).items()
        others = [f"{name} {value}" for name, value in given if name not in _TOLD_ELSEWHERE]
        kind = options.intervals.replace("auto", "asymptotic unless marked as a profile")
        facts["Intervals"] = [f"{100 * options.confidence:g}%, {kind}"]
        facts["Method"] = [", ".join([options.method, *others])]
    return {label: _capped(lines) for label, lines in facts.items() if lines}


def places(rows: Sequence[int], table: Table | None) -> str:
    """Rows, counted from 1, as the user can find them: in a file, by its lines."""
    if table is None or not len(table.lines):
        return f"row{'s' * (len(rows) > 1)} {listed(rows)}"
    return name_lines([int(table.lines[row - 1]) for row in rows])


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"and {more:,} more"] * (more > 0)


def _model(plan: Plan) -> list[str]:
    model = plan.model
    text = f"{model.catalogue.name}: {model.text}" if model.catalogue else model.text
    return _lines(text)


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _data(origin: Origin) -> list[str]:
    layout = origin.table.layout if origin.table else None
    first = ": ".join(filter(None, (origin.source, layout.describe() if layout else None)))
    return list(filter(None, (first, *(layout.notes if layout else ()), *origin.notes)))


def _names(columns: Sequence[str]) -> str:
    return listed([quoted(name) for name in columns])


def _responses(solved: SolvedFit | SolvedBatch) -> str:
    model, curves = solved.plan.model, solved.plan.request.columns.replicates
    labels = [each.label for each in model.responses if each.observed]
    columns = model.roles.y
    if isinstance(solved, SolvedFit):
        labels, own = list(solved.responses), solved.roles.y
        columns = own if set(own) <= set(columns) else columns  # A batch's member has one of them.
        if solved.response_label in curves and not solved.groups:
            curves = {labels[0]: curves[labels[0]]}
    if curves:
        shown = list(curves.items())[:_MOST_CURVES]
        named = [f"{quoted(label)} ({', '.join(names)})" for label, names in shown]
        return listed(named, len(curves))
    if len(columns) > 1 and len(labels) == 1:
        replicates = isinstance(solved, SolvedFit) or model.roles.group
        return "the replicates " * bool(replicates) + _names(columns)
    return _names(labels)


def _columns(solved: SolvedFit | SolvedBatch) -> Iterator[str]:
    plan, model = solved.plan, solved.plan.model
    if model.variables:
        groups = "".join(f", grouped by {quoted(name)}" for name in model.roles.group)
        groups += "".join(f", for each {quoted(name)}" for name in model.roles.subject)
        yield (
            " against ".join(filter(None, (_responses(solved), _names(model.variables)))) + groups
        )
    if model.roles.sample:
        diluted = "".join(f", multiplied by {quoted(name)}" for name in model.roles.dilution)
        yield f"unknowns named in {_names(model.roles.sample)}{diluted}"
    if plan.time_axis:
        yield f"{quoted(plan.time_axis.column)} is in {time_scale(plan.time_axis.to_dict())}"
    if (controls := plan.request.columns.controls) and (found := plan.normalisation):
        plates = found.of_rows(solved.plan.rows if isinstance(solved, SolvedFit) else slice(None))
        for share, names, means in zip((0, 100), controls, found.means[:, plates], strict=True):
            figures = listed([figure(mean) for mean in means]) if names else "0"
            yield f"{share}% is {figures}" + f", the mean of {_names(names)}" * bool(names)
        if found.column:
            labels = _names([found.labels[each] for each in plates])
            yield f"the controls are those of each {quoted(found.column)}: {labels}"


def _doses(solved: SolvedFit | SolvedBatch) -> Iterator[str]:
    """Say which doses were applied: in each group of a fit, or in the first curves of a batch."""
    if not (dynamics := solved.plan.model.dynamics) or not dynamics.doses:
        return
    if isinstance(solved, SolvedBatch):
        labels = solved.table["labels"]
        for index, label in enumerate(labels[:_MOST_CURVES]):
            if isinstance(member := solved.member(index), SolvedFit):
                yield from (f"{label}: {line}" for line in _doses(member))
        yield from [f"and {len(labels) - _MOST_CURVES:,} more curves"] * (
            len(labels) > _MOST_CURVES
        )
        return
    plan = solved.plan
    labels = [each.label for each in plan.subjects] or plan.labels
    blocks = {each.group: each for each in plan.used.blocks}
    for group, block in islice(blocks.items(), _MOST_DOSED):
        label = f"{labels[group]}: " if labels else ""
        yield from (label + line for line in doses_given(dynamics, block.context))
    yield from [f"and {len(blocks) - _MOST_DOSED:,} more"] * (len(blocks) > _MOST_DOSED)


def _selection(select: Selection, result: Result | None) -> Iterator[str]:
    parts = [f"rows where {select.where}"] * bool(select.where)
    if select.exclude:
        parts.append(f"without {places(select.exclude, None)} of the data")
    parts += [f"without {places(rows, None)} of {quoted(y)}" for y, rows in select.cells.items()]
    if select:
        count = f" ({result['left_out']:,} left out)" if result else ""
        yield ", ".join(parts) + count


def _noise(options: Options, roles: Columns) -> Iterator[str]:
    stated = "as the residuals show it" if options.finds_noise else options.noise_model.description
    yield stated + f" out of {_names(roles.trials)}" * bool(roles.trials)
    if options.noise_model.counted and not options.absolute_sigma:
        yield "dispersion estimated from the scatter"
    if options.detection_limit is not None:
        yield f"detection limit {options.detection_limit:g}"
    if options.variances:
        yield f"variances {options.variances} between the responses"


def _weights(options: Options, roles: Columns) -> Iterator[str]:
    scale = "absolute" if options.absolute_sigma else "relative"
    if roles.sigma:
        yield f"{scale} standard deviations from {_names(roles.sigma)}"
    if roles.sigma_x:
        yield f"{scale} standard deviations of x from {_names(roles.sigma_x)}"
    if roles.weight:
        yield f"{scale} weights from {_names(roles.weight)}"
    if options.weighting != "none":
        yield options.weighting


def _loss(plan: Plan, result: Result | None, table: Table | None) -> Iterator[str]:
    loss, scale = plan.options.loss, result["loss_scale"] if result else plan.options.loss_scale
    if loss == "linear":
        return
    words = f"{loss} loss" + (f" with scale {figure(scale, 3)}" if scale else "")
    if result is None:
        yield words
    else:
        rows = result["downweighted_rows"]
        yield f"{words}: {places(rows, table) if rows else 'no row'} down-weighted"


def _known(name: str, given: Mapping[str, Any], full: bool) -> Iterator[str]:
    """What was said of a parameter. A prior is always told, since it changes the estimates."""
    told = []
    if prior := given.get("prior"):
        told.append(f"prior {figure(prior['mean'])} ± {figure(prior['sigma'])}")
    if full:
        start = "fixed at" if given.get("fixed") else "starts at"
        words = {"initial": start, "min": "at least", "max": "at most"}
        told += [f"{word} {figure(given[key])}" for key, word in words.items() if key in given]
        told += [f"tied to {given[key]}" for key in ("expression",) if key in given]
        told += [f"{given[key]} among subjects" for key in ("random",) if key in given]
        told += ["separate for each group"] * given.get("per_group", False)
    if told:
        yield f"{name}: {', '.join(told)}"

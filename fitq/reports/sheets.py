"""A job's numbers in full precision, as named columns: for CSV, workbooks and data frames."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from fitq.plotting.chart import chosen_responses
from fitq.reports.sentences import statistic_name
from fitq.reports.solved import Result, Solved, SolvedBatch, SolvedFit
from fitq.solver.arrays import Array, Floats, Mask
from fitq.solver.errors import InputError
from fitq.solver.fitted import FittedModel

Sheet = dict[str, Array]
"""Columns of one length. Numbers have NaN where they are undefined, and text is objects."""

_FIGURES = ("", "_stderr", "_lower", "_upper")
_MOST_COMPONENT_CELLS = 5_000_000


def main_sheet(solved: Solved) -> Sheet:
    """The parameters of a fit, the table of a batch, or the ranking of a comparison."""
    if isinstance(solved, SolvedFit):
        return parameters_sheet(solved.result)
    if isinstance(solved, SolvedBatch):
        return batch_sheet(solved.table)
    return ranking_sheet(solved.result)


def parameters_sheet(result: Result) -> Sheet:
    def kind(estimate: Result) -> str:
        if "fixed" not in estimate:
            return "derived"
        return "tied" if estimate.get("expression") else "fixed" if estimate["fixed"] else "fitted"

    names = [*result["parameters"], *result["derived"]]
    estimates = [*result["parameters"].values(), *result["derived"].values()]
    lower, upper = _numbers(each["interval"] or (None, None) for each in estimates).T
    return {
        "name": _texts(names),
        **{key: _numbers(each[key] for each in estimates) for key in ("value", "stderr")},
        "lower": lower,
        "upper": upper,
        "kind": _texts(map(kind, estimates)),
    }


def statistics_sheet(result: Result) -> Sheet:
    figures = result["statistics"]
    return {"statistic": _texts(figures), "value": _numbers(figures.values())}


def alternatives_sheet(result: Result) -> Sheet:
    others = result.get("alternatives", ())
    values = (
        (name, _numbers(other[section].get(name) for other in others))
        for section in ("parameters", "derived")
        for name in result[section]
    )
    return _distinct([("rss", _numbers(other["rss"] for other in others)), *values])


def quantities(table: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats, Floats, Floats]]:
    """The values, errors and limits of each parameter of a batch, then of each derived quantity."""
    return {
        name: (column, table[errors][name], table["lower"][name], table["upper"][name])
        for values, errors in (("values", "stderr"), ("derived", "derived_stderr"))
        for name, column in table[values].items()
    }


def batch_sheet(table: Mapping[str, Any]) -> Sheet:
    """Lay out a batch's table with a row for each curve."""
    columns = [
        ("label", _texts(table["labels"])),
        ("verdict", _texts(table["verdict"])),
        ("rss", table["rss"]),
        *(
            (name + suffix, column)
            for name, figures in quantities(table).items()
            for suffix, column in zip(_FIGURES, figures, strict=True)
        ),
    ]
    notes = {
        "warnings": _texts(map(" ".join, table["warnings"])),
        "reason": _texts(reason or "" for reason in table["reasons"]),
    }
    return _distinct(columns, taken=notes) | notes


def ranking_sheet(result: Result) -> Sheet:
    ranking, figures = result["ranking"], ("rss", "aicc", "delta_aicc", "weight")
    return {
        "member": np.array([rank["member"] for rank in ranking]),
        **{key: _texts(rank[key] for rank in ranking) for key in ("model", "verdict")},
        **{key: _numbers(rank[key] for rank in ranking) for key in figures},
        "error": _texts(rank["error"] or "" for rank in ranking),
    }


def nested_sheet(result: Result) -> Sheet:
    """The tests of a comparison, with models by name."""
    tests, names = result.get("tests", ()), {r["member"]: r["model"] for r in result["ranking"]}
    return {
        **{side: _texts(names[test[side]] for test in tests) for side in ("simpler", "fuller")},
        "test": _texts(map(statistic_name, tests)),
        **{key: _numbers(test[key] for test in tests) for key in ("statistic", "p_value")},
    }


def residual_columns(fitted: FittedModel, response: str | None = None) -> dict[str, Any]:
    """The residuals as the API gives them, with the `variables`, group and response of each."""
    points, columns = fitted.points(), fitted.residuals()
    wanted = chosen_responses(fitted, response)
    own: Mask | slice = slice(None)
    if points.group is not None:
        columns["group"] = _texts(fitted.groups)[points.group]
    if points.response is not None:
        columns["response"] = _texts(fitted.responses)[points.response]
        own = np.isin(points.response, [fitted.responses.index(label) for label in wanted])
    variables = {name: column[own] for name, column in points.variables.items()}
    places = (
        {"x": variables[fitted.variables[0]]} if len(variables) == 1 else {"variables": variables}
    )
    return {name: column[own] for name, column in columns.items()} | places


def residuals_sheet(fitted: FittedModel, response: str | None = None) -> Sheet:
    """Variables stand under their own names, after the row, the group and the response."""
    columns = residual_columns(fitted, response)
    variables = columns.pop("variables", None)
    if variables is None:
        variables = {fitted.variables[0]: columns.pop("x")}
    first = {key: columns.pop(key) for key in ("row", "group", "response") if key in columns}
    return first | _distinct(variables.items(), taken=first | columns) | columns


def components_sheet(
    fitted: FittedModel, group: str | None = None, response: str | None = None
) -> Sheet:
    """The terms or states on a fine grid, for each group and response unless one is named."""
    groups = [group] if group or not fitted.groups else fitted.groups
    # The responses of a system all have the same states.
    alike = len(fitted.responses) < 2 or fitted.states
    responses = [response] if response or alike else fitted.responses
    sheets = []
    for each in product(groups, responses):
        sheets.append(_components(fitted, *each))
        if (
            len(groups) * len(responses) * len(sheets[0]) * length(sheets[0])
            > _MOST_COMPONENT_CELLS
        ):
            raise InputError("group", "The components are too many for one file. Choose a group.")
    return stacked(sheets)


def _components(fitted: FittedModel, group: str | None, response: str | None) -> Sheet:
    found = fitted.components(group=group, response=response)
    labels = {"group": group, "response": response}.items()
    return _distinct(
        [
            *((key, _texts([label]).repeat(len(found["x"]))) for key, label in labels if label),
            (fitted.variables[0], found["x"]),
            *((each["expression"], each["y"]) for each in found["components"]),
        ]
    )


def stacked(sheets: Sequence[Sheet], heading: str = "", labels: Sequence[str] = ()) -> Sheet:
    """Sheets end to end, with gaps where one lacks a column, and each one's label in `heading`."""
    lengths = [length(sheet) for sheet in sheets]
    kinds = {name: column.dtype for sheet in sheets for name, column in sheet.items()}
    columns = [(heading, _texts(labels).repeat(lengths))] if heading else []
    for name, kind in kinds.items():
        gap = np.array("", dtype=object) if kind.kind == "O" else np.array(np.nan)
        parts = [
            s[name] if name in s else gap.repeat(n) for s, n in zip(sheets, lengths, strict=True)
        ]
        columns.append((name, np.concatenate(parts)))
    return _distinct(columns)


def length(sheet: Sheet) -> int:
    return len(next(iter(sheet.values()), ()))


def _distinct(columns: Iterable[tuple[str, Array]], taken: Iterable[str] = ()) -> Sheet:
    """A user's name that is already a heading gets an underscore."""
    sheet: Sheet = {}
    reserved = set(taken)
    for heading, column in columns:
        while heading in sheet or heading in reserved:
            heading += "_"
        sheet[heading] = column
    return sheet


def _numbers(values: Iterable[Any]) -> Floats:
    return np.array(list(values), dtype=np.float64)


def _texts(values: Iterable[str]) -> Array:
    return np.array(list(map(str, values)), dtype=object)

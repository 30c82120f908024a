"""A job's numbers in full precision, as named columns: for CSV, workbooks and data frames."""

import codecs
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from fitq.plotting.chart import chosen_responses
from fitq.reports import Result
from fitq.reports.grids import quantities, readings_of, statistic_names
from fitq.reports.sentences import statistic_name
from fitq.solver.arrays import Array, Floats, Mask
from fitq.solver.errors import InputError
from fitq.solver.jobs import Solved, SolvedBatch, SolvedComparison, SolvedFit

Sheet = dict[str, Array]
"""Columns of one length. Numbers have NaN where they are undefined, and text is objects."""

_FIGURES = ("", "_stderr", "_lower", "_upper")
_MOST_COMPONENT_CELLS = 5_000_000

_FORMULA_MARKS = ("=", "+", "-", "@")
_CELLS_A_PIECE = 100_000


def main_sheet(solved: Solved) -> Sheet:
    """The parameters of a fit, the table of a batch, or the ranking of a comparison.

    Where there are unknowns, they are what was asked for.
    """
    if not isinstance(solved, SolvedComparison) and (unknowns := readings_sheet(solved)):
        return unknowns
    if isinstance(solved, SolvedFit):
        return parameters_sheet(solved.result)
    if isinstance(solved, SolvedBatch):
        return batch_sheet(solved.table)
    return ranking_sheet(solved.result)


def parameters_sheet(result: Result) -> Sheet:
    def kind(estimate: Result) -> str:
        if "fixed" not in estimate:
            return "derived" if "determined" in estimate else "spread"
        return "tied" if estimate.get("expression") else "fixed" if estimate["fixed"] else "fitted"

    spreads = {
        f"sd({name})": {"value": each["sd"], "stderr": None, "interval": each["interval"]}
        for name, each in result.get("random", {}).items()
    }
    names = [*result["parameters"], *result["derived"], *spreads]
    estimates = [*result["parameters"].values(), *result["derived"].values(), *spreads.values()]
    lower, upper = _numbers(each["interval"] or (None, None) for each in estimates).T
    return {
        "name": _texts(names),
        **{key: _numbers(each[key] for each in estimates) for key in ("value", "stderr")},
        "lower": lower,
        "upper": upper,
        "kind": _texts(map(kind, estimates)),
        **_time_unit(result, len(names)),
    }


def subjects_sheet(result: Result) -> Sheet:
    """Give each subject's values of the random parameters."""
    own = {name: each["subjects"] for name, each in result.get("random", {}).items()}
    values = ((name, _numbers(each.values())) for name, each in own.items())
    return _distinct([("subject", _texts(next(iter(own.values()), ()))), *values])


def statistics_sheet(result: Result) -> Sheet:
    figures, names = result["statistics"], statistic_names(result)
    return {
        "statistic": _texts(figures),
        "value": _numbers(figures.values()),
        "meaning": _texts(names.get(key, "") for key in figures),
    }


def alternatives_sheet(result: Result) -> Sheet:
    others = result.get("alternatives", ())
    values = (
        (name, _numbers(other[section].get(name) for other in others))
        for section in ("parameters", "derived")
        for name in result[section]
    )
    return _distinct([("rss", _numbers(other["rss"] for other in others)), *values])


def readings_sheet(solved: SolvedFit | SolvedBatch, key: str = "unknowns") -> Sheet:
    """Lay out the `unknowns` or the `standards` of a fit, or of each curve of a batch."""
    rows = list(readings_of(solved, key))
    texts = ("curve", "group", "sample", "note")
    return {
        name: _texts(row[name] or "" for row in rows)
        if name in texts
        else np.array([row[name] for row in rows], dtype=int if name == "n" else float)
        for name in (rows[0] if rows else ())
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
        "noise_found": _texts(map(" ".join, table["noise_found"])),
    }
    if "time_unit" in table:
        notes["time_unit"] = _texts(unit or "" for unit in table["time_unit"])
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


def residual_columns(fit: SolvedFit, response: str | None = None) -> dict[str, Any]:
    """The residuals as the API gives them, with the `variables`, group and response of each."""
    points, columns = fit.points(), fit.residuals()
    wanted = chosen_responses(fit, response)
    own: Mask | slice = slice(None)
    if points.group is not None:
        columns["group"] = _texts(fit.groups)[points.group]
    if points.subject is not None:
        columns["subject"] = _texts(each.label for each in fit.plan.subjects)[points.subject]
    if points.response is not None:
        columns["response"] = _texts(fit.responses)[points.response]
        own = np.isin(points.response, [fit.responses.index(label) for label in wanted])
    variables = {name: column[own] for name, column in points.variables.items()}
    places = {"x": variables[fit.variables[0]]} if len(variables) == 1 else {"variables": variables}
    return {name: column[own] for name, column in columns.items()} | places


def residuals_sheet(fit: SolvedFit, response: str | None = None) -> Sheet:
    """Variables stand under their own names, after the row, the group and the response."""
    columns = residual_columns(fit, response)
    variables = columns.pop("variables", None)
    if variables is None:
        variables = {fit.variables[0]: columns.pop("x")}
    first = {
        key: columns.pop(key) for key in ("row", "group", "subject", "response") if key in columns
    }
    columns |= _time_unit(fit.result, length(columns))
    return first | _distinct(variables.items(), taken=first | columns) | columns


def components_sheet(
    fit: SolvedFit, group: str | None = None, response: str | None = None
) -> Sheet:
    """The terms or states on a fine grid, for each group and response unless one is named."""
    groups = [group] if group or not fit.groups else fit.groups
    # The responses of a system all have the same states.
    alike = len(fit.responses) < 2 or fit.states
    responses = [response] if response or alike else fit.responses
    sheets = []
    for each in product(groups, responses):
        sheets.append(_components(fit, *each))
        if (
            len(groups) * len(responses) * len(sheets[0]) * length(sheets[0])
            > _MOST_COMPONENT_CELLS
        ):
            raise InputError("group", "The components are too many for one file. Choose a group.")
    return stacked(sheets)


def _components(fit: SolvedFit, group: str | None, response: str | None) -> Sheet:
    found = fit.components(group=group, response=response)
    labels = {"group": group, "response": response}.items()
    return _distinct(
        [
            *((key, _texts([label]).repeat(len(found["x"]))) for key, label in labels if label),
            (fit.variables[0], found["x"]),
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
    """Make a sheet, adding an underscore to a user's name that is already a heading."""
    sheet: Sheet = {}
    reserved = set(taken)
    for heading, column in columns:
        while heading in sheet or heading in reserved:
            heading += "_"
        sheet[heading] = column
    return sheet


def _time_unit(result: Result, rows: int) -> Sheet:
    """A column that names the unit in which dates or durations were counted, if there were any."""
    axis = result.get("time_axis")
    return {"time_unit": _texts([axis["unit"]]).repeat(rows)} if axis else {}


def _numbers(values: Iterable[Any]) -> Floats:
    return np.array(list(values), dtype=np.float64)


def _texts(values: Iterable[str]) -> Array:
    return np.array(list(map(str, values)), dtype=object)


def csv_pieces(sheet: Sheet, marked: bool = True) -> Iterator[bytes]:
    """UTF-8, in pieces. A figure that is undefined is an empty cell.

    A file that is `marked` begins with a byte-order mark, without which Excel garbles µ.
    """
    yield codecs.BOM_UTF8 * marked + (",".join(map(_text, sheet)) + "\r\n").encode()
    step = max(1, _CELLS_A_PIECE // len(sheet))
    for start in range(0, length(sheet), step):
        columns = (_cells(column[start : start + step]) for column in sheet.values())
        yield "".join(",".join(cells) + "\r\n" for cells in zip(*columns, strict=True)).encode()


def _cells(column: Array) -> list[str]:
    if column.dtype.kind == "O":
        return [_text(cell) for cell in column.tolist()]
    import orjson  # A fit needs only NumPy and SciPy.

    # orjson writes the shortest digits that read back exactly, ten times as fast as `csv`.
    numbers = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    return numbers[1:-1].replace(b"null", b"").decode().split(",")


def _text(text: str) -> str:
    """A cell that no spreadsheet runs as a formula, whichever separator it splits lines at."""
    if text.isalnum():
        return text
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_MARKS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text

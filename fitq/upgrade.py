"""Requests and results that fitq 0.1.0 stored, rewritten in the form of 0.2.0.

Migration 0003 applies this to a database, and `fitq.load` to a file of format 1. Wherever a default
or a guess has changed since, the old request is made to state what 0.1.0 took it to mean.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from fitq.solver.catalogue.calls import SIGNATURES
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import VARIABLE, leaves, read_graphs
from fitq.solver.expression.parser import parse_statements
from fitq.solver.expression.scope import Scope, words
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import NO_LIMITS
from fitq.solver.problem.dosing import with_join

Json = dict[str, Any]

OLD_DEFAULTS = {"noise": "normal", "intervals": "asymptotic"}
"""Options that every old request gets, unless it has them."""
_OLD_DOSING = {"doses": "each_row"}
"""Likewise for a request whose model has doses."""
OLD_CONVENTIONS = {"estimated_variance": True, "exact_controls": True}
"""Entries for every old record: ways of computing that no request can ask for today."""
_STATED_ROLES = ("x", "y", "sigma", "weight", "group")
_ROLE_BY_NAME = {
    "sigma_y": "sigma",
    **{role: role for role in ("sigma", "weight", "group", "sigma_x", "y_imag", "trials")},
}
"""The role that a column takes today by its name alone."""
_UNIT_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_VAGUE = ("not_identifiable", "poorly_determined", "at_bound", "ambiguous")


def upgraded_saved(saved: Json) -> Json:
    """Give a saved result of format 1 in format 2."""
    record, request = dict(saved["resolved"]["resolved"]), saved["request"]
    upgraded = saved | {
        "format": 2,
        "request": upgraded_request(request, record, request.get("data", {})),
        "resolved": {"resolved": list((record | OLD_CONVENTIONS).items())},
    }
    if saved["kind"] == "fit":
        return upgraded | {"result": upgraded_fit(saved["result"])}
    members = [each and upgraded_fit(each) for each in saved["members"]]
    if saved["kind"] == "batch":
        upgraded["result"] = _upgraded_table(saved["result"], members)
    return upgraded | {"members": members}


def _upgraded_table(table: Json, members: list[Json]) -> Json:
    errors = table["stderr"] | table["derived_stderr"]
    estimates = [each["parameters"] | each["derived"] for each in members]
    return table | {
        "noise_found": [[] for _ in members],
        "misfit": [None] * len(members),
        "profiled": [list(errors) * (each["intervals"] == "profile") for each in members],
        "classical_stderr": errors,
        "determined": {name: [each[name]["determined"] for each in estimates] for name in errors},
    }


def upgraded_request(spec: Json, record: Json, data: Mapping[str, Any]) -> Json:
    """State the roles and options that were left to defaults. `record` is what was resolved."""
    models = [each for each in record.values() if isinstance(each, dict) and "roles" in each]
    options = dict(OLD_DEFAULTS)
    if any(model["dynamics"] and model["dynamics"]["doses"] for model in models):
        options |= _OLD_DOSING
    columns = _columns(spec, models, data)
    for name in _variables(record, columns):
        if unit := _time_unit(data.get(name, ())):
            options.setdefault("time_unit", unit)
    names = data.keys(), spec.get("parameters", {}).keys()
    compared = enumerate(spec.get("models", ()))
    upgraded = spec | {
        "model": _reworded(spec.get("model"), record.get("model"), *names),
        "models": [_reworded(each, record.get(f"models.{n}"), *names) for n, each in compared],
        "columns": columns,
        "options": options | spec.get("options", {}),
    }
    return {key: part for key, part in upgraded.items() if part}


def _columns(spec: Json, models: list[Json], data: Mapping[str, Any]) -> Json:
    """Give the roles as the models took them: an x or y that a model passed over is now refused."""
    stated = stated_roles([model["roles"] for model in models], data)
    columns: Json = stated | spec.get("columns", {})
    if isinstance(columns.get("y"), str):
        columns["y"] = stated.get("y", columns["y"])
    x = stated.get("x")
    is_read = any(x == model["axis"] or [VARIABLE, x] in model["nodes"] for model in models)
    if isinstance(x, str) and not is_read and "x" not in words(str(spec.get("select", ""))):
        del columns["x"]
    if any(model["dynamics"] for model in models):
        columns.setdefault("group", [])
    if "controls" in columns:
        columns["controls"] = columns["controls"] | {"plate": []}
    return columns


def _reworded(
    model: Any, resolved: Json | None, columns: Collection[str], parameters: Collection[str]
) -> Any:
    """Give a model whose text means today what it meant."""
    if not resolved or resolved["catalogue"] or resolved["kind"] != "curve":
        return model
    text, system = resolved["text"], resolved["dynamics"]
    if not _reads_as_before(text, Scope.of([text], columns, parameters)):
        text = re.sub(r"\blog\(", "ln(", resolved["reading"] or text)
    if system:  # Each column in a rate was joined by straight lines.
        nodes = read_graphs(resolved["nodes"])
        for name in leaves([nodes[rate] for _, rate, _ in system["states"]], VARIABLE):
            if name != system["time"] and name not in dict(resolved["labels"]):
                text = with_join(text, name, "ramp", dict(resolved["aliases"]))
    if text == resolved["text"]:
        return model
    return text if isinstance(model, str) else model | {"expression": text}


def _reads_as_before(text: str, scope: Scope) -> bool:
    """Another tool's spellings may now be refused, and SciPy's `sinc` has got its π."""
    try:
        parse_statements(Source(text, "model"), scope, NO_LIMITS, SIGNATURES)
    except InputError:
        return False
    return ".sinc" not in text


def stated_roles(models: list[Json], data: Mapping[str, Any]) -> Json:
    """Give the roles on which all the models agree, and `[]` for those that no column held."""
    columns: Json = {}
    for role in _STATED_ROLES:
        held = {tuple(roles.get(role, ())) for roles in models}
        if len(held) == 1 and (names := list(held.pop())):
            columns[role] = names if len(names) > 1 else names[0]
    for name in data if models else ():
        role = _ROLE_BY_NAME.get(name.strip().casefold(), "")
        if role and not any(roles.get(role) for roles in models):
            columns[role] = []
    return columns


def upgraded_fit(result: Json) -> Json:
    """Give the result of one fit with every field that a result has today."""
    vague = {n for each in result["warnings"] if each["code"] in _VAGUE for n in each["parameters"]}

    def estimate(name: str, old: Json) -> Json:
        unknown = name in vague or (vague and old["stderr"] is None and not old.get("fixed"))
        determined = result["converged"] and not unknown
        method = result["intervals"]
        return old | {
            "classical_stderr": old["stderr"],
            "determined": determined,
            "interval_method": method,
        }

    statistics = result["statistics"]
    added: Json = {
        "noise": "normal",
        "noise_found": [],
        "lack_of_fit": None,
        "responses": [],
        "left_out": 0,
        "normalisation": None,
        "alternatives": [],
    }
    figures = {"deviance": statistics["rss"], "log_likelihood": None, "misfit": None}
    return _filled(result, added) | {
        "model": _filled(result["model"], {"read_as": None}),
        "parameters": {name: estimate(name, old) for name, old in result["parameters"].items()},
        "derived": {name: estimate(name, old) for name, old in result["derived"].items()},
        "statistics": _filled(statistics, figures),
    }


def _filled(old: Json, defaults: Json) -> Json:
    return old | {name: value for name, value in defaults.items() if name not in old}


def _variables(record: Json, columns: Json) -> Iterator[str]:
    """Name the columns that the models and the conditions on rows read as numbers."""
    for graph in record.values():
        if isinstance(graph, dict):
            labelled = dict(graph["labels"])
            yield from (n for op, n in graph["nodes"] if op == "variable" and n not in labelled)
            yield from [graph["axis"]] if graph.get("axis") else ()
    if not record:  # A Python function has no graph.
        yield from np.atleast_1d(columns.get("x", ())).tolist()


def _time_unit(column: Any) -> str | None:
    """Give the largest unit of which a column of times spans three; None for any other column."""
    column = np.asarray(column) if len(column) else np.zeros(0)
    if column.dtype.kind in "Mm":
        seconds = column[~np.isnat(column)].astype(f"{column.dtype.kind}8[us]").astype(int) / 1e6
        return _largest_unit(seconds.tolist())
    if column.dtype.kind in "OU":
        with suppress(TypeError, ValueError):
            return _largest_unit([_seconds(cell) for cell in column.tolist() if cell is not None])
    return None


def _largest_unit(seconds: list[float]) -> str | None:
    if not seconds:
        return None
    span = round(max(seconds) - min(seconds), 5)
    return next((unit for unit, size in _UNIT_SECONDS.items() if span >= 3 * size), "seconds")


def _seconds(text: str) -> float:
    if duration := re.fullmatch(r"(-?)PT([\d.]+)S", text):
        return float(duration[1] + duration[2])
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()

"""One page of a batch's table, filtered and sorted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.rounding import Rounded, figure, round_estimate
from solver.arrays import Floats, Indices

VERDICTS = ("failed", "doubtful", "good")
"""Worst first."""
_ROWS = 50


@dataclass(frozen=True)
class Selection:
    """`sort` is `curve`, `verdict`, `rss` or `of.NAME`, with a minus in front for descending."""

    verdict: str = ""
    search: str = ""
    sort: str = "verdict"
    page: int = 1


@dataclass(frozen=True)
class CurveRow:
    member: int
    label: str
    verdict: str
    warnings: list[str]
    rss: str
    estimates: list[Rounded]


@dataclass(frozen=True)
class CurvePage:
    names: list[str]
    rows: list[CurveRow]
    matches: int
    number: int
    pages: int


def quantities(table: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
    """The values and standard errors of each parameter, and then of each derived quantity."""
    return {
        name: (column, table[errors][name])
        for values, errors in (("values", "stderr"), ("derived", "derived_stderr"))
        for name, column in table[values].items()
    }


def page_of_curves(table: Mapping[str, Any], selection: Selection) -> CurvePage:
    members = _matching(table, selection)
    keys = _sort_keys(table, selection.sort.removeprefix("-"))[members]
    # Negating, unlike reversing, leaves ties in their order and undefined figures last.
    members = members[np.argsort(-keys if selection.sort.startswith("-") else keys, kind="stable")]
    pages = max(1, math.ceil(len(members) / _ROWS))
    number = min(max(selection.page, 1), pages)
    rows = [_row(table, int(member)) for member in members[(number - 1) * _ROWS :][:_ROWS]]
    return CurvePage(list(quantities(table)), rows, len(members), number, pages)


def _matching(table: Mapping[str, Any], selection: Selection) -> Indices:
    wanted = np.ones(len(table["labels"]), dtype=bool)
    if selection.verdict:
        wanted &= np.asarray(table["verdict"]) == selection.verdict
    if text := selection.search.casefold():
        wanted &= [text in label.casefold() for label in table["labels"]]
    return np.flatnonzero(wanted)


def _sort_keys(table: Mapping[str, Any], sort: str) -> Floats:
    if sort == "verdict":
        return np.array([VERDICTS.index(verdict) for verdict in table["verdict"]], dtype=float)
    columns = {f"of.{name}": values for name, (values, _) in quantities(table).items()}
    columns["rss"] = table["rss"]
    return columns.get(sort, np.arange(len(table["labels"]), dtype=float))


def _row(table: Mapping[str, Any], member: int) -> CurveRow:
    return CurveRow(
        member=member,
        label=table["labels"][member],
        verdict=str(table["verdict"][member]),
        warnings=list(table["warnings"][member]),
        rss=figure(table["rss"][member], 4),
        estimates=[
            round_estimate(float(values[member]), float(errors[member]))
            for values, errors in quantities(table).values()
        ],
    )

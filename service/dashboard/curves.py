"""The curves of a batch, filtered, sorted and in pages."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.reports.sheets import quantities
from fitq.rounding import Rounded, figure, round_estimate
from fitq.solver.arrays import Floats, Indices

VERDICTS = ("failed", "doubtful", "good")
"""Worst first."""
_ROWS = 50
_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


@dataclass(frozen=True)
class Selection:
    """`sort` is `curve`, `verdict`, `rss` or `of.NAME`, with a minus in front for descending.

    Any other leaves the curves in the order of the data.
    """

    verdict: str = ""
    search: str = ""
    sort: str = "verdict"
    page: int = 1

    @property
    def query(self) -> dict[str, Any]:
        """The same filter and order, for the address of another page."""
        given = {"verdict": self.verdict, "q": self.search, "sort": self.sort}
        return {name: text for name, text in given.items() if text}


@dataclass(frozen=True)
class CurveRow:
    member: int
    label: str
    verdict: str
    warnings: list[str]
    reason: str | None
    """Why it could not be fitted, if it could not."""
    rss: str
    estimates: list[Rounded]


@dataclass(frozen=True)
class CurvePage:
    names: list[str]
    rows: list[CurveRow]
    matching: Indices
    number: int
    pages: int


def selected(table: Mapping[str, Any], selection: Selection) -> Indices:
    """The members that pass the filter, in order."""
    members = _matching(table, selection)
    keys = _sort_keys(table, selection.sort.removeprefix("-"))[members]
    # Negating, unlike reversing, leaves ties in their order and undefined figures last.
    return members[np.argsort(-keys if selection.sort.startswith("-") else keys, kind="stable")]


def page_holding(position: int) -> int:
    return position // _ROWS + 1


def page_of_curves(table: Mapping[str, Any], selection: Selection) -> CurvePage:
    members = selected(table, selection)
    pages = max(1, math.ceil(len(members) / _ROWS))
    number = min(max(selection.page, 1), pages)
    rows = [_row(table, int(member)) for member in members[(number - 1) * _ROWS :][:_ROWS]]
    return CurvePage(list(quantities(table)), rows, members, number, pages)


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
    if sort == "curve":
        order = sorted(range(len(table["labels"])), key=lambda at: _natural(table["labels"][at]))
        return np.argsort(order).astype(float)
    columns = {f"of.{name}": values for name, (values, *_) in quantities(table).items()}
    columns["rss"] = table["rss"]
    return columns.get(sort, np.arange(len(table["labels"]), dtype=float))


def _natural(label: str) -> list[str | float]:
    """A key by which A2 comes before A10."""
    parts = _NUMBER.split(label.casefold())
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]


def _row(table: Mapping[str, Any], member: int) -> CurveRow:
    return CurveRow(
        member=member,
        label=table["labels"][member],
        verdict=str(table["verdict"][member]),
        warnings=list(table["warnings"][member]),
        reason=table["reasons"][member],
        rss=figure(table["rss"][member], 4),
        estimates=[
            _estimate(*(float(column[member]) for column in columns))
            for columns in quantities(table).values()
        ],
    )


def _estimate(value: float, error: float, *limits: float) -> Rounded:
    return round_estimate(value, error, [end if math.isfinite(end) else None for end in limits])

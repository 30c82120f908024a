"""The page of a batch: its curves sorted and in pages, their histograms and their small plots."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any

import numpy as np

from fitq.plotting.chart import plate_of, thumbnail_of
from fitq.plotting.thinning import thin
from fitq.reports.grids import marks_explained, quantities, rounded_at
from fitq.rounding import Rounded, figure
from fitq.solver.arrays import Array, Floats, Indices, Mask
from fitq.solver.fitted import SolvedFit

VERDICTS = ("failed", "doubtful", "good")
"""Worst first."""
_ROWS = 50
_NUMBER = re.compile(r"((?:(?<!\w)[-+])?(?:[0-9]+(?:\.[0-9]+)?|(?<!\w)\.[0-9]+)(?:e[-+][0-9]+)?)")
"""A hyphen after a letter or a digit, as in plate-2, is no sign."""

_MOST = 24
_WIDE = 50
"""Values that span more than this ratio, as potencies do, are counted by their logarithms."""
_FENCE = 3
"""How far past the middle 90% of the values the axis reaches, in multiples of their range."""
MOST_TILES = 384
_CURVE_POINTS = 80


@dataclass(frozen=True)
class CurveFilter:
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

    @property
    def marks(self) -> str:
        return marks_explained(each for row in self.rows for each in row.estimates)


def selected(table: Mapping[str, Any], selection: CurveFilter) -> Indices:
    """The members that pass the filter, in order."""
    members = _matching(table, selection)
    keys = _sort_keys(table, selection.sort.removeprefix("-"))[members]
    # Negating, unlike reversing, leaves ties in their order and undefined figures last.
    return members[np.argsort(-keys if selection.sort.startswith("-") else keys, kind="stable")]


def page_holding(position: int) -> int:
    return position // _ROWS + 1


def page_of_curves(table: Mapping[str, Any], selection: CurveFilter) -> CurvePage:
    members = selected(table, selection)
    pages = max(1, math.ceil(len(members) / _ROWS))
    number = min(max(selection.page, 1), pages)
    rows = [_row(table, int(member)) for member in members[(number - 1) * _ROWS :][:_ROWS]]
    return CurvePage(list(quantities(table)), rows, members, number, pages)


def _matching(table: Mapping[str, Any], selection: CurveFilter) -> Indices:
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
    """Make a key by which A2 comes before A10, and -10 before -2."""
    parts = _NUMBER.split(label.casefold().replace("−", "-"))
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]


def _row(table: Mapping[str, Any], member: int) -> CurveRow:
    return CurveRow(
        member=member,
        label=table["labels"][member],
        verdict=str(table["verdict"][member]),
        warnings=[
            *table["warnings"][member],
            *(f"{kind} noise" for kind in table["noise_found"][member]),
        ],
        reason=table["reasons"][member],
        rss=figure(table["rss"][member], 5),
        estimates=[rounded_at(table, name, member) for name in quantities(table)],
    )


@dataclass(frozen=True)
class Histogram:
    name: str
    median: float
    log: bool
    edges: list[float]
    """If `log`, these are powers of ten."""
    good: list[int]
    doubtful: list[int]
    outside: int
    """Values so far out that an axis which reached them would squeeze the rest into one bar."""


def histograms_of(table: Mapping[str, Any]) -> list[Histogram]:
    """Count each quantity's values, without those of failed curves, which mean nothing."""
    verdicts = np.asarray(table["verdict"])
    found = []
    for name, (values, *_) in quantities(table).items():
        usable = np.isfinite(values) & (verdicts != "failed")
        if usable.any() and np.ptp(values[usable]) > 0:
            found.append(_histogram(name, values[usable], verdicts[usable] == "good"))
    return found[:_MOST]


def _histogram(name: str, values: Floats, good: Mask) -> Histogram:
    median = float(np.median(values))
    typical = values[good] if good.mean() > 0.5 else values
    low, high = np.quantile(typical, (0.05, 0.95), method="nearest")
    if log := bool(values.min() > 0 and high / _WIDE > low):
        values, low, high = np.log10(values), np.log10(low), np.log10(high)
    reach = _FENCE * (high - low) or np.inf
    inside = values[(values >= low - reach) & (values <= high + reach)]
    bars = int(np.clip(2 * np.sqrt(len(inside)), 5, 40))
    # Values that differ only by rounding still need bars that have a width.
    margin = 1e-9 * np.abs(inside).max()
    edges = np.linspace(inside.min() - margin, inside.max() + margin, bars + 1)
    return Histogram(
        name=name,
        median=median,
        log=log,
        edges=edges.tolist(),
        good=np.histogram(values[good], edges)[0].tolist(),
        doubtful=np.histogram(values[~good], edges)[0].tolist(),
        outside=len(values) - len(inside),
    )


@dataclass(frozen=True)
class PlotLink:
    member: int
    label: str
    verdict: str
    matches: bool
    """Whether it passes the filter. A plate shows its other wells too, faintly."""


@dataclass(frozen=True)
class Plate:
    columns: range
    rows: dict[str, list[PlotLink | None]]


@dataclass(frozen=True)
class SmallPlots:
    tiles: list[PlotLink]
    plate: Plate | None


@dataclass(frozen=True)
class Thumbnail:
    """Its x are positions along the axis, so that the browser need not know if that is log."""

    points: tuple[Array, Array]
    curve: tuple[Array, Array] | None


def sheet_of(table: Mapping[str, Any], matching: Indices, on_page: Sequence[int]) -> SmallPlots:
    """Choose the small plots: a whole plate if the labels are wells, or else the table's page."""
    labels, wanted = table["labels"], set(matching.tolist())
    wells = plate_of(labels) if len(labels) <= MOST_TILES else None
    tiles = [
        PlotLink(member, labels[member], str(table["verdict"][member]), member in wanted)
        for member in (range(len(labels)) if wells else on_page)
    ]
    return SmallPlots(tiles, _plate(dict(zip(wells, tiles, strict=True))) if wells else None)


def _plate(tiles: Mapping[tuple[int, int], PlotLink]) -> Plate:
    rows, columns = (range(min(each), max(each) + 1) for each in zip(*tiles, strict=True))
    return Plate(
        range(columns.start + 1, columns.stop + 1),
        {ascii_uppercase[row]: [tiles.get((row, at)) for at in columns] for row in rows},
    )


def small_plot_of(fit: SolvedFit) -> Thumbnail:
    chart = thumbnail_of(fit)
    series = chart.series[0]

    def line(x: Floats, y: Floats, most: int) -> tuple[Array, Array]:
        across = np.log10(x) if chart.x.log else x
        kept = thin(across, y, most=most) if len(x) > most else slice(None)
        return across[kept], y[kept]

    curve = line(series.curve.x, series.curve.y, _CURVE_POINTS) if series.curve else None
    return Thumbnail(line(series.x, series.y, len(series.x)), curve)


@dataclass(frozen=True)
class Place:
    label: str
    order: list[int]
    """The members to step through."""
    position: int
    """Counted from 1."""
    query: dict[str, Any] = field(default_factory=dict)
    """What keeps the filter and the order on a neighbour's page."""

    @property
    def count(self) -> int:
        return len(self.order)

    @property
    def previous(self) -> int | None:
        return self.order[self.position - 2] if self.position > 1 else None

    @property
    def following(self) -> int | None:
        return self.order[self.position] if self.position < self.count else None

    @property
    def back(self) -> dict[str, Any]:
        """The query of the job's page that lists this member."""
        return self.query and self.query | {"page": page_holding(self.position - 1)}


def place_in_batch(table: Mapping[str, Any], member: int, selection: CurveFilter) -> Place:
    """Place a curve among those that the filter admits, or among all if it is not one of them."""
    order = selected(table, selection).tolist()
    if member not in order:
        return place_in_batch(table, member, CurveFilter(sort=selection.sort))
    label = f"Curve {table['labels'][member]}"
    return Place(label, order, order.index(member) + 1, selection.query)


def place_in_ranking(ranking: Sequence[Mapping[str, Any]], member: int) -> Place:
    """Place a model among those of the ranking that have a fit to show."""
    paged = [rank for rank in ranking if rank["rss"] is not None or rank["member"] == member]
    order = [rank["member"] for rank in paged]
    return Place(paged[order.index(member)]["model"], order, order.index(member) + 1)

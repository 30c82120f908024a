"""A batch's sheet of small plots: which curves it has, where they stand, and their lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np

from fitq.plotting.multiples import plate_of, thumbnail_of
from fitq.plotting.thinning import thin
from fitq.solver.arrays import Array, Floats, Indices
from fitq.solver.fitted import FittedModel

MOST_TILES = 384
_CURVE_POINTS = 80


@dataclass(frozen=True)
class Tile:
    member: int
    label: str
    verdict: str
    matches: bool
    """Whether it passes the filter. A plate shows its other wells too, faintly."""


@dataclass(frozen=True)
class Plate:
    columns: range
    rows: dict[str, list[Tile | None]]


@dataclass(frozen=True)
class Sheet:
    tiles: list[Tile]
    plate: Plate | None


@dataclass(frozen=True)
class Thumbnail:
    """Its x are positions along the axis, so that the browser need not know if that is log."""

    points: tuple[Array, Array]
    curve: tuple[Array, Array] | None


def sheet_of(table: Mapping[str, Any], matching: Indices, on_page: Sequence[int]) -> Sheet:
    """A whole plate if the labels are wells, and otherwise the curves of the table's page."""
    labels, wanted = table["labels"], set(matching.tolist())
    wells = plate_of(labels) if len(labels) <= MOST_TILES else None
    tiles = [
        Tile(member, labels[member], str(table["verdict"][member]), member in wanted)
        for member in (range(len(labels)) if wells else on_page)
    ]
    return Sheet(tiles, _plate(dict(zip(wells, tiles, strict=True))) if wells else None)


def _plate(tiles: Mapping[tuple[int, int], Tile]) -> Plate:
    rows, columns = (range(min(each), max(each) + 1) for each in zip(*tiles, strict=True))
    return Plate(
        range(columns.start + 1, columns.stop + 1),
        {ascii_uppercase[row]: [tiles.get((row, at)) for at in columns] for row in rows},
    )


def small_plot_of(fitted: FittedModel) -> Thumbnail:
    chart = thumbnail_of(fitted)
    series = chart.series[0]

    def line(x: Floats, y: Floats, most: int) -> tuple[Array, Array]:
        across = np.log10(x) if chart.x.log else x
        kept = thin(across, y, most=most) if len(x) > most else slice(None)
        return across[kept], y[kept]

    curve = line(series.curve.x, series.curve.y, _CURVE_POINTS) if series.curve else None
    return Thumbnail(line(series.x, series.y, len(series.x)), curve)

"""Small multiples: one small chart for each curve of a batch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fitq.plotting.chart import Chart, Showing, chart_of
from fitq.solver.fitted import FittedModel

_POINTS = 150
_WELL = re.compile(r"([A-P])0?([1-9]|1\d|2[0-4])", re.IGNORECASE)


@dataclass(frozen=True)
class Tile:
    label: str
    verdict: str
    chart: Chart | None
    """None for a curve that could not be fitted."""


def thumbnail_of(fitted: FittedModel, means: bool = False, response: str | None = None) -> Chart:
    """The data and the curve of one response, by default the first."""
    return chart_of(fitted, _POINTS, Showing(response, means, components=False, bands=False))


def plate_of(labels: Sequence[str]) -> list[tuple[int, int]] | None:
    """The row and column of each label, from 0, if all are different wells such as B7 or B07."""
    wells = [_WELL.fullmatch(label.strip()) for label in labels]
    places = [(ord(well[1].upper()) - ord("A"), int(well[2]) - 1) for well in wells if well]
    return places if len(set(places)) == len(labels) > 1 else None

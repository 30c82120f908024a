"""The lines of one group and response of a fit: its curve, its bands and its components."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitq.plotting.axes import Plane
from fitq.plotting.shapes import Axis, Band, Component, Curve, View
from fitq.plotting.thinning import thin
from fitq.solver.arrays import Floats, Mask
from fitq.solver.fitted import SolvedFit

_MOST_COMPONENTS = 22
_STRAIGHT = 1e-6
"""A term that strays from its chord by less than this share of its size is a straight line."""
_CANCELLING = 2.0
"""Terms whose ranges pass that of their sum by this factor cancel, as powers of x do."""

_EVEN_STEPS = 300
_AT_THE_DATA = 1200
_REFINEMENTS = 4
_MOST_ADDED = 300
_TOLERATED_BEND = 0.001
_GRID = 241
_MARGIN = 0.25


@dataclass(frozen=True)
class Trace:
    """The fitted model for one group and one response. None stands for the only one."""

    fit: SolvedFit
    group: str | None
    response: str | None
    held: Mapping[str, float | str] = field(default_factory=dict)
    """The level of each other variable, for one of a family of curves."""

    @property
    def label(self) -> str | None:
        levels = (f"{n} = {v if isinstance(v, str) else f'{v:.4g}'}" for n, v in self.held.items())
        return ", ".join(filter(None, [self.group, *levels])) or self.group

    def __call__(self, *variables: Floats) -> Floats:
        return self.fit.evaluate(self.data(*variables), response=self.response)

    def data(self, *variables: Floats) -> dict[str, Any]:
        names = (name for name in self.fit.variables if name not in self.held)
        data: dict[str, Any] = dict(zip(names, variables, strict=True))
        data |= {name: [level] * len(variables[0]) for name, level in self.held.items()}
        return data if self.group is None else data | {"group": [self.group] * len(variables[0])}

    def curve(self, plane: Plane, x: Floats, y: Floats, at_x: Floats, bands: bool) -> Curve | None:
        """The line that goes with the points (x, y), at which the model gives `at_x`."""
        if plane.view is View.RESIDUALS:
            return None
        if plane.view is View.IMPLICIT:
            return Curve(*zero_contour(x, y, self))
        if plane.view is View.AGREEMENT:
            ends = np.array([min(x.min(), y.min()), max(x.max(), y.max())])
            return Curve(ends, ends)
        grid = curve_grid(plane.x_axis, x, at_x, self)
        at = plane.x_axis.meaning(grid)
        if not bands:
            return Curve(grid, parted_at_poles(self(at), y))
        predicted = self.fit.predict(self.data(at), response=self.response)
        both = (Band(**predicted[name]) for name in ("confidence", "prediction"))
        known = (band if np.isfinite(band.lower).any() else None for band in both)
        return Curve(grid, parted_at_poles(predicted["y"], y), *known)

    def components(self, axis: Axis) -> tuple[Component, ...]:
        """The terms of the sum or the states of the system, as the solver gives them."""
        found = self.fit.components(group=self.group, response=self.response)
        x = axis.place(found["x"])
        parts = found["components"][:_MOST_COMPONENTS]
        return tuple(Component(each["expression"], x, each["y"]) for each in parts)

    def terms(self, axis: Axis, always: bool) -> tuple[tuple[Component, ...], bool]:
        """The terms of the sum as they are drawn, and whether they stand on a baseline.

        Lines and splines make the baseline: peaks drawn from zero could lie far below their data.
        Unless `always`, terms are given only if several vary and each resembles a part of the sum.
        """
        terms = self.components(axis)
        if len(terms) < 2:
            return (), False
        x, heights = axis.meaning(terms[0].x), np.array([term.y for term in terms])
        known = np.isfinite(x) & np.isfinite(heights).all(axis=0)
        if known.sum() < 3:
            return (), False
        straight = _are_straight(x[known], heights[:, known])
        straight |= [term.label == "spline" for term in terms]
        ranges = np.ptp(heights[:, known], axis=1)
        telling = (
            np.count_nonzero(ranges) > 1
            and not straight.all()
            and ranges.max() <= _CANCELLING * np.ptp(heights[:, known].sum(axis=0))
        )
        if not (always or telling):
            return (), False
        if straight.all() or not straight.any():
            return terms, False
        base = heights[straight].sum(axis=0)
        names = " + ".join(term.label for term, flat in zip(terms, straight, strict=True) if flat)
        raised = (
            Component(term.label, term.x, term.y + base)
            for term, flat in zip(terms, straight, strict=True)
            if not flat
        )
        return (*raised, Component(names.replace("+ -", "- "), terms[0].x, base)), True


@np.errstate(all="ignore")
def _are_straight(x: Floats, heights: Floats) -> Mask:
    chords = heights[:, :1] + (heights[:, -1:] - heights[:, :1]) * ((x - x[0]) / (x[-1] - x[0]))
    return np.asarray(
        np.abs(heights - chords).max(axis=1) <= _STRAIGHT * np.abs(heights).max(axis=1)
    )


def curve_grid(axis: Axis, x: Floats, fitted: Floats, model: Callable[[Floats], Floats]) -> Floats:
    """Choose where to draw a curve: over the range of `x`, and closer where the model bends.

    `fitted` is the model at `x`. It shows where there are peaks too narrow for even steps.
    """
    placed = axis.place(x)
    at_data = placed[thin(axis.position(x), fitted, most=_AT_THE_DATA)]
    grid = np.union1d(axis.even_steps(placed.min(), placed.max(), _EVEN_STEPS), at_data)
    for _ in range(_REFINEMENTS):
        middles = grid[:-1] / 2 + grid[1:] / 2
        ends, between = np.split(model(np.concatenate([grid, middles])), [len(grid)])
        with np.errstate(invalid="ignore", over="ignore"):
            bend = np.nan_to_num(np.abs(between - ends[:-1] / 2 - ends[1:] / 2))
        worst = np.argsort(bend)[-_MOST_ADDED:]
        worst = worst[bend[worst] > _TOLERATED_BEND * np.ptp(fitted)]
        if not len(worst):
            break
        grid = np.union1d(grid, middles[worst])
    return grid


def parted_at_poles(curve: Floats, observed: Floats) -> Floats:
    """Break a curve where it leaps from far above the data to far below."""
    span = np.ptp(observed)
    side = (curve > observed.max() + span).astype(int) - (curve < observed.min() - span)
    return np.where(np.append(side[:-1] * side[1:] < 0, False), np.nan, curve)


def zero_contour(
    x: Floats, y: Floats, residual: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """The line around the points (x, y) on which `residual` is zero; NaN parts its pieces."""
    across, up = np.meshgrid(_around(x), _around(y))
    heights = residual(across.ravel(), up.ravel()).reshape(across.shape)
    # The library imports this module, and a fit needs only NumPy and SciPy.
    from contourpy import LineType, contour_generator

    tracer = contour_generator(across, up, heights, line_type=LineType.ChunkCombinedNan)
    line = tracer.lines(0.0)[0][0]
    points = np.empty((0, 2)) if line is None else np.asarray(line, dtype=np.float64)
    return points[:, 0], points[:, 1]


def _around(values: Floats) -> Floats:
    margin = _MARGIN * (np.ptp(values) or abs(values[0]) or 1.0)
    return np.linspace(values.min() - margin, values.max() + margin, _GRID, dtype=np.float64)

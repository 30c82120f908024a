"""Places and widths of peaks and dips, read from noisy data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats

Profile = Callable[[Floats], Floats]
"""A peak of unit height, as a function of the distance from its center in half widths."""

_FINER_LEVELS = 2


class Peak(NamedTuple):
    """A peak or dip that was found in the data.

    `left` and `right` are the distances from the center to half the height.
    """

    center: float
    height: float
    left: float
    right: float

    @property
    def hwhm(self) -> float:
        return (self.left + self.right) / 2

    @property
    def middle(self) -> float:
        """Halfway between the flanks, which noise moves less than it moves the top."""
        return self.center + (self.right - self.left) / 2


def strongest_peak(x: Floats, y: Floats) -> Peak:
    """The peak or dip that stands out most from the noise, whatever its width.

    Neighbours are averaged in pairs again and again. A peak is most significant at the level
    where one point spans it, and is measured a few levels finer.
    """
    levels = [(x, y)]
    while len(y) >= 8:
        x, y = (x[:-1:2] + x[1::2]) / 2, (y[:-1:2] + y[1::2]) / 2
        levels.append((x, y))
    tops = [int(np.abs(level).argmax()) for _, level in levels]
    coarse = max(range(len(levels)), key=lambda k: levels[k][1][tops[k]] ** 2 * 2**k)
    fine = max(coarse - _FINER_LEVELS, 0)
    sign = np.sign(levels[coarse][1][tops[coarse]])
    x, y = levels[fine][0], sign * levels[fine][1]
    run = 2 ** (coarse - fine)
    first = max(tops[coarse] - 1, 0) * run
    top = first + int(y[first : first + 3 * run].argmax())
    left, right = _half_way(x[top::-1], y[top::-1]), _half_way(x[top:], y[top:])
    # A flank that the data cut off is taken to mirror the other.
    either = left or right or (x[-1] - x[0]) / 2
    return Peak(x[top], sign * y[top], left or either, right or either)


def _half_way(x: Floats, y: Floats) -> float:
    """How far from its first point y falls to half, or 0 if it never does."""
    below = int((y < y[0] / 2).argmax())
    if below == 0:
        return 0.0
    share = (y[below - 1] - y[0] / 2) / (y[below - 1] - y[below])
    return float(abs(x[below - 1] - x[0] + share * (x[below] - x[below - 1])))


def baselines(y: Floats) -> list[float]:
    """Levels on which a peak may stand: that of the ends of the data, and the commonest."""
    end = max(len(y) // 10, 1)
    return [float(y[:end].mean() + y[-end:].mean()) / 2, float(np.median(y))]


def peak_layouts(x: Floats, y: Floats, count: int, profile: Profile) -> list[list[Peak]]:
    """Ways in which `count` peaks may make up y, each from left to right.

    Peeling finds peaks that stand apart or show as shoulders. Those that merge into one hump
    are found by splitting it, or by sharing out the area equally.
    """
    whole = _peeled(x, y, count, profile, narrow=False)
    layouts = [_peeled(x, y, count, profile, narrow=True), whole]
    for kept in range(count - 1, max(count - 3, 0), -1):
        layouts.append(_split(whole[:kept], count))
    layouts.append(_equal_areas(x, y * np.sign(whole[0].height), count))
    return [sorted(layout) for layout in layouts]


def _peeled(x: Floats, y: Floats, count: int, profile: Profile, *, narrow: bool) -> list[Peak]:
    """Take off the strongest peak, repeatedly. If `narrow`, trust only its steeper flank."""
    peaks = []
    for _ in range(count):
        found = strongest_peak(x, y)
        center = found.center if narrow else found.middle
        hwhm = min(found.left, found.right) if narrow else found.hwhm
        peaks.append(Peak(center, found.height, hwhm, hwhm))
        y = y - found.height * profile((x - center) / hwhm)
    return peaks


def _split(peaks: list[Peak], count: int) -> list[Peak]:
    while len(peaks) < count:
        *peaks, largest = sorted(peaks, key=lambda peak: abs(peak.height) * peak.hwhm)
        half = largest.hwhm / 2
        peaks += [Peak(largest.center + s, 0.7 * largest.height, half, half) for s in (-half, half)]
    return peaks


def _equal_areas(x: Floats, y: Floats, count: int) -> list[Peak]:
    areas = np.maximum.accumulate(np.cumsum(y * np.gradient(x)))
    marks = np.interp((np.arange(4 * count) / 4 + 0.25) / count * areas[-1], areas, x)
    return [
        Peak(center, 1.0, upper - lower, upper - lower)
        for lower, center, upper, _ in marks.reshape(count, 4)
    ]

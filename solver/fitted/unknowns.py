"""Read unknown samples off a standard curve, and read the standards back as a check."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, plain
from fitq.solver.columns import label_text
from fitq.solver.fitted.curve import FittedCurve
from fitq.solver.fitted.inversion import Inverse
from fitq.solver.fitted.places import Whose
from fitq.solver.fitted.record import SolvedFit
from fitq.solver.problem.unknowns import DILUTION, SAMPLE

_MOST_STANDARDS = 100
_FIGURES = ("x", "lower", "upper")


class _Reading(NamedTuple):
    """The replicates of one sample at one dilution, times that dilution."""

    figures: Floats
    """The x of their mean response, with its limits; NaN if that is beyond the standards."""
    singly: Floats
    """The x of each replicate."""
    note: str | None


@np.errstate(all="ignore")
def with_unknowns(fit: SolvedFit) -> SolvedFit:
    """Add `unknowns` and `standards` to the result of a fit that has samples."""
    if not fit.roles.sample:
        return fit
    found: dict[str, list[dict[str, Any]]] = {"unknowns": [], "standards": []}
    for number, label in enumerate(fit.groups or [None]):
        reader = _Reader(fit, number)
        named = {} if label is None else {"group": label}
        found["unknowns"] += (named | each for each in reader.unknowns())
        found["standards"] += (named | each for each in reader.standards())
    return replace(fit, result={**fit.result, **found})


class _Reader:
    """The standard curve of one group, read backwards."""

    def __init__(self, fit: SolvedFit, group: int) -> None:
        self._fit, self._group = fit, group
        self._curve: FittedCurve = fit.curve(Whose(group), 0)
        ((name, places),) = self._curve.block.variables.items()
        self._x, self._ends = places[0], np.array([places.min(), places.max()])
        self._levels = self._curve.value({name: self._ends})
        """The curve at the lowest standard and at the highest."""
        self._inverses: dict[int, Inverse] = {}

    def _invert(self, y: Floats, count: int = 1) -> dict[str, Any]:
        """Read responses, each the mean of `count` measurements."""
        if count not in self._inverses:
            curve = replace(self._curve, variance=self._curve.variance / count)
            self._inverses[count] = Inverse(curve)
        return self._inverses[count].of(y)

    def standards(self) -> Iterator[dict[str, Any]]:
        """Yield each standard's recovery: the x of its mean response, over its stated x."""
        levels, level, counts = np.unique(self._x, return_inverse=True, return_counts=True)
        if len(levels) <= _MOST_STANDARDS and self._fit.result["converged"]:
            means = np.bincount(level, np.asarray(self._curve.block.response)[0]) / counts
            found = self._invert(means)["x"]
            for x, n, own, share in zip(
                *map(plain, (levels, counts, found, found / levels)), strict=True
            ):
                yield {"x": x, "n": n, "found": own, "recovery": share}

    def unknowns(self) -> Iterator[dict[str, Any]]:
        """Yield one value for each sample, from those of its dilutions that the standards span.

        Their readings share the curve's error, so limits are averaged as the values are.
        """
        plan = self._fit.plan
        samples: dict[float, dict[float, list[tuple[float, float]]]] = defaultdict(dict)
        for block in (each for each in plan.unknowns if each.group == self._group):
            sides = np.zeros((1, block.size)) if block.censored is None else block.censored
            cells = block.labels[SAMPLE], block.labels[DILUTION], np.asarray(block.response), sides
            for sample, dilution, y, side in zip(*(e[0].tolist() for e in cells), strict=True):
                samples[sample].setdefault(dilution, []).append((y, side))
        names = plan.request.data[plan.model.roles.sample[0]]
        for row, dilutions in sorted(samples.items()):
            readings = [self._read(dilution, *np.transpose(e)) for dilution, e in dilutions.items()]
            yield {"sample": label_text(names[int(row)]), **_combined(readings)}

    def _read(self, dilution: float, y: Floats, sides: Floats) -> _Reading:
        nothing = np.full(len(_FIGURES), np.nan), np.full(len(y), np.nan)
        if not self._fit.result["converged"]:
            return _Reading(*nothing, "The standard curve could not be fitted.")
        if sides.any():
            return _Reading(*nothing, "A response is beyond the limits of the measurement.")
        found = self._invert(np.append(y.mean(), y), len(y))
        x, (low, high), levels = found["x"][0], self._ends, self._levels
        if low <= x <= high:
            figures = dilution * np.array([found[key][0] for key in _FIGURES])
            return _Reading(figures, dilution * found["x"][1:], found["notes"][0])
        if levels.min() <= y.mean() <= levels.max():
            return _Reading(*nothing, found["notes"][0])
        if np.abs(levels - y.mean()).argmin():
            return _Reading(*nothing, f"Above the standards: more than {dilution * high:.4g}.")
        less = f": less than {dilution * low:.4g}" if low else ""
        return _Reading(*nothing, f"Below the standards{less}.")


def _combined(readings: list[_Reading]) -> dict[str, Any]:
    """Average the readings that lie within the standards, each weighted by its precision."""
    used = [each for each in readings if np.isfinite(each.figures[0])]
    if not used:
        note = " ".join(dict.fromkeys(str(each.note) for each in readings))
        count = sum(len(each.singly) for each in readings)
        return {"n": count, **dict.fromkeys((*_FIGURES, "cv")), "note": note}
    figures = np.array([each.figures for each in used])
    weights = np.nan_to_num((figures[:, 2] - figures[:, 1]) ** -2.0)
    weights = weights if weights.any() else np.ones(len(used))
    mean = np.average(figures[weights > 0], axis=0, weights=weights[weights > 0])
    singly = np.concatenate([each.singly for each in used])
    cv = singly.std(ddof=1) / abs(singly.mean()) if len(singly) > 1 else np.nan
    notes = [each.note for each, weight in zip(used, weights, strict=True) if weight and each.note]
    if len(used) < len(readings):
        notes.append(f"{len(used)} of its {len(readings)} dilutions lie within the standards.")
    if np.nanmax(np.append(figures[:, 1], -np.inf)) > np.nanmin(np.append(figures[:, 2], np.inf)):
        notes.append("Its dilutions disagree.")
    values = dict(zip((*_FIGURES, "cv"), plain(np.append(mean, cv)), strict=True))
    return {"n": len(singly), **values, "note": " ".join(dict.fromkeys(notes)) or None}

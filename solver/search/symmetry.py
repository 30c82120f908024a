"""Of the parameters that draw the same curve, the ones that a person would write.

That is: with the signs of the given start or else positive, phases within half a turn of it, and
interchangeable terms in its order or else ascending. Each move is tried, and kept only if the cost
stays as it was, so no symmetry has to be proved.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.expression.derivatives import gradient
from solver.expression.graph import (
    NUMBER,
    PARAMETER,
    Node,
    leaves,
    parameter,
    rebuild,
    summands,
    walk,
)
from solver.objective.formula import simplified
from solver.problem.problem import Problem

_MOST_PAIRED = 6


class Symmetries:
    """`reference` is the start to stay near, with NaN where there is none."""

    def __init__(self, problem: Problem, reference: Floats | None = None) -> None:
        self._problem = problem
        self._reference = problem.given if reference is None else reference
        self._periods: dict[int, float] = {}
        self._terms: list[list[int]] = []
        self._families: list[Indices] = []
        for block in problem.objective.blocks:
            self._periods |= {block.parameters[n]: turn for n, turn in _phases(block.root).items()}
            self._terms += [
                [block.parameters[name] for name in leaves([term], PARAMETER)]
                for term in summands(block.root)
            ]
        first = problem.objective.blocks[0]
        for family in interchangeable(first.root) if len(problem.objective.blocks) == 1 else ():
            self._families.append(np.array([[first.parameters[n] for n in row] for row in family]))

    def tidy(
        self, x: Floats, curves: Indices, starts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The tidied points, and the `starts` that lead to them, moved alike."""
        points = np.stack([x, x if starts is None else starts])
        self._curves = curves
        self._attempt(points, self._wrapped(points), np.arange(len(x)))
        for flipped, shifted in self._moves():
            wrong = self._wrong_signs(points[0])
            affected = wrong[:, [*flipped, *(self._problem.linear if shifted else ())]].any(axis=1)
            if len(members := np.flatnonzero(affected | self._astray(points[0]).any(axis=1))):
                moved = points[:, members]
                moved[:, :, flipped] *= -1
                for index in shifted:
                    moved[:, :, index] += self._periods[index] / 2
                self._offer(points, moved, members)
        for a, b in self._pairs():
            order = self._reference[a] - self._reference[b]
            if len(members := np.flatnonzero((points[0, :, a] - points[0, :, b]) * order < 0)):
                moved = points[:, members]
                moved[:, :, [a, b]] = moved[:, :, [b, a]]
                self._offer(points, moved, members, level=True)
        for family in self._families:
            self._attempt(points, self._ordered(points, family), np.arange(len(x)))
        return points[0], points[1]

    def _offer(self, points: Floats, moved: Floats, members: Indices, level: bool = False) -> None:
        """Solve for the linear parameters, and attempt the moves that tidy, or with `level` do no harm."""
        problem = self._problem
        for side in moved:
            side[:] = problem.projector.project(side, self._curves[members], problem.box)[0]
        moved = self._wrapped(moved)
        better = self._untidiness(moved[0]) < self._untidiness(points[0, members]) + 0.5 * level
        self._attempt(points, moved[:, better], members[better])

    def _attempt(self, points: Floats, moved: Floats, members: Indices) -> None:
        changed = (moved[0] != points[0, members]).any(axis=1) & self._problem.box.contains(
            moved[0]
        )
        if changed.any():
            moved, members = moved[:, changed], members[changed]
            objective, curves = self._problem.objective, self._curves[members]
            before, after = (objective.cost(x, curves) for x in (points[0, members], moved[0]))
            same = after <= before * (1 + 1e-7) + 1e-22 * objective.energy(curves)
            points[:, members[same]] = moved[:, same]

    def _wrong_signs(self, x: Floats) -> Mask:
        wrong: Mask = np.where(self._reference < 0, x > 0, x < 0)
        wrong[:, list(self._periods)] = False
        return wrong

    def _astray(self, x: Floats) -> Mask:
        """Linear parameters far from their start, as when the top and bottom of a curve have swapped."""
        far = np.abs(x - self._reference) > 0.5 * (np.abs(x) + np.abs(self._reference))
        return np.asarray(far & ~self._problem.nonlinear & (self._reference != 0))

    def _pairs(self) -> Iterator[tuple[int, int]]:
        """Nonlinear parameters of one term, which may be interchangeable, as two rates in a chain are."""
        for term in self._terms:
            known = [
                i for i in term if self._problem.nonlinear[i] and not np.isnan(self._reference[i])
            ]
            yield from combinations(known[:_MOST_PAIRED], 2)

    def _untidiness(self, x: Floats) -> Floats:
        weights = np.where(self._problem.nonlinear, 3.0, 1.0) * np.where(
            np.isnan(self._reference), 1, 2
        )
        return np.asarray(self._wrong_signs(x) @ weights + 4 * self._astray(x).sum(axis=1))

    def _moves(self) -> Iterator[tuple[list[int], list[int]]]:
        """Parameters to negate, and phases to shift by half a turn."""
        seen = set()
        for term in self._terms:
            signed = [i for i in term if self._problem.nonlinear[i]]
            phases = [i for i in term if i in self._periods]
            flips: list[tuple[int, ...]] = [(i,) for i in signed]
            flips += combinations(signed[:_MOST_PAIRED], 2)
            for flip, shift in product([*flips, ()], [(), *((i,) for i in phases)]):
                if (flip or shift) and (flip, shift) not in seen:
                    seen.add((flip, shift))
                    yield list(flip), list(shift)

    def _wrapped(self, points: Floats) -> Floats:
        points = points.copy()
        for index, period in self._periods.items():
            centre = np.nan_to_num(self._reference[index])
            points[:, :, index] -= period * np.round((points[0, :, index] - centre) / period)
        return points

    def _ordered(self, points: Floats, family: Indices) -> Floats:
        """`family` has a row of positions for each term."""
        x, reference = points[0][:, family], self._reference[family]
        nonlinear = self._problem.nonlinear[family[0]]
        order = np.argsort(x[:, :, np.argmax(nonlinear)], axis=1, kind="stable")
        if not np.isnan(reference).all():
            # Squared distances keep the start's order, however far from it the terms have gone.
            scale = np.ptp(x, axis=1)[:, None, None] + np.ptp(np.nan_to_num(reference), axis=0)
            apart = (x[:, None] - reference[None, :, None]) / (scale + 1e-300)
            distance = np.nansum(apart * apart * np.where(nonlinear, 1.0, 0.1), axis=3)
            every = np.arange(len(x))
            for _ in family:
                for a, b in combinations(range(len(family)), 2):
                    kept = distance[every, a, order[:, a]] + distance[every, b, order[:, b]]
                    swap = (
                        distance[every, a, order[:, b]] + distance[every, b, order[:, a]]
                        < kept - 1e-9
                    )
                    order[swap, a], order[swap, b] = order[swap, b], order[swap, a]
        moved = points.copy()
        moved[:, :, family] = np.take_along_axis(
            points[:, :, family], order[None, :, :, None], axis=2
        )
        return moved


@lru_cache(maxsize=256)
def _phases(root: Node) -> dict[str, float]:
    """The parameters that a wave's argument gains in step with, and the period of each."""
    periods = {}
    for wave in walk([root]):
        if wave.op in ("sin", "cos", "tan") and wave.varies:
            names = sorted(wave.parameters)
            for name, slope in zip(names, gradient(simplified(wave.args[0]), names), strict=True):
                if slope.op == NUMBER and slope.value:
                    periods[name] = 2 * np.pi / abs(slope.value)
    return periods


@lru_cache(maxsize=256)
def interchangeable(root: Node) -> list[list[list[str]]]:
    """Families of terms that differ only in the names of parameters that no other term has."""
    terms = summands(root)
    names = [leaves([term], PARAMETER) for term in terms]
    everywhere = [name for own in names for name in own]
    families: dict[Node, list[list[str]]] = {}
    for term, own in zip(terms, names, strict=True):
        if private := [name for name in own if everywhere.count(name) == 1]:
            blank = {parameter(name): parameter(f"#{n}") for n, name in enumerate(private)}
            families.setdefault(rebuild(term, blank), []).append(private)
    return [family for family in families.values() if len(family) > 1]

"""Of the parameters that draw the same curve, the ones that a person would write.

That is: by the catalogue's conventions, with the signs of the start or else positive, phases
within half a turn of it, and interchangeable terms in its order or else ascending. Each move is
tried, and kept only if the cost stays as it was, so no symmetry has to be proved.
"""

from itertools import combinations, pairwise, product

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some, take
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import converged
from fitq.solver.problem.groups import batches_of
from fitq.solver.problem.problem import Problem

_MOST_PAIRED = 6
"""Only so many parameters of a term are negated in pairs, which grow with their square."""


def catalogue_ranks(problem: Problem) -> list[tuple[int, int]]:
    """Give the pairs of which the catalogue puts the first lower, unless the start does not."""
    pairs = (
        (block.parameters[low], block.parameters[high])
        for block in problem.objective.blocks
        for low, high in (problem.catalogue.ordered if problem.catalogue else ())
        if {low, high} <= block.parameters.keys()
    )
    return [(a, b) for a, b in dict.fromkeys(pairs) if not problem.given[a] > problem.given[b]]


class Symmetries:
    """`reference` is the start to stay near, with NaN where there is none."""

    def __init__(self, problem: Problem, reference: Floats | None = None) -> None:
        self._problem = problem
        self._reference = problem.given if reference is None else reference
        self._periods: dict[int, float] = {}
        self._terms: list[list[int]] = []
        self._namesakes: dict[int, set[int]] = {}
        """The positions that one name has in all groups."""
        self._ranks = catalogue_ranks(problem)
        blocks, by_name = problem.objective.blocks, dict[str, set[int]]()
        self._in_batches = problem.objective.arrow is not None
        """Whether the groups are so many that the moves within each are made on all as a batch."""
        for block in blocks:
            places = block.parameters
            self._periods |= {places[name]: period for name, period in block.model.phases.items()}
            if not (self._in_batches and block.group):
                self._terms += [[places[name] for name in term] for term in block.model.terms]
            for name, index in places.items():
                self._namesakes[index] = by_name.setdefault(name, set())
                self._namesakes[index].add(index)
        families = blocks[0].model.interchangeable if problem.groups == 1 else ()
        self._families = [
            np.array([[blocks[0].parameters[n] for n in row] for row in f]) for f in families
        ]

    def tidy(
        self, x: Floats, curves: Indices, starts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The tidied points, and the `starts` that lead to them, moved alike."""
        points = np.array([x.T] if starts is None else [x.T, starts.T]).mT
        self._curves, everyone = curves, np.arange(len(x))
        if self._in_batches and some(self._problem.nonlinear & ~self._problem.shared):
            for point in points[0]:
                for batch, places in batches_of(self._problem, point):
                    point[places] = Symmetries(batch).tidy(point[places], batch.curves)[0]
        if self._periods:
            self._attempt(points, self._wrapped(points), everyone)
        self._order(points)
        if self._untidiness(points[0]).any():
            self._flip(points)
            self._order(points)
        ranks = self._ranks[: _MOST_PAIRED if self._in_batches else None]
        for low, high in (pair for pair in ranks if self._problem.nonlinear[pair[0]]):
            if len(members := np.flatnonzero(points[0, :, low] > points[0, :, high])):
                moved = points[:, members]
                moved[:, :, [low, high]] = moved[:, :, [high, low]]
                self._offer(points, moved, members, slack=0.5)
        return points[0], points[-1]

    def _order(self, points: Floats) -> None:
        for family in self._families:
            members = np.arange(points.shape[1])
            if np.isnan(self._problem.given[family]).all():
                keys = self._keys(points[0], family)
                members = np.flatnonzero(~(keys[:, 1:] >= keys[:, :-1]).all(axis=1))
            if len(members):
                self._attempt(points, self._ordered(points[:, members], family), members)

    def _keys(self, x: Floats, family: Indices) -> Floats:
        """Give the values by which the terms are to ascend, as (members, terms)."""
        places = family[:, np.argmax(self._problem.nonlinear[family[0]])]
        descending = self._reference[places[0]] > self._reference[places[-1]]
        return np.asarray(x.T[places].T * (-1 if descending else 1))

    def _flip(self, points: Floats) -> None:
        for flipped, shifted in self._moves():
            x = points[0]
            concerned = [*flipped, *(self._problem.linear if shifted else ())]
            wanted = self._wrong_signs(x)[:, concerned].any(axis=1) | self._astray(x).any(axis=1)
            if len(members := np.flatnonzero(wanted | self._out_of_rank(x))):
                moved = points[:, members]
                moved[:, :, flipped] *= -1
                for index in shifted:
                    moved[:, :, index] += self._periods[index] / 2
                self._offer(points, moved, members)

    def _offer(self, points: Floats, moved: Floats, members: Indices, slack: float = 0.0) -> None:
        """Solve for the linear parameters, and attempt the moves that make things tidier."""
        problem = self._problem
        inside = problem.box.columns(np.flatnonzero(problem.nonlinear)).contains
        possible = inside(self._wrapped(moved)[0][:, problem.nonlinear])
        moved, members = moved[:, possible], members[possible]
        for side in moved if len(members) else ():
            side[:] = problem.projector.project(side, self._curves[members], problem.box)[0]
        moved = self._wrapped(moved)
        better = self._untidiness(moved[0]) < self._untidiness(points[0, members]) + slack
        self._attempt(points, moved[:, better], members[better])

    def _attempt(self, points: Floats, moved: Floats, members: Indices) -> None:
        changed = (moved[0] != points[0, members]).any(axis=1) & self._problem.box.contains(
            moved[0]
        )
        if changed.any():
            moved, members = moved[:, changed], members[changed]
            objective, curves = self._problem.objective, self._curves[members]
            before, after = (objective.cost(x, curves) for x in (points[0, members], moved[0]))
            energy = objective.energy(curves)
            same = after <= before * (1 + 1e-7) + 1e-9 * np.sqrt(before * energy) + 1e-22 * energy
            points[:, members[same]] = moved[:, same]

    def _untidiness(self, x: Floats) -> Floats:
        weights = np.where(self._problem.nonlinear, 3.0, 1.0) * np.where(
            np.isnan(self._reference), 1, 2
        )
        faults = self._wrong_signs(x) @ weights + 4 * self._astray(x).sum(axis=1)
        return np.asarray(faults + 1e4 * self._out_of_rank(x))

    def _wrong_signs(self, x: Floats) -> Mask:
        wrong: Mask = np.where(self._reference < 0, x > 0, x < 0)
        wrong[:, list(self._periods)] = False
        return wrong

    def _astray(self, x: Floats) -> Mask:
        """Linear parameters far from their start, as when a curve's top and bottom have swapped."""
        far = np.abs(x - self._reference) > 0.5 * (np.abs(x) + np.abs(self._reference))
        return np.asarray(far & ~self._problem.nonlinear & (self._reference != 0))

    def _out_of_rank(self, x: Floats) -> Mask:
        low, high = np.array(self._ranks, dtype=np.intp).reshape(-1, 2).T
        return np.asarray((x[:, low] > x[:, high]).any(axis=1))

    def _moves(self) -> list[tuple[list[int], list[int]]]:
        """Parameters to negate, and phases to shift by half a turn: in all groups, or in one."""
        moves: dict[tuple[frozenset[int], ...], None] = {}
        for term in self._terms:
            signed = [index for index in term if self._problem.nonlinear[index]]
            flips = [*combinations(signed, 1), *combinations(signed[:_MOST_PAIRED], 2), ()]
            shifts = [(), *((index,) for index in term if index in self._periods)]
            for move in filter(any, product(flips, shifts)):
                moves[
                    tuple(frozenset().union(*(self._namesakes[i] for i in part)) for part in move)
                ] = None
                moves[tuple(map(frozenset, move))] = None
        return [(sorted(flipped), sorted(shifted)) for flipped, shifted in moves]

    def _wrapped(self, points: Floats) -> Floats:
        points = points.copy()
        for index, period in self._periods.items():
            centre = np.nan_to_num(self._problem.given[index])
            points[:, :, index] -= period * np.round((points[0, :, index] - centre) / period)
        return points

    def _ordered(self, points: Floats, family: Indices) -> Floats:
        """`family` has a row of positions for each term."""
        x, given = points[0][:, family], self._problem.given[family]
        nonlinear = self._problem.nonlinear[family[0]]
        key = int(np.argmax(nonlinear))
        order = np.argsort(self._keys(points[0], family), axis=1, kind="stable")
        if not np.isnan(given).all():
            # Squared distances keep the start's order, however far from it the terms have gone.
            scale = (
                np.abs(x).max(axis=1) * 0.01
                + np.ptp(x, axis=1)
                + np.ptp(np.nan_to_num(given), axis=0)
            )
            apart = (x[:, None] - given[None, :, None]) / (scale[:, None, None] + 1e-300)
            weights = np.where(nonlinear, 1.0, 0.1) * np.where(
                np.arange(len(nonlinear)) == key, 3, 1
            )
            order = _matched(np.nansum(apart * apart * weights, axis=3), order)
        moved = points.copy()
        moved[:, :, family] = np.take_along_axis(
            points[:, :, family], order[None, :, :, None], axis=2
        )
        return moved


def _matched(distance: Floats, order: Indices) -> Indices:
    """Swap terms in pairs while that brings them nearer to their (members, start, term) starts."""
    members, count = np.arange(len(order)), order.shape[1]
    for _ in range(count):
        before = order.copy()
        for a, b in combinations(range(count), 2):
            kept = distance[members, a, order[:, a]] + distance[members, b, order[:, b]]
            swap = (
                distance[members, a, order[:, b]] + distance[members, b, order[:, a]] < kept - 1e-9
            )
            order[swap, a], order[swap, b] = order[swap, b], order[swap, a]
        if np.array_equal(order, before):
            break
    return order


def retidy(problem: Problem, descent: Descent, reference: Floats | None = None) -> None:
    """Undo a leap to a mirror image, such as a negative width from a positive start.

    With a `reference`, there was no start, and all that `Symmetries` does is wanted.
    """
    x, wanted = descent.point.x, converged(descent.endings)
    if reference is None:
        wanted &= _may_have_leapt(problem, x)
    if not some(wanted):
        return
    members = np.flatnonzero(wanted)
    curves = descent.point.curves[members]
    move(
        problem, descent, members, Symmetries(problem, reference).tidy(take(x, members), curves)[0]
    )


def move(problem: Problem, descent: Descent, members: Indices, x: Floats) -> None:
    """Put members at other minima. The history shows that as one more entry of the kind `start`."""
    if (changed := (x != take(descent.point.x, members)).any(axis=1)).any():
        members = members[changed]
        point = problem.objective.linearise(x[changed], descent.point.curves[members])
        descent.place(members, point)
        descent.iterations[members] += 1
        descent.record(members, point)


def _may_have_leapt(problem: Problem, x: Floats) -> Mask:
    """A quick look, since nearly every fit stays on the side of its start."""
    given, places = problem.given, problem.objective.blocks[0].parameters
    leapt: Mask = np.logical_or.reduce((x * given < 0) & problem.nonlinear, axis=1)
    entries = x.T
    for family in problem.objective.blocks[0].model.interchangeable:
        for names in zip(*family, strict=True):
            own = [places[name] for name in names]
            if problem.nonlinear[own[0]]:
                for a, b in pairwise(own):
                    leapt |= (entries[b] - entries[a]) * (given[b] - given[a]) < 0
                break
    for low, high in catalogue_ranks(problem):
        leapt |= entries[low] > entries[high]
    return leapt

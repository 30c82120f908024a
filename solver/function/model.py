"""A Python function that is called as it is, with differences for its derivatives."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import PARAMETER, Node, leaves, parameter, rebuild
from fitq.solver.expression.program import evaluate
from fitq.solver.function.call import Call, Probes, same_curve
from fitq.solver.model import Columns, Evaluator, Model
from fitq.solver.monitor import current_watch

_Curve = Callable[[Floats], Array]
_Values = Callable[[Floats, Indices], Floats]
_RESIZINGS = 3
_TINY = 1e-300


class CalledFunction(Model):
    """A Python function as a model, with differences for its derivatives.

    A value may depend on other rows, as in a convolution, so the function sees the whole curve.

    `arguments` has each of the function's parameters as an expression of the model's.
    """

    independent_rows = False
    reentrant = False

    def __init__(
        self, probes: Probes, imaginary: bool = False, arguments: tuple[Node, ...] | None = None
    ) -> None:
        self._probes, self._call, self._imaginary = probes, probes.call, imaginary
        self._arguments = arguments or tuple(map(parameter, self._call.parameters))
        self.parameters = tuple(leaves(self._arguments, PARAMETER))
        self.variables = self.context = self._call.variables
        # A central difference keeps two thirds of the digits, but an integrator's error is smooth.
        self.accuracy = max(min(probes.noise ** (2 / 3), 30 * probes.noise), 4e-11)
        if probes.is_single:
            self.accuracy = probes.noise
        self._step = probes.noise ** (1 / 3)
        self._affine: dict[frozenset[str], bool] = {}

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        swaps = {parameter(name): new for name, new in replacements.items()}
        arguments = tuple(rebuild(each, swaps) for each in self._arguments)
        return CalledFunction(self._probes, self._imaginary, arguments)

    def is_affine(self, names: frozenset[str]) -> bool:
        pairs = zip(self._call.parameters, self._arguments, strict=True)
        own = {name: each for name, each in pairs if not names.isdisjoint(each.parameters)}
        if not own or any(each.op != PARAMETER for each in own.values()):
            return not own
        if (key := frozenset(own)) not in self._affine:
            singly = all(self._probes.is_affine(frozenset({name})) for name in own)
            self._affine[key] = singly and (len(own) == 1 or self._probes.is_affine(key))
        return self._affine[key]

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        def run(
            values: Mapping[str, Any], places: Columns, whole: Columns, out: Floats
        ) -> list[Any]:
            count = out.shape[1]
            points = np.empty((count, len(self.parameters)))
            for index, name in enumerate(self.parameters):
                points[:, index : index + 1] = values[name]
            shared = all(len(column) == 1 for column in (*places.values(), *whole.values()))
            made = range(1 if shared else count)
            curves = [self._curve(_row(places, member), _row(whole, member)) for member in made]
            at = partial(self._values, curves * count if shared else curves, out.shape[2])
            out[-1] = at(points, np.arange(count))
            for slot, name in enumerate(by):
                out[slot] = self._slopes(at, points, out[-1], name)
            return [1.0] * len(by)

        return Evaluator(len(by) + 1, run)

    def _values(self, curves: list[_Curve], rows: int, points: Floats, members: Indices) -> Floats:
        """Give these members' values, which are NaN at a point outside the bounds."""
        own, call, watch = self._own_points(points), self._call, current_watch()
        usable = (np.isfinite(own) & (own >= call.lower) & (own <= call.upper)).all(axis=1)
        found, owners = np.full((len(points), rows), np.nan), members.tolist()
        for index in np.flatnonzero(usable).tolist():
            # Past the deadline the rest of a search is given up, and a single point is not.
            if index and watch is not None and watch.expired():
                break
            found[index] = curves[owners[index]](own[index])
        return found

    def _curve(self, places: dict[str, Floats], whole: dict[str, Floats]) -> _Curve:
        """Give the values at these places as a function of the function's own parameters."""
        present = np.all([np.isfinite(column) for column in whole.values()], axis=0)
        own = {name: column[present] for name, column in whole.items()}
        rows = _rows_among(places, own) if own else None
        twins = None if rows is None or isinstance(rows, slice) else _first_rows(own, own)
        call = self._call
        # In a fit one undefined row rejects the trial, but a prediction keeps the other places.
        between, apart = None, rows is None and not self._probes.couples_rows
        if rows is None and len(own) == 1 and not apart:
            between = _BetweenRows(call, places, own)

        def curve(point: Floats) -> Array:
            if between is not None:
                values = between(point)
            else:
                values = call.or_nan(point, places if rows is None else own, apart)
            if twins is not None and not np.allclose(values, values[twins], 1e-9, 0, True):
                message = f"{call.function.name} gives different values for the same x"
                raise InputError("model", f"{message}, so no row of its data can be left out.")
            values = values if rows is None else values[rows]
            return values.imag if self._imaginary else values.real

        return curve

    def _own_points(self, points: Floats) -> Floats:
        """Give the function's parameters from the model's, of which some may be fixed or tied."""
        if len(self._arguments) == points.shape[1] and not any(e.args for e in self._arguments):
            return points
        named = dict(zip(self.parameters, points.T, strict=True))
        return np.transpose(
            [e + np.zeros(len(points)) for e in evaluate(self._arguments, named, {})]
        )

    def _slopes(self, at: _Values, points: Floats, centres: Floats, name: str) -> Floats:
        """Take central differences, with steps sized by how each curve bends and moves.

        The parameter's size may mislead: a narrow peak's place is large, and an offset may be 0.
        """
        index, noise = self.parameters.index(name), self._probes.noise
        held: Any = np.float32 if self._probes.is_single else np.float64
        straight, slopes = self.is_affine(frozenset({name})), centres.copy()
        going = np.flatnonzero(np.isfinite(centres).any(axis=1))
        steps = self._step * np.where(points[going, index] == 0, 1.0, np.abs(points[going, index]))
        for _ in range(_RESIZINGS + 1):
            point, centre = points[going], centres[going]
            size, move = np.abs(point[:, index].astype(held)), np.zeros(point.shape)
            move[:, index] = np.maximum((size + steps).astype(held) - size, np.spacing(size))
            ahead = behind = at(point + move, going) - centre
            if not (straight and np.isfinite(ahead).all()):
                behind = centre - at(point - move, going)
                # At a bound, or at the edge of the function's domain, one side must serve.
                ahead = np.where(np.isfinite(ahead), ahead, behind)
                behind = np.where(np.isfinite(behind), behind, ahead)
            slopes[going] = (ahead + behind) / (2 * move[:, index, None])
            sizes = np.abs([centre, ahead + behind, ahead - behind])
            height, change, bend = np.where(np.isfinite(centre), sizes, 0.0).max(axis=2)
            factors = self._resizing(noise * height + _TINY, change, bend)
            if not len(again := (factors != 1).nonzero()[0]):
                break
            going, steps = going[again], (move[:, index] * factors)[again]
        return slopes

    def _resizing(self, rounding: Floats, change: Floats, bend: Floats) -> Floats:
        """Give the factor for each step, from its largest first and second differences."""
        change, bend = change + rounding, np.maximum(bend - 4 * rounding, rounding)
        # The error of truncation goes as the step's square, and that of rounding as 1/step.
        truncated, rounded = (bend / change) ** 2, rounding / change
        factors = np.cbrt(rounded / truncated / 2)
        factors = np.where(bend <= rounding, np.maximum(rounded / self._step**2, factors), factors)
        poor = truncated + rounded > min(300 * self._step**2, 1e-4)
        most = self._probes.noise**-0.25
        return np.where(poor & ((factors <= 0.5) | (factors >= 2)), factors.clip(1 / most, most), 1)


class _BetweenRows:
    """The values at new places of a function whose rows depend on one another.

    The places are put among the data's own, which suits an integrator that starts at the first row.
    If that changes the curve, as it does a running sum, the data's rows are joined by straight
    lines, and there is no value beyond them.
    """

    def __init__(self, call: Call, places: Mapping[str, Floats], own: Mapping[str, Floats]) -> None:
        ((self._name, self._own),) = own.items()
        self._call, self._places = call, places[self._name]
        self._all = np.union1d(self._own, self._places[np.isfinite(self._places)])
        self._joins: bool | None = None

    def __call__(self, point: Floats) -> Array:
        # The choice is made once, so that a difference never spans the two ways.
        if self._joins is None:
            self._joins = self._is_changed(point)
        x = self._own if self._joins else self._all
        values, order = self._call.or_nan(point, {self._name: x}), np.argsort(x)
        return np.asarray(np.interp(self._places, x[order], values[order], np.nan, np.nan))

    def _is_changed(self, point: Floats) -> bool:
        try:
            among = self._call(point, {self._name: self._all})[self._all.searchsorted(self._own)]
        except Exception:  # It may hold an array of the data's length.
            return True
        return not same_curve(among, self._call.or_nan(point, {self._name: self._own}))


def _row(columns: Columns, member: int) -> dict[str, Floats]:
    return {name: column[member if len(column) > 1 else 0] for name, column in columns.items()}


def _rows_among(places: Mapping[str, Floats], own: Mapping[str, Floats]) -> Indices | slice | None:
    """Find the rows of the data that stand at these places, if every place is one of theirs."""
    if all(np.array_equal(places[name], column) for name, column in own.items()):
        return slice(None)
    rows = _first_rows(places, own)
    return rows if (rows >= 0).all() else None


def _first_rows(places: Mapping[str, Floats], own: Mapping[str, Floats]) -> Indices:
    """Give the first row of the data at each place, or −1 for none."""
    count = len(next(iter(own.values())))
    both = np.transpose([np.concatenate([column, places[name]]) for name, column in own.items()])
    _, firsts, kinds = np.unique(both, axis=0, return_index=True, return_inverse=True)
    rows = firsts[kinds.ravel()[count:]]
    return np.where(rows < count, rows, -1)

"""Call a Python function on columns and parameters, and probe what its code does not say."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import EPSILON, Array, Floats
from fitq.solver.errors import InputError
from fitq.solver.request.function import PythonFunction

_DOMAIN_ERRORS = ("math domain error", "expected a ")
"""How the messages of `math` begin, before Python 3.14 and from it on."""
_KEPT = 4
_NOISE_STEPS = (1e-4, 1e-6, 1e-8)
_NOISIEST = 1e-6
_SINGLE_ROUNDING = 2.0**-24
_LOOSEST_INTEGRATOR = 1e-3
"""SciPy's `solve_ivp` may differ by this share when it is asked for other times."""


@dataclass(frozen=True, eq=False)
class Call:
    """A Python function with each of its arguments bound to columns or to a parameter."""

    function: PythonFunction
    columns: Mapping[str, Sequence[str]]
    """The columns of each argument that is a variable. Several are stacked, as SciPy takes them."""
    lower: Floats
    upper: Floats
    """The bounds of the parameters, outside which the function is never called."""

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.function.arguments if name not in self.columns)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for names in self.columns.values() for name in names)

    @cached_property
    def _placed(self) -> list[tuple[int, Sequence[str]]]:
        """The position of each argument that is a variable, in ascending order, and its columns."""
        return sorted((self.function.arguments.index(n), own) for n, own in self.columns.items())

    def arguments(
        self, values: Iterable[Any], column: Callable[[str], Any], stack: Any
    ) -> list[Any]:
        given = list(values)
        for place, own in self._placed:
            given.insert(place, column(own[0]) if len(own) == 1 else stack([*map(column, own)]))
        return given

    def __call__(self, point: Floats, places: Mapping[str, Floats]) -> Array:
        """Call the function on copies of the columns, since it may change them in place."""
        given = self.arguments(point, lambda name: places[name].copy(), np.array)
        found, size = np.asarray(self.function.call(*given)), len(places[self.variables[0]])
        if found.dtype.kind not in "fiubc" or found.size not in (1, size):
            gave = f"shape {found.shape}" if found.dtype.kind in "fiubc" else repr(found.ravel()[0])
            message = f"{self.function.name} must return {size:,} numbers, one a row, not {gave}."
            raise InputError("model", message)
        return found.ravel() if found.size == size else np.full(size, found.item())

    def or_nan(self, point: Floats, places: Mapping[str, Floats], apart: bool = False) -> Array:
        """Give NaN where Python's arithmetic raises in place of giving it, as `math` does.

        If the rows may be taken `apart`, only those that raise are NaN, and else all are.
        """
        try:
            return self(point, places)
        except Exception as error:
            if not (isinstance(error, ArithmeticError) or str(error).startswith(_DOMAIN_ERRORS)):
                tried = ", ".join(
                    f"{n}={v:.6g}" for n, v in zip(self.parameters, point, strict=True)
                )
                error.add_note(
                    f"fitq was trying {tried}. Bounds keep it from values such as these."
                )
                raise
        size = len(places[self.variables[0]])
        if not apart or size == 1:
            return np.full(size, np.nan)
        halves = (
            {n: c[rows] for n, c in places.items()} for rows in np.s_[: size // 2, size // 2 :]
        )
        return np.concatenate([self.or_nan(point, half, apart) for half in halves])


class Probe(NamedTuple):
    point: Floats
    values: Array


def same_curve(first: Array, second: Array) -> bool:
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    return bool(np.allclose(first, second, 0, _LOOSEST_INTEGRATOR * size, equal_nan=True))


class Probes:
    """Keeps the first few points at which the function is finite in most rows.

    These calls are not the user's concern, so an error is raised only if every one fails.
    """

    def __init__(self, call: Call, places: Mapping[str, Floats], points: Iterable[Floats]) -> None:
        self.call, self.places = call, places
        self.found: list[Probe] = []
        errors: list[Exception] = []
        returned = False
        for point in points:
            try:
                values = call(point, places)
            except Exception as error:
                errors.append(error)
                continue
            returned = True
            if 2 * np.count_nonzero(np.isfinite(values) & (values != 0)) > len(values):
                self.found.append(Probe(point, values))
            if len(self.found) == _KEPT:
                return
        if not returned:
            raise errors[0]

    def _at(self, point: Floats) -> Array:
        try:
            return self.call(point, self.places)
        except Exception:
            return np.full(len(self.places[self.call.variables[0]]), np.nan)

    def _line(self, first: Floats, last: Floats, count: int) -> Array:
        """Give the values at evenly spaced points within the bounds, in rows where all exist."""
        first, last = (np.clip(end, self.call.lower, self.call.upper) for end in (first, last))
        values = np.array([self._at(point) for point in np.linspace(first, last, count)])
        return values[:, np.isfinite(values).all(axis=0)]

    @cached_property
    def is_single(self) -> bool:
        """Whether it computes in float32: a change in the tenth digit then leaves no trace."""
        for point, _ in self.found:
            point = point.astype(np.float32).astype(float)
            before, after = self._at(point), self._at(point * (1 + 1e-10))
            if np.mean((after == before) | (after == after.astype(np.complex64))) < 0.9:
                return False
        return bool(self.found)

    @cached_property
    def noise(self) -> float:
        """The function's relative error, as of an integrator within it (Moré and Wild, 2011)."""
        if self.is_single:
            return _SINGLE_ROUNDING
        estimates = [self._noise_at(point) for point, _ in self.found]
        return float(np.clip(np.median(estimates or [0.0]), EPSILON, _NOISIEST))

    def _noise_at(self, point: Floats) -> float:
        """Shorten the steps until differences of two orders agree, as those of noise do."""
        for step in _NOISE_STEPS:
            values = self._line(point, point * (1 + 8 * step), 9)
            size = np.linalg.norm(values[0]) or np.inf
            fifth, sixth = (
                np.linalg.norm(np.diff(values, n, axis=0))
                / np.sqrt((9 - n) * comb(2 * n, n))
                / size
                for n in (5, 6)
            )
            if fifth <= 3 * sixth < _LOOSEST_INTEGRATOR:
                break
        return float(sixth)

    @cached_property
    def couples_rows(self) -> bool:
        """Whether a value depends on the other rows, as in a running sum or a convolution."""
        some = {name: column[1::2] for name, column in self.places.items()}
        for point, values in self.found:
            try:
                alone = self.call(point, some)
            except Exception:
                return True
            if not same_curve(alone, values[1::2]):
                return True
        return False

    def is_affine(self, names: frozenset[str]) -> bool:
        """Say whether the function follows a straight line, through both signs of these."""
        wanted = np.isin(self.call.parameters, list(names))
        random, matters = np.random.default_rng(0), False
        for point, _ in self.found:
            reach = wanted * (np.abs(point) + 1e-3) * random.uniform(1.5, 3, len(point))
            values = self._line(point - reach, point + reach, 4)
            bend, slope = (np.linalg.norm(np.diff(values, n, axis=0)) for n in (2, 1))
            error = 100 * self.noise * np.linalg.norm(values)
            if not values.size or not bend <= error:
                return False
            matters |= bool(slope > 100 * error)
        return matters

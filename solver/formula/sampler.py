"""Random parameters at which the model does something within the range of the data.

A blind draw nearly always overflows or lies flat. So the sampler walks down the expression and
passes on what each part should achieve: the argument of `exp` should change by about 1 between the
anchor and the probe, a term added to 1 should be about 1 at the probe, `x - c` should vanish at
the anchor. A parameter is set to whatever achieves that. No step depends on units or on an origin.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import NUMBER, PARAMETER, VARIABLE, Node, leaves, node, walk
from fitq.solver.expression.operations import COMPARISONS, KERNELS
from fitq.solver.model.summary import ANCHOR, FIRST, LAST, PROBE, DataSummary

_CONVENTIONAL = 0.6
"""The share of candidates that take models to be written for positive parameters, as most are."""


class PartialSample:
    """The values so far of `count` candidates, within `bounds`, and each one's anchor rows."""

    def __init__(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Any],
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._summary, self._bounds, self._count, self._random = summary, bounds, count, random
        self._values = dict(known)
        self._cache: dict[Node, Any] = {}
        self._rows = summary.draw(count, random)
        self._conventional = self._chance(_CONVENTIONAL)

    def _new_anchors(self) -> None:
        """Each term of a sum gets a place of its own."""
        self._rows = self._summary.draw(self._count, self._random)
        self._cache = {}

    def _scatter(self, width: float) -> Floats:
        return self._random.lognormal(0.0, width, self._count)

    def _chance(self, share: float) -> Any:
        return self._random.random(self._count) < share

    def _signs(self, positive: float) -> Floats:
        return np.where(self._chance(positive), 1.0, -1.0)

    def _open(self, part: Node) -> bool:
        return not part.parameters <= self._values.keys()

    def _value(self, part: Node) -> Floats:
        """Evaluate a part at each candidate's four anchor rows."""
        cache = self._cache
        for each in () if part in cache else walk([part]):
            if each in cache:
                continue
            if each.args:
                cache[each] = KERNELS[each.op](*(cache[arg] for arg in each.args))
            elif each.op == VARIABLE:
                cache[each] = self._summary.variables[each.value][self._rows]
            else:
                cache[each] = np.float64(
                    each.value if each.op == NUMBER else self._values.get(each.value, 1.0)
                )
        return np.broadcast_to(cache[part], self._rows.shape)

    def _set(self, name: str, value: Floats) -> None:
        value = np.where(np.isfinite(value) & (value != 0), value, self._scatter(2.0))
        lower, upper = self._bounds[name]
        if lower > -np.inf or upper < np.inf:
            value = np.where((value < lower) | (value > upper), -value, value)
            inside = lower + np.abs(value) if upper == np.inf else upper - np.abs(value)
            stray = (value < lower) | (value > upper)
            if np.isfinite(upper - lower):
                share = self._random.random(self._count)
                geometric = self._chance(0.5 if lower > 0 else 0.0)
                inside = np.where(
                    geometric,
                    lower * (upper / (lower or 1)) ** share,
                    lower + (upper - lower) * share,
                )
                stray |= self._chance(0.15)
            value = np.where(stray, inside, value)
        self._values[name] = value
        self._cache = {each: v for each, v in self._cache.items() if name not in each.parameters}

    def _direction(self) -> Floats:
        """The sign of the step from anchor to probe, so that widths come out positive."""
        for column in self._summary.variables.values():
            return np.where(column[self._rows[PROBE]] < column[self._rows[ANCHOR]], -1.0, 1.0)
        return np.ones(self._count)


_DEEPEST = 60
_HARMONICS = (0.78, 0.17, 0.05)
"""How often a peak of the periodogram is taken for the first, the second and the third harmonic.
The second is the strongest in an eclipsing binary, and in the square of a sine."""
_WAVES = ("sin", "cos", "tan")
_FADING_WAVES = ("besselj", "bessely", "sinc", "airyai")
_ONE_SIDED = (
    *("log", "log10", "log2", "sqrt", "gamma", "lgamma", "acosh", "lambertw"),
    *("besselk", "gammainc", "gammaincc", "expint"),
)
_MEETINGS = ("min", "max", *COMPARISONS.values())


class Aim(NamedTuple):
    """What a part of the expression should do, for each candidate.

    With a `swing`, change by that from the anchor to the probe, and equal `level` at the anchor.
    With a `level` alone, equal it at the probe. `apart` asks a sum not to pass through zero.
    `signless` says that either sign would do, so that a parameter may as well be positive.
    """

    level: Floats | None = None
    swing: Floats | None = None
    apart: bool = False
    signless: bool = False

    def times(self, factor: Any) -> "Aim":
        level, swing = (
            None if part is None else part * factor for part in (self.level, self.swing)
        )
        return Aim(level, swing, self.apart, self.signless)


class Sampler(PartialSample):
    """Draws `count` values of each parameter of some equations that is not already `known`."""

    _depth = 0
    _modulating = False
    """Whether the part is within the angle of a wave."""

    def draw(self, root: Node) -> dict[str, Any]:
        response = self._summary.response
        self._settle(root, Aim(None if response is None else response[self._rows[PROBE]]))
        for name in self._bounds:
            if name not in self._values:
                self._set(name, self._scatter(1.5) * self._signs(0.7))
        return self._values

    def _settle(self, part: Node, aim: Aim) -> None:
        """Give a value to every parameter in `part` that has none."""
        if not self._open(part) or self._depth > _DEEPEST:
            return
        self._depth += 1
        if not part.varies and aim.swing is not None:
            aim = Aim(aim.swing, signless=aim.signless)
        if part.op == PARAMETER:
            value = self._scatter(1.0) * self._signs(0.6) if aim.level is None else aim.level
            free = aim.signless or aim.level is None
            self._set(part.value, np.where(self._conventional & free, np.abs(value), value))
        elif part.op in ("add", "sub"):
            self._sum(_flattened(part, "add", "sub"), aim)
        elif part.op in ("mul", "div"):
            self._product(_flattened(part, "mul", "div"), aim)
        elif part.op == "pow":
            self._power(part.args[0], part.args[1], aim)
        else:
            self._function(part, aim)
        self._depth -= 1

    def _function(self, call: Node, aim: Aim) -> None:
        inner = call.args[0]
        if call.op in _FADING_WAVES or call.op in _ONE_SIDED:
            *orders, inner = call.args
            for order in orders:
                self._settle(order, Aim(self._scatter(0.7)))
        if call.op == "neg":
            self._settle(inner, aim.times(-1.0))
        elif call.op == "abs":
            self._settle(inner, aim._replace(apart=False))
        elif call.op == "where":
            for arg, own in zip(call.args, (Aim(), aim, aim), strict=True):
                self._settle(arg, own)
        elif call.op in _MEETINGS:
            self._sum(_flattened(node("sub", *call.args), "add", "sub"), Aim(), meeting=True)
        elif call.op in _WAVES:
            turn, outer, self._modulating = self._angle(inner), self._modulating, True
            self._settle(inner, turn)
            self._modulating = outer
        elif call.op in _FADING_WAVES:
            swing, seen = self._unit_swing(), self._angle(inner).swing
            swing = swing if seen is None else np.where(self._chance(0.5), swing, seen)
            self._settle(inner, Aim(np.zeros(self._count), swing, signless=True))
        elif call.op == "mod" and inner.varies:
            self._sawtooth(*call.args)
        elif call.op in _ONE_SIDED:
            level = None
            if aim.level is not None and call.op == "sqrt":
                level = np.square(aim.level if aim.swing is None else aim.swing)
            elif not inner.varies and aim.level is not None and call.op.startswith("log"):
                level = np.exp(aim.level / KERNELS[call.op](np.e))
            elif not inner.varies or inner.op not in ("add", "sub"):
                level = self._scatter(0.7)
            self._settle(inner, Aim(level, apart=True))
        elif call.op == "exp" and aim.level is not None and aim.swing is None:
            level = np.log(np.abs(aim.level))
            self._settle(
                inner, Aim(level, self._unit_swing(), signless=True) if inner.varies else Aim(level)
            )
        else:
            for arg in call.args:
                self._settle(arg, Aim(np.zeros(self._count), self._unit_swing(), signless=True))

    def _unit_swing(self) -> Floats:
        return self._scatter(0.9) * self._signs(0.5) * np.where(self._chance(0.1), 0.1, 1.0)

    def _angle(self, angle: Node) -> Aim:
        """The argument of a wave: mostly at a frequency that the data show."""
        swing = self._scatter(0.8) * 1.5
        names = leaves([angle], VARIABLE)
        for name in names[:1]:
            x = self._summary.variables[name][self._rows]
            distance = x[PROBE] - x[ANCHOR]
            swing *= np.sign(distance)
            peaks = self._summary.frequencies(name)
            if self._modulating:  # Its frequency is the spacing of the outer wave's sidebands.
                gaps = np.abs(peaks[:5, None] - peaks[:5])
                peaks = gaps[np.tril_indices(len(gaps), -1)]
            if len(peaks):
                rank = (len(peaks) * self._random.random(self._count) ** 2.5).astype(np.intp)
                # A start must keep within a fraction of a cycle over the whole record.
                seen = peaks[rank] + self._random.normal(0, 0.3, self._count) / (x[LAST] - x[FIRST])
                harmonic = self._random.choice([1, 2, 3], self._count, p=_HARMONICS)
                swing = np.where(self._chance(0.75), seen * distance / harmonic, swing)
        phase = self._random.uniform(-np.pi, np.pi, self._count)
        if not names:
            return Aim(phase)
        # A complex wave may turn either way.
        return Aim(phase, swing * self._signs(0.7), signless=True)

    def _sawtooth(self, inner: Node, period: Node) -> None:
        turn = self._angle(inner)
        if not self._open(period):
            self._settle(inner, turn.times(self._value(period)[PROBE] / (2 * np.pi)))
            return
        self._settle(inner, Aim())
        change = self._value(inner)[PROBE] - self._value(inner)[ANCHOR]
        self._settle(period, Aim(np.abs(2 * np.pi * change / np.asarray(turn.swing))))

    def _power(self, base: Node, exponent: Node, aim: Aim) -> None:
        if exponent.varies:
            swing = self._unit_swing()
            if self._open(base):
                self._settle(exponent, Aim(np.zeros(self._count), self._unit_swing()))
                change = self._value(exponent)[PROBE] - self._value(exponent)[ANCHOR]
                self._settle(base, Aim(np.exp(swing / change), apart=True))
            else:
                logarithm = np.log(self._value(base)[PROBE])
                start = np.zeros(self._count) if aim.level is None else np.log(np.abs(aim.level))
                self._settle(exponent, Aim(start, swing).times(1 / logarithm))
            return
        self._settle(exponent, Aim(1.2 * self._scatter(0.8) * self._signs(0.5), signless=True))
        order = self._value(exponent)[PROBE]
        whole = not exponent.parameters and order[0] % 1 == 0
        size = aim.level if aim.swing is None else aim.swing
        level = None if size is None else np.abs(size) ** (1 / order)
        if level is not None and whole and base.varies and not aim.apart:
            self._settle(base, Aim(np.zeros(self._count), level * self._direction()))
        else:
            self._settle(
                base,
                Aim(level, apart=not whole or aim.apart or order[0] < 0),
            )

    def _product(self, factors: Sequence[tuple[Node, int]], aim: Aim) -> None:
        """One factor makes up the size that is wanted, and the others take their natural form."""
        pending = [each for each in factors if self._open(each[0])]
        taken = {name for each, _ in pending if each.varies for name in each.parameters}

        def burden(part: Node) -> tuple[bool, ...]:
            spare = part.op == PARAMETER and part.value not in taken
            return part.varies, not self._scalable(part), not spare

        free = min(pending, key=lambda each: burden(each[0]))
        others = [each for each in factors if each is not free]
        shared = any(free[0].parameters & each.parameters for each, _ in others if each.varies)
        if shared and aim.swing is not None and not free[0].varies:
            # A rate that also stands in an offset, as in a*(a*s^2 + x), is first of all a rate.
            rest = self._joined(others)
            size = (aim.swing / (rest[PROBE] - rest[ANCHOR])) ** free[1]
            self._settle(free[0], Aim(size, apart=True, signless=aim.signless))
        for factor, power in sorted(pending, key=lambda each: not each[0].varies):
            if factor is not free[0]:
                self._settle(factor, Aim(apart=power < 0 or (aim.apart and factor.varies)))
        factor, power = free
        if aim.level is None and not factor.varies and any(each.varies for each, _ in factors):
            # A constant that scales a variable is most often there to cancel its unit.
            aim = Aim(self._scatter(1.0), signless=True)
        if aim.level is None or not self._open(factor):
            self._settle(factor, Aim(apart=power < 0 or aim.apart))
            return
        rest = self._joined(others)
        if factor.varies and power > 0:
            self._settle(factor, aim.times(1 / rest[PROBE]))
        elif aim.swing is not None and factor.varies:
            self._settle(factor, Aim(rest[PROBE] / aim.swing, apart=True))
        else:
            size = aim.level / rest[PROBE]
            if aim.swing is not None:
                size = aim.swing / (rest[PROBE] - rest[ANCHOR])
            self._settle(factor, Aim(size**power, apart=True, signless=aim.signless))

    def _joined(self, factors: Sequence[tuple[Node, int]]) -> Floats:
        product = np.ones(self._rows.shape)
        for factor, power in factors:
            product = product * self._value(factor) ** power
        return product

    def _scalable(self, part: Node) -> bool:
        """Whether it is a sum, or a root or power of one, that can be made of any size."""
        inner = part.args[0] if part.op in ("sqrt", "pow") else part
        terms = _flattened(inner, "add", "sub")
        return len(terms) > 1 and all(self._open(term) for term, _ in terms)

    def _sum(self, terms: Sequence[tuple[Node, int]], aim: Aim, meeting: bool = False) -> None:
        """Terms take their size from the aim or from one another. A constant shifts the rest."""
        varying = [each for each in terms if each[0].varies]
        constants = [each for each in terms if not each[0].varies and self._open(each[0])]
        size = aim.level if aim.swing is None else None
        for term, _ in terms:
            if not self._open(term) and (term.varies or aim.swing is None):
                size = self._value(term)[PROBE] * self._scatter(1.2 if aim.apart else 0.7)
        top = self._depth == 1 and aim.level is not None and self._summary.response is not None
        for term, sign in varying:
            if top and self._open(term):
                self._new_anchors()
                assert self._summary.response is not None
                size = self._summary.response[self._rows[PROBE]]
            if aim.swing is not None:
                first = term is varying[0][0]
                swing = (
                    aim.swing if first else aim.swing * self._scatter(1.0) * self._signs(0.5) / 2
                )
                self._settle(term, Aim(np.zeros(self._count), swing * sign, signless=aim.signless))
            elif size is None:
                self._settle(term, Aim(apart=aim.apart))
                size = self._value(term)[PROBE] * self._scatter(1.0)
            else:
                shares = self._scatter(0.5 if len(varying) > 1 else 0.1) * self._signs(0.85)
                self._settle(term, Aim(size * shares * (1 if aim.apart else sign)))
        if varying and not top and not aim.apart and len(constants) > 1:
            # A bare parameter marks the place. Other offsets are of the feature's size, not x's.
            constants.sort(key=lambda each: each[0].op == PARAMETER)
            moving = self._value(varying[0][0])
            size = np.abs(moving[PROBE] - moving[ANCHOR]) / 2
        others = [each for each in terms if each not in constants[-1:]]
        for term, _ in constants[:-1]:
            self._settle(term, Aim(None if size is None else size * self._scatter(1.0)))
        for term, sign in constants[-1:]:
            rest = sum((self._value(other) * s for other, s in others), np.zeros(self._rows.shape))
            shift = self._shift(rest, aim, top) if varying else self._lone_shift(rest, aim, meeting)
            self._settle(term, Aim(shift * sign))

    def _lone_shift(self, rest: Floats, aim: Aim, meeting: bool) -> Floats:
        if aim.level is not None and not meeting:
            return np.asarray(aim.level - rest[PROBE])
        return np.asarray(rest[PROBE] * self._scatter(1.0) * self._signs(0.7))

    def _shift(self, rest: Floats, aim: Aim, top: bool) -> Floats:
        """The constant to add to `rest`: one that cancels it somewhere, or keeps it from zero."""
        change = rest[PROBE] - rest[ANCHOR]
        if aim.swing is not None and aim.level is not None:
            blur = self._random.normal(0, np.where(self._chance(0.15), 2.0, 0.2))
            return np.asarray(aim.level - rest[ANCHOR] + blur * change)
        if top and aim.level is not None:
            return np.asarray(aim.level * self._scatter(0.5))
        inside = -rest[ANCHOR] + self._random.normal(0, 0.3, self._count) * change
        low, high = np.minimum(rest[FIRST], rest[LAST]), np.maximum(rest[FIRST], rest[LAST])
        margin = np.abs(change) * self._scatter(1.5)
        beyond = np.where(self._chance(0.75), margin - low, -margin - high)
        alike = rest[PROBE] * self._scatter(1.3)
        outside = np.where(self._chance(0.5), beyond, alike)
        return np.asarray(np.where(self._chance(0.1 if aim.apart else 0.75), inside, outside))


def _flattened(root: Node, joining: str, inverting: str) -> list[tuple[Node, int]]:
    """The terms of a sum with their signs, or the factors of a product with their powers."""
    parts: list[tuple[Node, int]] = []
    stack = [(root, 1)]
    while stack and len(parts) < 2000:
        current, sign = stack.pop()
        if current.op in (joining, inverting):
            left, right = current.args
            stack += [(right, -sign if current.op == inverting else sign), (left, sign)]
        else:
            parts.append((current, sign))
    return parts

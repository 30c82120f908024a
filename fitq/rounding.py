"""Numbers for people: an estimate shows no more digits than its standard error supports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

UNDEFINED = "–"

_ERROR_DIGITS = 2
_MOST_DIGITS = 12
_PLAIN_POWERS = range(-4, 6)


@dataclass(frozen=True)
class Rounded:
    value: str
    stderr: str
    interval: str
    """Such as '1.86 to 2.07', with ∞ for an open end."""


def figure(value: float | None, digits: int = 6) -> str:
    """A number that has no error of its own, to so many significant digits."""
    if value is None or not math.isfinite(value):
        return UNDEFINED
    return f"{value + 0.0:.{digits}g}"  # Adding zero drops the sign of -0.


def round_estimate(
    value: float | None, stderr: float | None, interval: Sequence[float | None] | None = None
) -> Rounded:
    """The error to two digits, and the value and its interval to the same decimal place."""
    style = _Style.suited_to(value, stderr)
    lower, upper = interval or (None, None)
    ends = f"{style.write(lower, '-∞')} to {style.write(upper, '∞')}"
    return Rounded(
        style.write(value),
        figure(stderr, _ERROR_DIGITS) if style.place is None else style.write(stderr),
        UNDEFINED if lower is None and upper is None else ends,
    )


@dataclass(frozen=True)
class _Style:
    place: int | None = None
    """The power of ten of the last digit, if the error sets one."""
    exponent: int = 0
    digits: int = 6
    """The significant digits, where the error sets no place."""

    @classmethod
    def suited_to(cls, value: float | None, stderr: float | None) -> "_Style":
        if value is None or stderr is None or not math.isfinite(value) or not math.isfinite(stderr):
            return cls()
        place = Decimal(f"{stderr:.{_ERROR_DIGITS - 1}e}").adjusted() - _ERROR_DIGITS + 1
        power = Decimal(repr(float(max(abs(value), stderr)))).adjusted()
        if stderr <= 0 or power - place >= _MOST_DIGITS:
            return cls(digits=_MOST_DIGITS)
        # Years and Unix times are large, but their errors are small and they read best in full.
        plain = power in _PLAIN_POWERS or (power > 0 and place <= 0)
        if not plain and stderr > abs(value):
            return cls(digits=_ERROR_DIGITS)  # One exponent for all would hide the value's own.
        return cls(place, 0 if plain else power)

    def write(self, number: float | None, undefined: str = UNDEFINED) -> str:
        if number is None or not math.isfinite(number):
            return undefined
        if self.place is None:
            return figure(number, self.digits)
        exact = Decimal(float(number))
        # Far from the error's size, the place would show a zero that is none, or endless digits.
        if number and not 0 <= exact.adjusted() - self.place <= _MOST_DIGITS:
            return figure(number, _ERROR_DIGITS)
        mantissa = exact.quantize(Decimal(1).scaleb(self.place)).scaleb(-self.exponent)
        return f"{mantissa:zf}" + (f"e{self.exponent:+03d}" if self.exponent else "")

"""The numbers of a JCAMP-DX data line, in plain digits or in the standard's packed forms.

A letter stands for a first digit and its sign: of a value (SQZ), of a difference from the value
before (DIF), or of how many times the last value or difference occurs (DUP).
"""

import math
import re
from collections.abc import Iterator
from itertools import accumulate, islice, repeat


def _digits(zero: str, positive: str, negative: str = "") -> dict[str, str]:
    digits = {letter: str(digit) for digit, letter in enumerate(positive, 1)}
    digits |= {letter: str(-digit) for digit, letter in enumerate(negative, 1)}
    return digits | dict.fromkeys(zero, "0")


_SQZ = _digits("@", "ABCDEFGHI", "abcdefghi")
_DIF = _digits("%", "JKLMNOPQR", "jklmnopqr")
_DUP = _digits("", "STUVWXYZs")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN_TOKEN = re.compile(rf"{_NUMBER}(?:[Ee][+-]?\d+)?|\?|[^\s,;]", re.ASCII)
_PACKED_TOKEN = re.compile(rf"{_NUMBER}(?:[Ee][+-]\d+)?|[@%A-Za-s]\d*\.?\d*|\?|[^\s,;]", re.ASCII)
_PACKED = re.compile(r"[@%A-DF-Za-df-s]|(?<![\d.])[Ee]|[Ee]\d*[Ee]|^\s*[-+\d.]+[Ee]\d*\s*$")
_LONGEST_COUNT = 12


class TooManyNumbers(Exception):
    pass


def is_packed(line: str) -> bool:
    """Whether a line shows the packed forms, in which an E is a digit and not an exponent."""
    return bool(_PACKED.search(line))


def plain_numbers(line: str) -> list[float]:
    """Raises ValueError for anything that is not a number."""
    return [math.nan if token == "?" else float(token) for token in _PLAIN_TOKEN.findall(line)]


def packed_numbers(line: str, most: int) -> tuple[list[float], bool]:
    """A line's numbers, and whether it ends in a difference, which the next line then checks.

    Raises ValueError, or TooManyNumbers before a repeat count makes more than `most`.
    """
    numbers: list[float] = []
    difference: float | None = None
    for token in _PACKED_TOKEN.findall(line):
        first, rest = token[0], token[1:]
        if first in _DIF or first in _DUP:
            if len(numbers) < 2:  # The first number is x.
                raise ValueError(token)
            if first in _DIF:
                difference, count = float(_DIF[first] + rest), 1
            else:
                count = int(_DUP[first] + rest[:_LONGEST_COUNT]) - 1
            if len(numbers) + count > most:
                raise TooManyNumbers
            numbers.extend(_steps(numbers[-1], difference or 0.0, count))
        else:
            difference = None
            numbers.append(math.nan if token == "?" else float(_SQZ.get(first, first) + rest))
    return numbers, difference is not None


def _steps(last: float, difference: float, count: int) -> Iterator[float]:
    return islice(accumulate(repeat(difference, count), initial=last), 1, None)

"""A column of data, checked for type at close to the speed of copying it.

NumPy alone would turn `true` and `"2.5"` into numbers, and a field for each value takes over a
second for a million. `struct.pack` refuses all but numbers and booleans as it converts, and a
boolean can only hide where the result is 0 or 1.
"""

import struct
from itertools import chain
from typing import Any

import numpy as np
from marshmallow import ValidationError, fields

from fitq.service.schemas.fields import check_text, mistyped
from fitq.solver.arrays import Array, Floats
from fitq.solver.censoring import is_censored
from fitq.solver.columns import WrittenNumbers, label_text
from fitq.solver.declaration import described

_NUMBERS: set[type] = {int, float, type(None)}
_LABELS: set[type] = {str, type(None)}
_EXACT_BELOW = 2.0**53
"""From here on a float cannot hold every whole number."""
_UNQUOTED = "a number without quotes"
# Packing pays from a few hundred values, and works in blocks that stay in the cache.
_FEW, _BLOCK = 256, 8192


class LongNumbers(list[int | float | None]):
    """A column of numbers that lose digits, and so cannot be the group."""


class Numbers(fields.Field[Floats]):
    """A list of numbers, with null for a missing one."""

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> Floats:
        if not isinstance(value, list):
            raise mistyped("a list of numbers", value)
        return _numbers(value)


class Column(fields.Field[Any]):
    """Numbers, or text (labels and times), or a list of numbers for each curve of a batch.

    Numbers may have censored values among them, such as "<0.05".
    """

    def _deserialize(self, value: Any, attr: Any, data: Any, **kwargs: Any) -> Any:
        if not isinstance(value, list):
            raise mistyped("a list", value)
        first = next((item for item in value if item is not None), None)
        try:
            if isinstance(first, list):
                return _curves(value)
            if isinstance(first, str):
                return _labels(value)
            return _with_all_digits(value, _numbers(value))
        except ValidationError:
            curves = value if isinstance(first, list) else [value]
            if not all(isinstance(curve, list) for curve in curves):
                raise
            if not any(map(is_censored, chain(*curves))):
                raise
        for number, curve in enumerate(curves):
            place = None if curve is value else number
            _check_types(curve, _NUMBERS | _LABELS, 'a number or a limit as in "<0.05"', 0, place)
            check_text("".join(cell for cell in curve if isinstance(cell, str)))
        return value


def _with_all_digits(values: list[Any], numbers: Floats) -> Floats | LongNumbers:
    """Keep the text of whole numbers that a float would round, if they recur as labels do."""
    large = [values[row] for row in np.flatnonzero(np.abs(numbers) >= _EXACT_BELOW)]
    # The parser has already rounded a whole number of more than 64 bits.
    if not any(type(value) is int or abs(value) >= 2**63 for value in large):
        return numbers
    distinct = set(values)
    if float in map(type, large) or 2 * len(distinct) > len(values):
        return LongNumbers(values)
    texts = {value: label_text(value) for value in distinct - {None}}
    return WrittenNumbers.of(numbers, np.array([texts.get(value) for value in values], object))


def _numbers(values: list[Any], curve: int | None = None) -> Floats:
    if len(values) <= _FEW:
        _check_types(values, _NUMBERS, _UNQUOTED, curve=curve)
        return np.array(values, dtype=np.float64)
    numbers = np.empty(len(values))
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        packed = _packed([block])
        if packed is None:
            _check_types(block, _NUMBERS, _UNQUOTED, start, curve)
        numbers[start : start + _BLOCK] = block if packed is None else packed[0]
    return numbers


def _packed(rows: list[list[Any]]) -> Floats | None:
    """Rows of one length that hold plain numbers only; None if any holds something else."""
    pack = struct.Struct(f"{len(rows[0])}d").pack
    try:
        content = b"".join([pack(*row) for row in rows])
    except struct.error:
        return None
    numbers = np.frombuffer(content).reshape(len(rows), -1)
    suspects = np.flatnonzero(((numbers == 0) | (numbers == 1)).any(axis=1))
    return None if any(bool in map(type, rows[index]) for index in suspects) else numbers


def _curves(rows: list[Any]) -> Floats | list[Floats]:
    """A matrix; or a list of curves of different lengths, which the solver sizes before it pads."""
    for index, row in enumerate(rows):
        if not isinstance(row, list):
            raise ValidationError(
                f"Curve {index} is {described(row)}, where the others are lists of numbers."
            )
    width = len(rows[0])
    if not width or any(len(row) != width for row in rows):
        return [_numbers(row, index) for index, row in enumerate(rows)]
    matrix, step = np.empty((len(rows), width)), max(1, _BLOCK // width)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        packed = _packed(block) if width <= _BLOCK else None
        matrix[start : start + step] = (
            [_numbers(row, index) for index, row in enumerate(block, start)]
            if packed is None
            else packed
        )
    return matrix


def _labels(values: list[Any]) -> Array:
    if not _LABELS.issuperset(map(type, values)):
        # Text among numbers is nearly always the slip, even where it comes first.
        mostly_text = sum(type(item) is str for item in values) * 2 > len(values)
        if not mostly_text:
            _check_types(values, _NUMBERS, _UNQUOTED)
        _check_types(values, _LABELS, "text, as in the rest of the column")
    check_text("".join(filter(None, values)))
    return np.array(values, dtype=object)


def _check_types(
    values: list[Any], allowed: set[type], mend: str, start: int = 0, curve: int | None = None
) -> None:
    if allowed.issuperset(map(type, values)):
        return
    index = next(index for index, item in enumerate(values) if type(item) not in allowed)
    place = f"Row {start + index + 1}" + ("" if curve is None else f" of curve {curve}")
    raise ValidationError(
        f"{place} is {described(values[index])}. Write {mend}, or null for a missing value."
    )

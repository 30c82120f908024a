"""Read the spectra of a JCAMP-DX file: its blocks, its NTUPLES pages and their factors.

In the packed forms, a letter stands for a first digit and its sign: of a value (SQZ), of a
difference from the value before (DIF), or of how often the last value or difference occurs (DUP).

The `jcamp` package is not used because it only prints a failed check, passes over damaged lines,
reads no NTUPLES, and allocates whatever a file declares.
"""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, islice, repeat

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.tables.errors import TableTooLarge, choices_of, too_many_values
from fitq.tables.formats.text import lines_in

_START = re.compile(r"\s*(\$\$.*\s*)*##\s*(TITLE|JCAMP.?DX)\s*=", re.IGNORECASE)
_DATA_LABELS = ("XYDATA", "XYPOINTS", "PEAKTABLE", "DATATABLE")
_EVEN = re.compile(r"\((\w+)\+\+\((\w+)\.\.\2\)\)")
_LISTED = re.compile(r"\(([A-Z]{2,4})(?:\.\.\1)?\)")
_LISTS = {"FIRST": "FIRST{}", "LAST": "LAST{}", "FACTOR": "{}FACTOR", "UNITS": "{}UNITS"}
"""An NTUPLES block lists for all its variables what a simple block gives one label each."""
_NAMES = {"R": "y", "I": "y_imag", "W": "width"}
_LABELS = re.compile(r"TITLE|PAGE|SYMBOL|VARDIM|NPOINTS|DELTAX|(FIRST|LAST).?|.?(FACTOR|UNITS)")
_MOST_SPECTRA = 5000
_SNIFFED = 1000

_DIGITS = [*map(str, range(10)), *map(str, range(-1, -10, -1))]
_SQZ = dict(zip("@ABCDEFGHIabcdefghi", _DIGITS, strict=True))
_DIF = dict(zip("%JKLMNOPQRjklmnopqr", _DIGITS, strict=True))
_DUP = dict(zip("STUVWXYZs", _DIGITS[1:10], strict=True))
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN_TOKEN = re.compile(rf"{_NUMBER}(?:[Ee][+-]?\d+)?|\?|[^\s,;]", re.ASCII)
_PACKED_TOKEN = re.compile(rf"{_NUMBER}(?:[Ee][+-]\d+)?|[@%A-Za-s]\d*\.?\d*|\?|[^\s,;]", re.ASCII)
_PACKED = re.compile(r"[@%A-DF-Za-df-s]|(?<![\d.])[Ee]|[Ee]\d*[Ee]|^\s*[-+\d.]+[Ee]\d*\s*$")
"""Shows the packed forms, in which an E is a digit and not an exponent."""
_LONGEST_COUNT = 12
_COMMA = re.compile(r"(?<=\d),(?=\d)")
_NO_DECIMAL_COMMA = re.compile(r"\.|,\d+,\d")


class _TooManyNumbers(Exception):
    """The data unpack to more than the limit on cells leaves room for."""


@dataclass(frozen=True)
class Spectrum:
    """One block or page, with the line on which each of its points stands."""

    title: str
    first_line: int
    last_line: int
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    units: dict[str, str]


@dataclass
class _Data:
    """A data label with the lines under it, and the labels that were in force."""

    line: int
    form: str
    labels: dict[str, str]
    rows: list[tuple[int, str]] = field(default_factory=list)

    @property
    def is_packed(self) -> bool:
        return any(_PACKED.search(text) for _, text in self.rows)


def read_spectra(pieces: Iterator[str], decimal: str | None, max_values: int) -> list[Spectrum]:
    """The spectra in a file's text; none if it is not JCAMP-DX."""
    if not _START.match((start := next(pieces, ""))[:_SNIFFED]):
        return []
    spectra: list[Spectrum] = []
    room = max_values
    for data in _data_in(lines_in(chain([start], pieces))):
        try:
            spectrum = _under_either_mark(data, decimal, room)
        except _TooManyNumbers:
            raise too_many_values(max_values) from None
        room -= len(spectrum.lines) * len(spectrum.columns)
        if room < 0:
            raise too_many_values(max_values)
        if len(spectra) == _MOST_SPECTRA:
            raise TableTooLarge("file", f"The file has over {_MOST_SPECTRA:,} spectra. Split it.")
        if spectra and _completes(spectra[-1], spectrum):
            real = spectra.pop()
            columns, units = real.columns | spectrum.columns, real.units | spectrum.units
            spectrum = replace(real, last_line=spectrum.last_line, columns=columns, units=units)
        spectra += [spectrum] if len(spectrum.lines) else []
    return spectra


def _completes(real: Spectrum, page: Spectrum) -> bool:
    """Whether a page is the imaginary part of the one before."""
    parts = (list(real.columns), list(page.columns)) == (["x", "y"], ["x", "y_imag"])
    return parts and np.array_equal(real.columns["x"], page.columns["x"])


def _data_in(lines: Iterable[str]) -> Iterator[_Data]:
    labels: dict[str, str] = {}
    data = None
    for number, line in enumerate(lines, 1):
        text = line.partition("$$")[0].strip()
        if not text.startswith("##"):
            if data and text:
                data.rows.append((number, text))
            continue
        if data and data.rows:
            yield data
        name, _, value = text[2:].partition("=")
        label, data = re.sub(r"[\s/_-]", "", name).upper(), None
        if label == "TITLE":
            labels = {}
        if label in _DATA_LABELS:
            data = _Data(number, "".join(value.upper().split()), _spelt_out(labels))
        elif _LABELS.fullmatch(label):
            labels[label] = value.strip()[:1000]
    if data and data.rows:
        yield data


def _spelt_out(labels: dict[str, str]) -> dict[str, str]:
    """The labels, with each list of an NTUPLES block also as a label for each variable."""
    symbols = [symbol.strip().upper() for symbol in labels.get("SYMBOL", "").split(",")]
    spelt = {
        form.format(symbol): value.strip()
        for label, form in (_LISTS | {"VARDIM": "{}DIM"}).items()
        for symbol, value in zip(symbols, labels.get(label, "").split(","), strict=False)
        if value.strip()
    }
    return spelt | labels


def _under_either_mark(data: _Data, decimal: str | None, room: int) -> Spectrum:
    """Read data whose commas part numbers, as the standard has it, or else are decimal marks.

    The reading that passes the file's checks is taken.
    """
    text = "\n".join(row for _, row in data.rows)
    if decimal == "." or not _COMMA.search(text) or _NO_DECIMAL_COMMA.search(text):
        return _spectrum(data, room)
    pointed = replace(data, rows=[(line, _COMMA.sub(".", row)) for line, row in data.rows])
    spectra, faults = [], []
    for reading in (pointed,) if decimal else (pointed, data):
        try:
            spectra.append(_spectrum(reading, room))
        except InputError as fault:
            faults.append(fault)
    if len(spectra) == 2:
        raise InputError(
            "file.decimal",
            f"Below line {data.line}, the commas could be decimal marks or could part numbers. "
            "Set the option decimal to comma for the first, or point for the second.",
            choices=choices_of("decimal", {"comma": "Decimal marks", "point": "Separators"}),
        )
    if not spectra:
        raise faults[0]
    return spectra[0]


def _spectrum(data: _Data, room: int) -> Spectrum:
    if even := _EVEN.match(data.form):
        symbols = list(even.groups())
        y, lines, abscissae = _ordinates(data, room // 2)
        x = _checked_x(data, symbols[0], abscissae, lines)
        values = [x, y * _factor(data, symbols[1])]
    elif listed := _LISTED.match(data.form):
        symbols = list(listed[1])
        table, lines = _points(data, len(symbols), room)
        _check_count(data, len(table), "NPOINTS")
        values = [table[:, at] * _factor(data, symbol) for at, symbol in enumerate(symbols)]
    else:
        raise InputError(
            "file",
            f"Line {data.line} has JCAMP-DX data in the form {quoted(data.form)}. "
            "Export it as (X++(Y..Y)), as (XY..XY) or as CSV.",
        )
    names = ["x", *(_NAMES.get(symbol, symbol.lower()) for symbol in symbols[1:])]
    units = {n: data.labels.get(f"{s}UNITS", "") for n, s in zip(names, symbols, strict=True)}
    title = ", ".join(filter(None, (data.labels.get(label) for label in ("TITLE", "PAGE"))))
    columns = dict(zip(names, values, strict=True))
    return Spectrum(title, data.line, data.rows[-1][0], columns, lines, units)


def _points(data: _Data, width: int, room: int) -> tuple[Floats, NDArray[np.int64]]:
    numbers, lines = array("d"), array("q")
    for line, text in data.rows:
        try:
            own = _plain_numbers(text.replace("(", " ").replace(")", " "))
        except ValueError:
            raise _damaged(line, "holds something other than numbers") from None
        if len(own) % width:
            raise _damaged(line, f"has {len(own)} numbers, but each point has {width}")
        numbers.extend(own)
        lines.extend([line] * (len(own) // width))
        if len(numbers) > room:
            raise _TooManyNumbers
    return np.array(numbers).reshape(-1, width), np.array(lines)


def _ordinates(data: _Data, room: int) -> tuple[Floats, NDArray[np.int64], dict[int, float]]:
    """The y values, their lines, and by index the x with which each line starts."""
    packed = data.is_packed
    values, lines, abscissae = array("d"), array("q"), {}
    repeats = False
    for line, text in data.rows:
        checked = repeats
        try:
            most = room - len(values) + 2
            numbers, repeats = (
                _packed_numbers(text, most) if packed else (_plain_numbers(text), False)
            )
            x, *own = numbers
        except ValueError:
            raise _damaged(line, "holds something other than numbers") from None
        # Some programs end with a line that has a 0 where the check should be.
        excused = not own or (own == [0] and line == data.rows[-1][0])
        if checked and not excused and not math.isclose(own[0], values[-1], abs_tol=1e-9):
            raise _damaged(line, "does not start with the value that ends the line before")
        abscissae[len(values) - checked] = x
        values.extend(own[checked:])
        lines.extend([line] * len(own[checked:]))
        if len(values) > room:
            raise _TooManyNumbers
    if not values:
        raise _damaged(data.line, "has no points below it")
    return np.array(values), np.array(lines), abscissae


def _even_x(data: _Data, symbol: str, count: int, abscissae: dict[int, float]) -> Floats:
    """Evenly spaced x: from the labels if they give it, since the lines round it."""
    counted = _check_count(data, count, "NPOINTS") or _check_count(data, count, f"{symbol}DIM")
    first, last, step = (_number(data, n) for n in (f"FIRST{symbol}", f"LAST{symbol}", "DELTAX"))
    if first is not None and last is not None and (counted or not step):
        return np.linspace(first, last, count)
    (start, x0), *_, (end, x1) = *abscissae.items(), next(reversed(abscissae.items()))
    factor = _factor(data, symbol)
    if not step and end == start:
        raise _damaged(data.line, "has no FIRSTX and LASTX, or DELTAX, above it")
    direction = x1 - x0 or step or 0
    step = math.copysign(step, direction) if step else (x1 - x0) * factor / (end - start)
    return (x0 * factor if first is None else first) + step * np.arange(count, dtype=np.float64)


def _checked_x(
    data: _Data, symbol: str, abscissae: dict[int, float], lines: NDArray[np.int64]
) -> Floats:
    """Even x, if each line starts where they say; or else the lines' own, if each has one point."""
    even, factor = _even_x(data, symbol, len(lines), abscissae), _factor(data, symbol)
    starts = [index for index in abscissae if index < len(even)]
    written = np.array([abscissae[index] for index in starts])
    last_digit = next((10.0**-n for n in range(15) if (written.round(n) == written).all()), 1e-15)
    single = len(starts) == len(even)
    # Programs differ on whether a packed line's x is that of its check or of its first new point.
    steps = 1.6 if data.is_packed else 0.6
    leeway = 0 if single else steps * np.ptp(even) / (len(even) - 1)
    rounding = last_digit * (0.501 if single else 1)
    # Some leave the factor off these x.
    off = [
        np.abs(written * by - even[starts]) > max(leeway, rounding * abs(by)) for by in (factor, 1)
    ]
    if not all(map(np.any, off)):
        return even
    if single:
        return np.asarray(written * factor)
    index = starts[off[0].argmax()]
    found = f"starts at x = {abscissae[index] * factor:g}, but even steps reach {even[index]:g}"
    raise _damaged(int(lines[index]), f"{found}: a line is missing, or the steps are uneven")


def _check_count(data: _Data, count: int, label: str) -> bool:
    """Whether the file says how many points there are, which must then be so."""
    declared = _number(data, label)
    if declared is not None and declared != count:
        raise _damaged(
            data.line, f"has {count:,} points below it, but {declared:,.0f} are declared"
        )
    return declared is not None


def _factor(data: _Data, symbol: str) -> float:
    return _number(data, f"{symbol}FACTOR") or 1.0


def _number(data: _Data, label: str) -> float | None:
    text = data.labels.get(label)
    try:
        number = float(text.split()[0].replace(",", ".")) if text else None
    except ValueError:
        number = math.nan
    if number is not None and not math.isfinite(number):
        raise _damaged(data.line, f"has {quoted(text or '')} above it for {label}")
    return number


def _damaged(line: int, fault: str) -> InputError:
    return InputError("file", f"Line {line} {fault}. Export the JCAMP-DX file again.")


def _plain_numbers(line: str) -> list[float]:
    """The numbers of a line in plain digits. Raises ValueError for anything else."""
    return [math.nan if token == "?" else float(token) for token in _PLAIN_TOKEN.findall(line)]


def _packed_numbers(line: str, most: int) -> tuple[list[float], bool]:
    """A line's numbers, and whether it ends in a difference, which the next line then checks.

    Raises ValueError, or _TooManyNumbers before a repeat count makes more than `most`.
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
                raise _TooManyNumbers
            steps = repeat(difference or 0.0, count)
            numbers.extend(islice(accumulate(steps, initial=numbers[-1]), 1, None))
        else:
            difference = None
            numbers.append(math.nan if token == "?" else float(_SQZ.get(first, first) + rest))
    return numbers, difference is not None

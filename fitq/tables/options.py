"""The options that settle what a file leaves ambiguous."""

import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from fitq.solver.errors import InputError
from fitq.solver.naming import quoted

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
CLOCKS = ("hours", "minutes")
HIDDEN_ROWS = ("read", "skip")

# Python calls these text encodings, but no file is saved in them, and they can produce lone
# surrogates or take quadratic time.
_NOT_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is None is detected."""

    delimiter: str | None = None
    """A name in DELIMITERS, or the character itself."""
    decimal: str | None = None
    """A name in DECIMALS, or the character itself."""
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    """A sheet's name, or its position counted from 1."""
    header_line: int | None = None
    """The line that names the columns, counted from 1; 0 if none does."""
    table: int | None = None
    """Which of the file's tables, counted from 1."""
    last_line: int | None = None
    """The last line to read, counted from 1."""
    transpose: bool | None = None
    """Whether each variable has a row instead of a column."""
    clock: str | None = None
    """One of CLOCKS: what the first part of a time such as 12:30 counts."""
    hidden: str | None = None
    """One of HIDDEN_ROWS: what to do with the rows that a workbook hides, as a filter does."""

    def __post_init__(self) -> None:
        _check_choice("delimiter", self.delimiter_mark, DELIMITERS.values(), DELIMITERS)
        _check_choice("decimal", self.decimal_mark, DECIMALS.values(), DECIMALS)
        _check_choice("date_order", self.date_order, DATE_ORDERS, DATE_ORDERS)
        _check_choice("clock", self.clock, CLOCKS, CLOCKS)
        _check_choice("hidden", self.hidden, HIDDEN_ROWS, HIDDEN_ROWS)
        if self.encoding is not None and not is_charset(self.encoding):
            raise InputError(
                "file.encoding",
                f"{quoted(self.encoding)} is not a known encoding. "
                "Give one such as utf-8, utf-16, windows-1252 or shift_jis.",
            )
        _check_count("header_line", self.header_line, 0, "lines from 1; 0 means there is no header")
        _check_count("table", self.table, 1, "tables from 1")
        _check_count("last_line", self.last_line, 1, "lines from 1")
        if self.last_line is not None and self.last_line <= (self.header_line or 0):
            raise InputError("file.last_line", "last_line must be below header_line.")
        if self.transpose not in (None, True, False):
            raise InputError("file.transpose", "transpose must be true or false.")

    def updated(self, choices: Mapping[str, Any]) -> "ReadOptions":
        """These options with some changed, by name."""
        known = [option.name for option in fields(self)]
        if unknown := [name for name in choices if name not in known]:
            raise InputError(
                f"file.{unknown[0]}",
                f"There is no option {quoted(unknown[0])}. The options are {', '.join(known)}.",
            )
        return replace(self, **choices)

    @property
    def delimiter_mark(self) -> str | None:
        if self.delimiter is None:
            return None
        return DELIMITERS.get(self.delimiter, self.delimiter.replace("\\t", "\t"))

    @property
    def decimal_mark(self) -> str | None:
        return None if self.decimal is None else DECIMALS.get(self.decimal, self.decimal)


def _check_choice(
    option: str, value: str | None, allowed: Collection[str], names: Collection[str]
) -> None:
    if value is not None and value not in allowed:
        raise InputError(
            f"file.{option}",
            f"{option} must be one of {', '.join(names)}, not {quoted(str(value))}.",
        )


def _check_count(option: str, value: int | None, least: int, counted: str) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and value >= least):
        raise InputError(f"file.{option}", f"{option} is a whole number that counts {counted}.")


def is_charset(name: str) -> bool:
    try:
        "".encode(name)  # Unlike lookup, this refuses codecs such as zlib and rot13.
        return codecs.lookup(name).name not in _NOT_CHARSETS
    except (LookupError, ValueError):
        return False

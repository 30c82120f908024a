"""The form's texts as the fields of a request."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from typing import Any

from fitq.tables import ReadOptions
from service.dashboard.form.entries import Entries
from solver.errors import InputError
from solver.naming import quoted

CHOICES = {
    "method": "Method",
    "weighting": "Weighting",
    "loss": "Loss",
    "intervals": "Intervals",
}
"""The options that the form offers as lists, with their labels."""
_NUMBERS = ("confidence", "max_iterations", "time_limit")
READING_CONTROLS = {f"file.{option.name}" for option in fields(ReadOptions)}
OPTION_CONTROLS = {f"options.{name}" for name in (*CHOICES, *_NUMBERS, "absolute_sigma")}
_LONGEST_NAME = 200


def reading_of(entries: Entries) -> dict[str, Any]:
    """How to read the table. Raises InputError, as do the other functions here."""
    given: dict[str, Any] = {
        option.name: text
        for option in fields(ReadOptions)
        if (text := entries.text(f"file.{option.name}"))
    }
    if "header_line" in given:
        given["header_line"] = _number(entries, "file.header_line")
        if not isinstance(given["header_line"], int):
            raise InputError("file.header_line", "Give the number of a line, or 0 for no header.")
    if entries.upload is None:
        # Pasted text arrives as UTF-8, whatever was set for a file that was tried before it.
        given.pop("encoding", None)
        given.pop("sheet", None)
    return given


def parameters_of(entries: Entries, names: Iterable[str], grouped: bool) -> dict[str, Any]:
    flags = ("fixed", "per_group") if grouped else ("fixed",)
    found = {}
    for name in names:
        prefix = f"parameters.{name}."
        given = _numbers(entries, prefix, ("initial", "min", "max"))
        given |= {flag: True for flag in flags if entries.text(prefix + flag)}
        if given:
            found[name] = given
    return found


def derived_of(entries: Entries) -> dict[str, str]:
    derived = {}
    for line in entries.lines("derived"):
        name, sign, expression = (part.strip() for part in line.partition("="))
        if not (name and sign and expression):
            raise InputError("derived", f"Write {quoted(line)} as: name = expression.")
        if name in derived:
            raise InputError("derived", f"{quoted(name)} is defined twice.")
        derived[name] = expression
    return derived


def options_of(entries: Entries) -> dict[str, Any]:
    options = {name: text for name in CHOICES if (text := entries.text(f"options.{name}"))}
    absolute = {"absolute_sigma": True} if entries.text("options.absolute_sigma") else {}
    return options | absolute | _numbers(entries, "options.", _NUMBERS)


def labels_of(entries: Entries) -> dict[str, Any]:
    return {
        "name": entries.text("name") or entries.file_name[:_LONGEST_NAME] or None,
        "tags": [tag.strip() for tag in entries.text("tags").split(",") if tag.strip()],
    }


def _numbers(entries: Entries, prefix: str, names: Iterable[str]) -> dict[str, Any]:
    return {name: _number(entries, prefix + name) for name in names if entries.text(prefix + name)}


def _number(entries: Entries, name: str) -> float:
    text = entries.text(name).replace("−", "-")
    with suppress(ValueError):
        number = float(text)
        if abs(number) < 2**53 and number.is_integer():
            return int(number)
        if abs(number) < float("inf"):
            return number
    advice = "Write decimals with a point." if "," in text else "Write it as 0.25 or 1e-6."
    raise InputError(name, f"{quoted(text)} is not a number. {advice}")

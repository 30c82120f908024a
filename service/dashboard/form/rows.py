"""The rows to fit: a range of x, a condition, and single rows to leave out."""

import json
import re
from collections.abc import Mapping
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.solver.naming import quoted

CONTROLS = ("select.from", "select.to", "select.where", "select.exclude")
_MOST_LEFT_OUT = 100_000
_SPAN = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_CELL = re.compile(r'\b([0-9]{1,9}) in ("(?:[^"\\\0-\x1f]|\\["\\nrt])*")')
"""One replicate or curve in one row, such as 5 in "rep 2"."""
_NUMBER = r"-?[0-9.]+(?:e[-+]?[0-9]+)?"


def selection_of(entries: Entries, faults: Faults, column: str) -> dict[str, Any]:
    """Make a request's `select`. The range applies to `column`, written as in a condition."""
    low, high = (faults.number(entries, f"select.{end}") for end in ("from", "to"))
    if low is not None and high is not None and low > high:
        faults.note("select.to", "The range must not end before it starts.")
    where = entries.text("select.where")
    if low is not None or high is not None:
        span = " <= ".join(str(part) for part in (low, column, high) if part is not None)
        where = f"{span} and ({where})" if where else span
    listed, cells = entries.text("select.exclude"), dict[str, list[int]]()
    for row, name in _CELL.findall(listed):
        cells.setdefault(json.loads(name), []).append(int(row))
    given = {"where": where, "exclude": _rows(_CELL.sub("", listed), faults), "cells": cells}
    return {name: part for name, part in given.items() if part}


def _rows(text: str, faults: Faults) -> list[int]:
    """Read the rows that text such as `3, 7, 10-12` names."""
    rows: set[int] = set()
    named = 0
    text = re.sub(r" ?(?:[-–]|to) ?", "-", " ".join(text.split()))
    for part in re.findall(r"[^\s,;]+", text):
        found = _SPAN.fullmatch(part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span:
            faults.note("select.exclude", f"{quoted(part)} is no row. Write them as: 3, 7, 10-12.")
            return []
        if (named := named + len(span)) > _MOST_LEFT_OUT:
            faults.note("select.exclude", "These are too many to list. Use a range or a condition.")
            return []
        rows.update(span)
    return sorted(rows)


def left_out_text(select: Mapping[str, Any]) -> str:
    cells = (
        f"{row} in {json.dumps(name, ensure_ascii=False)}"
        for name, rows in select.get("cells", {}).items()
        for row in rows
    )
    return ", ".join([*map(str, select.get("exclude", ())), *cells])


def texts_of(select: Mapping[str, Any], column: str) -> dict[str, str]:
    """Give the entries from which `selection_of` makes this selection again."""
    where = select.get("where", "")
    texts = {"select.where": where, "select.exclude": left_out_text(select)}
    span = rf"(?:({_NUMBER}) <= )?{re.escape(column)}(?: <= ({_NUMBER}))?(?: and \((.*)\))?"
    found = re.fullmatch(span, where)
    if found and (found[1] or found[2]) and _is_balanced(found[3] or ""):
        ranged = texts | dict(zip(CONTROLS, (part or "" for part in found.groups()), strict=False))
        if selection_of(Entries(ranged), Faults(), column).get("where") == where:
            return ranged
    return texts


def _is_balanced(text: str) -> bool:
    """Tell whether no bracket closes before it opens, as one does in `a) or (b`."""
    depth = 0
    for mark in text:
        depth += (mark == "(") - (mark == ")")
        if depth < 0:
            return False
    return True

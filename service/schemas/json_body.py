"""Parsing the JSON that a user sent, in bounded memory and with refusals that name the cause."""

import codecs
import re
from typing import Any

import numpy as np
import orjson

from fitq.service.schemas.refusal import Malformed, TooLarge
from fitq.solver.limits import Limits

# Room for the parts of a request that are not its data. Shorter texts are not counted.
_ALLOWANCE = 50_000
# A curve of a batch may bring a list or a named column for each of x, y and sigma, and a label.
_CONTAINERS_PER_CURVE = 4
_BLOCK = 1 << 18
_PUNCTUATION = b",[{:"
_ALL_ELSE = bytes(set(range(256)) - set(_PUNCTUATION + b'"'))
_NOT_FINITE = re.compile(r"[-+]?(nan|inf)", re.IGNORECASE)


def decode_json(text: bytes, limits: Limits, what: str = "The body") -> Any:
    """Parse what a user sent. Raises Malformed, or TooLarge before any value has been built."""
    if len(text) > _ALLOWANCE:
        _check_size(text, limits, what)
    try:
        return orjson.loads(text.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        if "memory" in error.msg:
            raise MemoryError(error.msg) from None
        raise Malformed(_explain(error, text, what)) from None


def _check_size(text: bytes, limits: Limits, what: str) -> None:
    """Count by punctuation, since `0,` or `[],` grows tenfold or more once it is parsed."""
    most_containers = limits.curves * _CONTAINERS_PER_CURVE + _ALLOWANCE
    most_values = limits.values + most_containers

    def too_many(counts: list[int]) -> str | None:
        commas, lists, objects, names = counts
        if commas > most_values:
            return f"more than the limit of {limits.values:,} values"
        if max(lists + objects, names) > most_containers:
            return f"more lists or names than the limit of {limits.curves:,} curves could need"
        return None

    # Labels and times hold punctuation too, but telling it apart is slower and seldom matters.
    rough = [text.count(mark) for mark in _PUNCTUATION]
    if too_many(rough) and (excess := too_many(_count_outside_strings(text))):
        raise TooLarge(f"{what} holds {excess}. Split the data over several jobs.")


def _count_outside_strings(text: bytes) -> list[int]:
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    codes = np.frombuffer(unescaped.translate(None, _ALL_ELSE), np.uint8)
    counts, inside = [0] * len(_PUNCTUATION), False
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK]
        in_string = np.logical_xor.accumulate(block == ord('"')) ^ inside
        inside = bool(in_string[-1])
        for index, mark in enumerate(_PUNCTUATION):
            counts[index] += int(np.count_nonzero((block == mark) & ~in_string))
    return counts


def _explain(error: orjson.JSONDecodeError, text: bytes, what: str) -> str:
    if not text.strip():
        return f"{what} is empty. Send a JSON object."
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return f"{what} is in UTF-16, and JSON must be in UTF-8. Save it as UTF-8."
    if "UTF-8" in error.msg:
        return f"{what} is not valid UTF-8, which JSON must be. Save it as UTF-8."
    if "depth" in error.msg or "recursion" in error.msg:
        return f"{what} is nested too deeply. No request needs more than four levels."
    place = f"line {error.lineno}, column {error.colno}"
    if _NOT_FINITE.match(error.doc, error.pos) or _NOT_FINITE.match(error.doc, error.pos - 1):
        return (
            f"{what} has NaN or Infinity at {place}, and JSON has no such numbers. "
            "Write null for a missing value or an open bound."
        )
    near = error.doc[max(0, error.pos - 20) : error.pos + 20]
    return f"{what} is not valid JSON: {error.msg} at {place}, near {near!r}."

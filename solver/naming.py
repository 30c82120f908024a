"""Names and rows as they appear in messages."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitq.solver.arrays import Indices

_LONGEST_QUOTE = 60
_MOST_LISTED = 10


def quoted(text: object) -> str:
    """A user's text, shortened and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or nothing when none is near."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:200].casefold(), folded, n=1)
    return f"Did you mean {quoted(folded[nearest[0]])}?" if nearest else ""


def listed(items: Sequence[object], total: int | None = None) -> str:
    """`a, b and c`, cut short when there are many."""
    total = len(items) if total is None else total
    words = [str(item) for item in items[:_MOST_LISTED]]
    if total > len(words):
        words.append(f"{total - len(words):,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def choices(name: str, known: Iterable[str], noun: str) -> str:
    """A sentence offering the nearest known name, or else all of them."""
    known = list(known)
    if not known:
        return f"There are no {noun}."
    return suggest(name, known) or f"The {noun} are {listed([quoted(each) for each in known])}."


def rows_phrase(rows: "Indices") -> str:
    """`row 3` or `rows 3 and 7`, counting from 1."""
    numbers = (rows[:_MOST_LISTED] + 1).tolist()
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(numbers, len(rows))}"


def words_of(name: str) -> list[str]:
    """Split a column's name into its words, in lower case: `logDose_2` has log and dose."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())

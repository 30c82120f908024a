"""The lines of a comparison. Each keeps its own entries while lines are edited, added or moved."""

from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import count

import orjson

from fitq.service.dashboard.form.entries import Entries

_MOST_LINES = 101
"""One more than a comparison takes, so that too many are refused and not cut short."""


@dataclass(frozen=True)
class Line:
    key: int
    text: str

    @property
    def prefix(self) -> str:
        """How the names of its controls begin."""
        return f"members.{self.key}"


def lines_of(entries: Entries) -> list[Line]:
    """The form carries its lines as they last were, and each line takes the key of its like."""
    texts, before = entries.lines("models")[:_MOST_LINES], _carried(entries)
    keys: dict[int, int] = {}
    for at, text in enumerate(texts):
        same = (line.key for line in before if line.text == text and line.key not in keys.values())
        if (key := next(same, None)) is not None:
            keys[at] = key
    edits = SequenceMatcher(None, [line.text for line in before], texts, autojunk=False)
    for _, start, stop, first, last in edits.get_opcodes():
        spare = (line.key for line in before[start:stop] if line.key not in keys.values())
        keys |= zip([at for at in range(first, last) if at not in keys], list(spare), strict=False)
    taken = {name.split(".")[1] for name in entries.texts if name.startswith("members.")}
    taken |= {str(line.key) for line in before}
    fresh = (key for key in count() if str(key) not in taken) if before else count()
    return [Line(keys[at] if at in keys else next(fresh), text) for at, text in enumerate(texts)]


def carried_text(lines: list[Line]) -> str:
    return orjson.dumps([(line.key, line.text) for line in lines]).decode()


def _carried(entries: Entries) -> list[Line]:
    try:
        pairs = orjson.loads(entries.text("lines"))[:_MOST_LINES]
        return [Line(int(key), str(text)) for key, text in pairs]
    except (ValueError, TypeError, KeyError):
        return []

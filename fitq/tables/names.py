"""Give every column a name of its own."""

import unicodedata
from collections import Counter

_LONGEST = 200
_WITHOUT_HEADER = {1: ["y"], 2: ["x", "y"]}


def tidy_name(cell: str) -> str:
    """A name as one would type it: on one line, with composed accents and nothing unseen."""
    words = " ".join(unicodedata.normalize("NFC", cell).split())
    return "".join(filter(str.isprintable, words[:_LONGEST])).strip()


def name_columns(given: list[str]) -> list[str]:
    """Fill in empty names and tell equal ones apart.

    Every one of several equal names is numbered, the first too: were one left as 'y', it
    would be fitted without a word about the others.
    """
    if not any(given) and len(given) in _WITHOUT_HEADER:
        return list(_WITHOUT_HEADER[len(given)])
    counts = Counter(given)
    taken = set(given)
    last: Counter[str] = Counter()
    names = []
    for position, name in enumerate(given, 1):
        if not name or counts[name] > 1:
            last[name] += 1
            name = f"{name}_{last[name]}" if name else f"column_{position}"
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    return names


def find_name(names: list[str], wanted: str) -> int | None:
    """The position of a name, in another letter case if need be."""
    if wanted in names:
        return names.index(wanted)
    folded = tidy_name(wanted).casefold()
    return next((at for at, name in enumerate(names) if name.casefold() == folded), None)

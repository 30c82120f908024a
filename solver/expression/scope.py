"""What the request says of the words in a text: which are columns, and which are parameters."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from fitq.solver.expression.cache import cached

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵅᵝᵞᵟ"
NAME = r"(?:[^\W\d]|∆)(?:(?![²³¹])[\w∆\u0300-\u036f])*"

_WORD = re.compile(rf"`([^`]+)`|({NAME})")
_LOOK_ALIKE = str.maketrans(
    "µ∆\u00a0\u202fℎ" "аеорсухАВЕКМНОРСТХ" "ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο",
    "μΔ  h" "aeopcyxABEKMHOPCTX" "ABEZHIKMNOPTYXo",
)  # fmt: skip
_STYLED = re.compile("[\U0001d400-\U0001d7ff\uff01-\uff5e]")
"""The italic and bold letters of typeset mathematics, and the wide ones of East Asian keyboards."""


def appearance(name: str) -> str:
    """The same text for all names that look the same, such as those with µ and μ."""
    if name.isascii():
        return name
    return unicodedata.normalize("NFC", unstyled(name)).translate(_LOOK_ALIKE)


def unstyled(text: str) -> str:
    return _STYLED.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)


@dataclass(frozen=True)
class Scope:
    """The columns and parameters that a request gives a text.

    Only names that the text may hold are kept, so that a scope is small enough for a key.
    """

    columns: frozenset[str] = frozenset()
    parameters: frozenset[str] = frozenset()
    accepted: bool = False
    """Whether the text is a stored job's, and so is not to be taken for another tool's."""

    @classmethod
    def of(
        cls, texts: Iterable[str], columns: Collection[str] = (), parameters: Collection[str] = ()
    ) -> "Scope":
        forms = frozenset().union(*map(_names_in, texts))

        def held(names: Collection[str]) -> frozenset[str]:
            return frozenset(name for name in names if appearance(name) in forms)

        return cls(held(columns), held(parameters))

    def __contains__(self, name: str) -> bool:
        return name in self.columns or name in self.parameters

    def spellings(self) -> dict[str, str]:
        """The request's spelling for each appearance. That of a column comes first."""
        return {
            appearance(name): name for name in (*sorted(self.parameters), *sorted(self.columns))
        }


def words(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _WORD.findall(text)]


@cached
def _names_in(text: str) -> frozenset[str]:
    return frozenset(form for word in set(words(text)) for form in _forms(word))


def _forms(word: str) -> set[str]:
    """A word and the names that it may hold: dA is the rate of A, πr and kt may be products."""
    word = appearance(word)
    stem = re.split(f"[{SUPERSCRIPTS}]", word)[0]
    return {word, f"[{word}]", stem, stem[1:], stem[2:]}

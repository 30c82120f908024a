"""Text to tokens. The signs of typesetting and of other languages become plain ones here."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from fitq.solver.errors import InputError
from fitq.solver.expression.plain_forms import hint_for_character
from fitq.solver.expression.scope import NAME, SUPERSCRIPTS, Scope, appearance, unstyled, words
from fitq.solver.naming import quoted

_DASHES = "−‐‑‒–—﹣－"
_MINUS = str.maketrans(dict.fromkeys(_DASHES, "-"))
_FRACTIONS = "½⅓⅔¼¾"
_PLAIN_SIGNS = {
    **dict.fromkeys(_DASHES, "-"),
    **dict.fromkeys([*"×·⋅∙•∗", ".*"], "*"),
    **dict.fromkeys([*"÷∕⁄", "./"], "/"),
    **dict.fromkeys(["**", ".^"], "^"),
    **dict.fromkeys(["≠", "<>", "~="], "!="),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    "&&": "&",
    "%%": "%",
    ":=": "=",
}
_SIGNS = [*_PLAIN_SIGNS, "<=", ">=", "==", "!=", "+=", "-=", "||", *"-+*/^(),<>=;[]&|~!%√"]
_GAP = re.compile(r"(?:[\s\u00ad\u200b-\u200d\u2060-\u2063\ufeff]|#[^\r\n]*|\\\r?\n)*")
_TOKEN = re.compile(
    rf"""(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+{_DASHES}]?[0-9]+)?)
      | (?P<NAME>{NAME}(?:\.{NAME})*)
      | `(?P<COLUMN>[^`]+)`
      | ['‘](?P<TEXT>[^'’\n]*)['’] | ["“](?P<TEXT_>[^"”\n]*)["”]
      | (?P<SIGN>{"|".join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))})""",
    re.VERBOSE,
)
_LINE_BREAK = re.compile(r"(?<![\\\r])[\r\n]")
_RAISED = re.compile(f"[{SUPERSCRIPTS}]+")


class Lexeme(Enum):
    NUMBER = auto()
    NAME = auto()
    COLUMN = auto()
    """A name in backticks, which is never a function or a keyword."""
    TEXT = auto()
    SIGN = auto()
    END = auto()


NAMES = (Lexeme.NAME, Lexeme.COLUMN)


class Token(NamedTuple):
    kind: Lexeme
    text: str
    position: int
    gap: str = ""
    """What parts it from the token before: nothing, a space or a line break."""

    def is_sign(self, *signs: str) -> bool:
        return self.kind is Lexeme.SIGN and self.text in signs


@dataclass(frozen=True)
class Source:
    """A text, and the field of the request that holds it."""

    text: str
    field: str

    def error(self, problem: str, at: int, hint: str = "") -> InputError:
        line_start = self.text.rfind("\n", 0, at) + 1
        before = self.text[max(at - 20, line_start) : at]
        after = self.text[at : at + 20].partition("\n")[0]
        place = f"position {at - line_start + 1}"
        if "\n" in self.text.strip():
            place = f"line {self.text.count(chr(10), 0, at) + 1}, {place}"
        message = f"{problem} at {place}: {quoted(f'{before}▸{after}')}. {hint}"
        return InputError(self.field, message.rstrip())


def tokenize(source: Source, scope: Scope) -> list[Token]:
    """The tokens of a text, of which the last is its end."""
    return list(_Scanner(source, scope).tokens())


class _Scanner:
    def __init__(self, source: Source, scope: Scope) -> None:
        self._source, self._scope = source, scope
        # Each styled letter stands for one plain letter, so positions stay as they were.
        self._text = source.text if scope.literal else unstyled(source.text)
        self._words = {"x", "X", "e", "π", *map(appearance, words(self._text))}
        self._words.update(map(appearance, (*scope.columns, *scope.parameters)))
        self._spellings = scope.spellings()

    def tokens(self) -> Iterator[Token]:
        at = 0
        while True:
            skipped = _GAP.match(self._text, at)
            assert skipped is not None
            if skipped.end() == len(self._text):
                yield Token(Lexeme.END, "", at)
                return
            gap = skipped[0] and ("\n" if _LINE_BREAK.search(skipped[0]) else " ")
            found, at = self._next(skipped.end())
            yield Token(*found[0], skipped.end(), gap)
            for each in found[1:]:
                yield Token(*each, skipped.end())

    def _next(self, at: int) -> tuple[list[tuple[Lexeme, str]], int]:
        """One token, or the several that a typeset form stands for, and where they end."""
        match = _TOKEN.match(self._text, at)
        is_name = match is not None and match.lastgroup == "NAME"
        if match and is_name and (self._scope.literal or match[0] in self._scope):
            return [(Lexeme.NAME, match[0])], match.end()
        if raised := _RAISED.match(self._text, at):
            return [(Lexeme.SIGN, "^"), *_bracketed(raised[0])], raised.end()
        if self._text[at] in _FRACTIONS:
            return _bracketed(self._text[at]), at + 1
        if match is None:
            hint = hint_for_character(self._text, at)
            raise self._source.error(f"Unexpected character {quoted(self._text[at])}", at, hint)
        if is_name:
            word = self._first_name(match[0], at)
            return [(Lexeme.NAME, self._spelt(word))], at + len(word)
        group = str(match.lastgroup)
        kind, text = Lexeme[group.rstrip("_")], match[group]
        if kind in (Lexeme.COLUMN, Lexeme.TEXT):
            text = self._source.text[match.start(group) : match.end(group)]
            return [(kind, self._spelt(text) if kind is Lexeme.COLUMN else text)], match.end()
        return [(kind, _PLAIN_SIGNS.get(text) or text.translate(_MINUS))], match.end()

    def _first_name(self, word: str, at: int) -> str:
        """The πx of `sin(πx)` is a product, and x⁴ a power, where x is known as a name."""
        if word.isascii() or appearance(word) in self._spellings:
            return word
        after_number = self._text[at - 1 : at].isdigit() or self._text[at - 1 : at] == "j"
        raised = _RAISED.search(word)
        stem = word[: raised.start()] if raised else word
        if stem[0] == "π" and (after_number or appearance(stem[1:]) in self._words):
            return "π"
        if stem[:2] == "jπ" and after_number:
            return "j"
        return stem if raised and raised[0] != "⁰" and appearance(stem) in self._words else word

    def _spelt(self, name: str) -> str:
        """Names that look the same are spelt as in the request, or else as they first appear."""
        if self._scope.literal or name in self._scope:
            return name
        seen = appearance(name)
        return self._spellings.setdefault(seen, seen if seen in ("x", "y", "X", "Y") else name)


def _bracketed(typeset: str) -> list[tuple[Lexeme, str]]:
    """The tokens of a superscript or a fraction, in which each letter is a name of its own."""
    plain = "".join(_PLAIN_SIGNS.get(c, c) for c in unicodedata.normalize("NFKC", typeset))
    return [
        (Lexeme.NUMBER if part.isdigit() else Lexeme.NAME if part.isalpha() else Lexeme.SIGN, part)
        for part in re.findall(r"[0-9]+|.", f"({plain})")
    ]

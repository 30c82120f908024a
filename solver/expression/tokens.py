"""Split text into tokens, making plain the signs of typesetting and of other languages."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from fitq.solver.errors import InputError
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
        self._text = unstyled(source.text)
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
        if match and is_name and match[0] in self._scope:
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
        """Give the name at the start of a word.

        The πx of `sin(πx)` is a product, and x⁴ a power, where x is known as a name.
        """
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
        """Give the one spelling of a name.

        Names that look the same are spelt as in the request, or else as they first appear.
        """
        if name in self._scope:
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


_LONGEST_SHOWN = 300
_HINTS = {
    ".": "A name holds only letters, digits and _. Put any other column in backticks.",
    "`": "Close the backticks around the column's name.",
    "'": "Write a rate as dA/dt = …, and close the quotes around a label.",
    '"': "Close the quotes around the label.",
    ":": "Give the formula alone, such as a*exp(-k*x), with no lambda or def.",
    "@": "Give the formula alone, such as a*exp(-k*x).",
    "?": "Write a choice as where(condition, a, b).",
    "°": "Angles are in radians: multiply degrees by pi/180.",
    "$": "Write columns and parameters by their names, such as a*exp(-k*x).",
}
_GROUP = r"\{([^{}]*)\}"
_FROM_LATEX = (
    (r"\\(?:left|right|[bB]igg?[lr]?)(?![a-zA-Z])|\\[,;:! ]|\\[()\[\]]|\$", ""),
    (r"\s*\\(?:cdot|times)(?![a-zA-Z])\s*", "*"),
    (rf"\\(?:mathrm|text|operatorname|mathit)\s*{_GROUP}", r"\1"),
    (rf"_{_GROUP}", r"_\1"),
    (rf"\^{_GROUP}", r"^(\1)"),
    (rf"\\sqrt\s*{_GROUP}", r" sqrt(\1)"),
    (rf"\\[dt]?frac\s*{_GROUP}\s*{_GROUP}", r" (\1)/(\2) "),
)
_MOST_NESTED = 20


def hint_for_character(text: str, at: int) -> str:
    if text[at] in "\\{}" or (text[at] == "$" and re.search(r"[\\{]", text)):
        return f"LaTeX is not read. {_offer(_without_latex(text), 'a*exp(-k*x)/(1 + b*x)')}"
    return _HINTS.get(text[at], "")


def hint_for_index(text: str) -> str:
    """Give the plain form of a text with `p[0]`, or with MATLAB's `p(1)`."""
    plain = re.sub(r"(?<=\w)\[\s*(\d+)\s*\]|(?<=\b[^\W\d])\(\s*(\d+)\s*\)", r"\1\2", text)
    plain = re.sub(r"\b(?:beta|par|params)\(\s*(\d+)\s*\)", r"p\1", plain)
    return f"Each parameter has a name of its own. {_offer(plain, 'p0*exp(-p1*x)')}"


def _offer(plain: str, example: str) -> str:
    if len(plain) > _LONGEST_SHOWN or not plain.isprintable():
        return f"Write the plain form, as in {example}."
    return f"The plain form is: {plain}"


def _without_latex(text: str) -> str:
    text = text[: 4 * _LONGEST_SHOWN]
    for _ in range(_MOST_NESTED):
        for pattern, plain in _FROM_LATEX:
            text = re.sub(pattern, plain, text)
    text = text.replace("\\", " ").replace("{", "(").replace("}", ")")
    text = re.sub(r"(?<![\w)])\(\s*(\w+)\s*\)", r"\1", text)
    text = re.sub(r"\be\^\(", "exp(", text)
    # In LaTeX a space, or nothing at all, between two factors is a product.
    text = re.sub(r"(?<=[\w)])\s+(?=[\w(])|(?<=\))(?=[\w(])", "*", text.strip())
    text = re.sub(r"\b(exp|log|ln|sqrt|sin|cos|tan|sinh|cosh|tanh)\*\(", r"\1(", text)
    text = re.sub(r"\b([a-zA-Z]|\d+)([xt])\b|\b(\d+)([a-df-zA-Z]\w*)", r"\1\3*\2\4", text)
    return re.sub(r"(?<=[(/*^])\s+|\s+(?=[)/*^])|(?<=\s)\s+|(?<=\(-)\s+", "", text)

"""Hints that show the plain form of what was written in a notation that is not read."""

import re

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
    """For `p[0]`, and for MATLAB's `p(1)`."""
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

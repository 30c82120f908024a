"""The kinds of flag that the fitting commands have, and how their values are read."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fitq.solver.naming import listed
from fitq.solver.options import DECLARED

_MOST_ROWS = 1_000_000


class _Spelt(click.ParamType):  # type: ignore[type-arg]
    """Text of a set form, which `read` converts or refuses with ValueError."""

    def __init__(self, form: str, example: str, read: Callable[[str], Any]) -> None:
        self.name, self._example, self._read = form, example, read

    def convert(self, value: str, param: Any, ctx: Any) -> Any:
        try:
            return self._read(value)
        except ValueError:
            message = f"{value!r} is not of the form {self.name}, such as {self._example}."
            raise click.BadParameter(message) from None


def bounds(text: str) -> dict[str, float]:
    ends = zip(("min", "max"), text.split(":"), strict=True)
    return {side: float(end) for side, end in ends if end.strip()}


def prior(text: str) -> dict[str, float]:
    return dict(zip(("mean", "sigma"), map(float, text.replace("±", ":").split(":")), strict=True))


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def setting(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _rows(text: str) -> list[int]:
    rows: list[int] = []
    for part in text.split(","):
        first, *last = map(int, part.split("-", 1))
        span = range(first, (last or [first])[0] + 1)
        if not 0 < len(span) <= _MOST_ROWS:
            raise ValueError
        rows += span
    return rows


ROWS = _Spelt("ROWS", "7 or 3,10-12", _rows)
_FORMS: dict[Callable[[str], Any], str] = {
    float: "NUMBER",
    str: "EXPR",
    bounds: "LOW:HIGH",
    prior: "MEAN:SIGMA",
    names: "COLUMNS",
    setting: "VALUE",
}


def flag(spellings: str, kind: Any, about: str, **more: Any) -> click.Option:
    """`kind` is a type, or for plain text the word that stands for it in the help."""
    more["metavar" if isinstance(kind, str) else "type"] = kind
    return click.Option(spellings.split(), help=about, **more)


def switch(spellings: str, about: str) -> click.Option:
    """Its value is None unless it is given."""
    return click.Option(spellings.split(), is_flag=True, default=None, help=about)


def pairs(spellings: str, example: str, read: Callable[[str], Any], about: str) -> click.Option:
    """A flag that is repeated as NAME=VALUE, and gives each name with its value converted."""

    def pair(given: str) -> tuple[str, Any]:
        name, _, text = map(str.strip, given.partition("="))
        if not (name and text):
            raise ValueError
        return name, read(text)

    return flag(spellings, _Spelt(f"NAME={_FORMS[read]}", example, pair), about, multiple=True)


def option_flag(name: str) -> click.Option:
    """The flag of one of the solver's options. The solver checks its choices and its range."""
    option, dashed = DECLARED[name], name.replace("_", "-")
    if option.type is bool:
        return switch(f"--{dashed}/--no-{dashed}", option.description)
    about = option.description
    if option.choices:
        about += f" One of {', '.join(option.choices)}."
    if option.default is not None:
        about += f"  [default: {option.default}]"
    return flag(f"--{dashed}", "NAME" if option.choices else option.type, about)


def output_flag(spellings: str, formats: tuple[str, ...], about: str, **more: Any) -> click.Option:
    """A file to write, whose name is checked before the fit, which may be long."""

    def check(ctx: click.Context, param: click.Parameter, given: Any) -> Any:
        for path in filter(None, given if param.multiple else [given]):
            if path.suffix.lower()[1:] not in formats:
                endings = " or ".join(listed([f".{each}" for each in formats]).split(" and "))
                raise click.BadParameter(f"The name must end in {endings}.")
            if not path.parent.is_dir():
                raise click.BadParameter(f"There is no folder {str(path.parent)!r}.")
        return given

    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    return flag(spellings, kind, about, callback=check, **more)

"""The flags of `fitq fit`, `fitq batch` and `fitq compare`. Light enough for instant help."""

import json
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from fitq.plotting import FORMATS
from fitq.solver.naming import listed
from fitq.solver.options import BASELINES, DECLARED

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
    _rows: "ROWS",
    names: "COLUMNS",
    setting: "VALUE",
}


def flag(spellings: str, kind: Any, about: str, **more: Any) -> click.Option:
    """Declare a flag. `kind` is its type, or for plain text the word for it in the help."""
    more["metavar" if isinstance(kind, str) else "type"] = kind
    return click.Option(spellings.split(), help=about, **more)


def switch(spellings: str, about: str) -> click.Option:
    """Declare a flag with no argument, whose value is None unless it is given."""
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


Sections = dict[str, list[click.Option]]

_EVERYDAY = (
    *("noise", "loss", "weighting", "absolute_sigma", "variances", "intervals", "confidence"),
    *("time_unit", "doses", "method", "search", "max_iterations", "time_limit", "seed"),
)
_BASELINE = flag(
    "--baseline",
    click.Choice(BASELINES),
    "Added to a model of the catalogue.",
)
_ONE_MODEL = [
    flag("-m --model", "MODEL", "A name from `fitq models`, or an expression."),
    flag("--degree", int, "The degree of a family such as polynomial."),
    flag("--terms", "N|auto", "The number of terms of a family of sums, or auto to find it."),
    _BASELINE,
    flag("--residual", "EXPR", "In place of --model: an implicit equation.", multiple=True),
]
_SEVERAL_MODELS = [
    flag("-m --model", "MODEL", "Repeat it for each. By default, all that suit.", multiple=True),
    flag("--degree", int, "The degree of a family; repeat it to try several.", multiple=True),
    flag("--terms", int, "The terms of a family; repeat it to try several.", multiple=True),
    _BASELINE,
    flag("--differ", "NAME", "Test whether this parameter differs between groups.", multiple=True),
    flag("--share", "NAME", "With --differ: one value of this for all groups.", multiple=True),
]
ROLES = [
    flag("-x --x", "COLUMN", "The variable; repeat for a model of several.", multiple=True),
    flag(
        "-y --y",
        "COLUMN",
        "The response; repeat for replicates, or in a batch for curves.",
        multiple=True,
    ),
    flag("--y-imag", "COLUMN", "The imaginary part of the response.", multiple=True),
    flag("--sigma", "COLUMN", "Standard deviations of the response.", multiple=True),
    flag("--sigma-x", "COLUMN", "Standard deviations of x.", multiple=True),
    flag("--weight", "COLUMN", "Weights, in place of --sigma.", multiple=True),
    flag("--trials", "COLUMN", "Under binomial noise, the number of trials.", multiple=True),
    flag("--group", "COLUMN", "Labels that split the rows into groups, or a batch's curves."),
    flag("--sample", "COLUMN", "Names of samples: rows with no x are read off the curve."),
    flag("--dilution", "COLUMN", "The factor by which each sample was diluted."),
    flag("--subject", "COLUMN", "Labels of the subjects, each of which was measured repeatedly."),
]
_CURVES = [
    pairs("--curve", "aspirin=A1,B1", names, "A named curve or group, with its replicates."),
    flag("--replicates", click.IntRange(min=1), "So many neighbouring columns make one curve."),
    switch("--join", "Read the files as one table, in which each file is a group."),
]
_CONTROLS = [
    flag("--low", "COLUMN", "A control that stands for 0%; repeat for each.", multiple=True),
    flag("--high", "COLUMN", "A control that stands for 100%; repeat for each.", multiple=True),
    flag(
        "--plate", "COLUMN", "Tells plates apart, so that each has its own controls; [] pools them."
    ),
]
READING = [
    flag("--delimiter", "NAME", "comma, semicolon, tab, space or pipe."),
    flag("--decimal", "MARK", "point or comma."),
    flag("--date-order", "ORDER", "dmy, mdy or ymd."),
    flag("--clock", "UNIT", "Whether a time such as 12:30 starts with hours or minutes."),
    flag("--encoding", "NAME", "Such as utf-8 or shift_jis."),
    flag("--sheet", "NAME", "A workbook's sheet, by name or by position from 1."),
    flag("--hidden", "WHAT", "Whether to read or skip a workbook's hidden rows."),
    flag("--table", int, "Which of the file's tables, from 1."),
    flag("--header-line", int, "The line that names the columns; 0 for none."),
    flag("--last-line", int, "The line on which the table ends."),
    switch("--transpose/--no-transpose", "Whether each variable has a row, and not a column."),
]
_OUTPUT = [
    switch("--json", "Print the result as JSON, as the API gives it."),
    output_flag(
        "-o --output",
        ("csv", "npz", "xlsx", "pdf"),
        "Write the table as .csv or .npz, or the report as .xlsx or .pdf; repeat for each.",
        multiple=True,
    ),
    output_flag("--plot", FORMATS, "Draw the figure to an .svg or .png file."),
    switch("--means", "Draw replicates as means with their standard deviations."),
    switch(
        "--components/--no-components", "Draw terms and unseen states.  [default: where they help]"
    ),
    switch("--residuals/--no-residuals", "Draw the residuals.  [default: below a single fit]"),
    switch("--no-stamp", "Leave the verdict off figures."),
    switch("--no-title", "Leave the title off figures."),
    flag("--x-label", "TEXT", "The label of the x axis."),
    flag("--y-label", "TEXT", "The label of the y axis."),
    flag("--response", "NAME", "Draw only this response, of several."),
    flag("--width", float, "The width of --plot in mm. Alone, it keeps the figure's shape."),
    flag("--height", float, "The height of --plot in mm."),
    switch("--strict", "Exit with 1 unless every verdict is good."),
    flag("--name", "TEXT", "A title for figures and reports, and for the job on a server."),
]
_OF_ONE_FIT = [
    output_flag("--save-residuals", ("csv",), "Write the residuals to a .csv file."),
    output_flag("--save-components", ("csv",), "Write the terms or the states to a .csv file."),
]


def _sections(model: list[click.Option], output: list[click.Option]) -> Sections:
    return {
        "Model": model,
        "Protocol": [
            flag(
                "--protocol",
                "FILE|NAME",
                "Start from this file, or this name on --server.",
            ),
            flag(
                "--save-protocol",
                "FILE|NAME",
                "Keep the request in FILE.json, or on --server.",
            ),
        ],
        "Columns": ROLES + _CURVES + _CONTROLS,
        "Rows": [
            flag("--where", "CONDITION", "Fit only these rows, as in '2 < x < 12'.", multiple=True),
            flag("--exclude", ROWS, "Leave out rows of the data, from 1.", multiple=True),
            pairs("--exclude-cells", "rep2=5", _rows, "Leave out rows of one replicate or curve."),
        ],
        "A stack in an .npz file": [
            flag("--axis", int, "The axis along which the curves run.", multiple=True),
            flag("--mask", "ARRAY", "A map that is true where a curve is to be fitted."),
            flag("--constant", "ARRAY", "A map of one known value for each curve.", multiple=True),
            pairs("--start-map", "k=k0", str, "A map of a parameter's starts."),
        ],
        "Parameters (repeat a flag for each)": [
            pairs("--start", "k=0.5", float, "A starting value. None is needed."),
            pairs("--bounds", "k=0:10 or k=0:", bounds, "Bounds; either may be left out."),
            pairs("--fix", "c=0", float, "Hold a parameter at a value."),
            pairs("--tie", "k2=2*k1", str, "Tie a parameter to others."),
            pairs("--prior", "k=2.2:0.3", prior, "An earlier estimate, with its error."),
            flag("--per-group", "NAME", "Give each group its own value.", multiple=True),
            pairs(
                "--random", "k=lognormal", str, "Let it vary among subjects: normal or lognormal."
            ),
            pairs("--derive", "tau=1/k", str, "Also report this quantity."),
        ],
        "Fitting": [option_flag(name) for name in _EVERYDAY],
        "Output": _OUTPUT + output,
        "Reading the file (detected unless given)": READING,
        "Tuning the method": [
            *(option_flag(name) for name in DECLARED if name not in _EVERYDAY),
            pairs("--option", "xtol=1e-12", setting, "An option by its name in a request."),
        ],
        "Server": [
            flag("--server", "URL", "Fit there instead of in this process."),
            flag("--key", "KEY", "Its API key.", envvar="FITQ_API_KEY", show_envvar=True),
        ],
    }


SECTIONS = {
    "fit": _sections(_ONE_MODEL, _OF_ONE_FIT),
    "batch": _sections(_ONE_MODEL, []),
    "comparison": _sections(_SEVERAL_MODELS, []),
}
"""By kind of job."""
_FLAG_NAMES = {
    str(each.name) for sections in SECTIONS.values() for part in sections.values() for each in part
}
_RENAMED = {
    "model.name": "model",
    "model.expression": "model",
    "model.residuals": "residual",
    "select.cells": "exclude_cells",
}
# A field by its path, an option by that word, or a bare name that is no English word.
_MENTION = re.compile(
    r"(?<![\w'.])(?:(?:options|columns(?:\.controls)?|file|model|select)\.|(?<=option )"
    r"|(?=[a-z]+_)|^(?=model:))([a-z_]+)"
)


def in_terms_of_flags(message: str) -> str:
    """A message that names the request's fields, made to name the flags that set them."""

    def as_flag(match: re.Match[str]) -> str:
        name = _RENAMED.get(match[0], match[1])
        return f"--{name.replace('_', '-')}" if name in _FLAG_NAMES else match[0]

    return _MENTION.sub(as_flag, message)


def as_flags(fields: Mapping[str, Any]) -> Iterator[str]:
    """Spell the fields of a request by which one of a refusal's readings is chosen."""
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from as_flags(value)
        elif name == "models":
            texts = (m if isinstance(m, str) else m.get("name") or m["expression"] for m in value)
            yield from as_flags({"model": list(texts)})
        elif isinstance(value, bool):
            yield f"--{'no-' * (not value)}{name.replace('_', '-')}"
        else:
            for each in (value or ["[]"]) if isinstance(value, list) else [value]:
                text = "; ".join(str(each).splitlines())
                yield f"--{name.replace('_', '-')} {shlex.quote(text)}"

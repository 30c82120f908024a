"""The flags of `fitq fit`, and the request that they spell. Light enough for instant help."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from fitq.plotting import FORMATS


class _Assignment(click.ParamType):  # type: ignore[type-arg]
    """NAME=VALUE, as a pair with the value converted."""

    def __init__(self, form: str, example: str, read: Callable[[str], Any]) -> None:
        self.name, self._example, self._read = form, example, read

    def convert(self, value: str, param: Any, ctx: Any) -> tuple[str, Any]:
        name, _, text = map(str.strip, value.partition("="))
        try:
            if name and text:
                return name, self._read(text)
        except ValueError:
            pass
        raise click.BadParameter(
            f"{value!r} is not of the form {self.name}, such as {self._example}."
        )


def _bounds(text: str) -> dict[str, float]:
    ends = zip(("min", "max"), text.split(":"), strict=True)
    return {side: float(end) for side, end in ends if end.strip()}


def _setting(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _plot_path(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    """Checked before the fit, which may be long."""
    if path is not None and path.suffix.lower()[1:] not in FORMATS:
        raise click.BadParameter("The name must end in .svg or .png.")
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"There is no folder {str(path.parent)!r}.")
    return path


def _flag(names: str, kind: Any, about: str, **more: Any) -> click.Option:
    """`kind` is a type, or for plain text the word that stands for it in the help."""
    more["metavar" if isinstance(kind, str) else "type"] = kind
    return click.Option(names.split(), help=about, **more)


def _switch(names: str, about: str) -> click.Option:
    return click.Option(names.split(), is_flag=True, default=None, help=about)


def _pairs(names: str, example: str, read: Callable[[str], Any], about: str) -> click.Option:
    form = {
        float: "NAME=NUMBER",
        _bounds: "NAME=LOW:HIGH",
        str: "NAME=EXPR",
        _setting: "NAME=VALUE",
    }
    return _flag(names, _Assignment(form[read], example, read), about, multiple=True)


SECTIONS = {
    "Model": [
        _flag("-m --model", "MODEL", "A name from `fitq models`, or an expression."),
        _flag("--degree", int, "The degree of a family such as polynomial."),
        _flag("--terms", int, "The number of terms of a family of sums."),
        _flag("--residual", "EXPR", "In place of --model: an implicit equation.", multiple=True),
    ],
    "Columns": [
        _flag("-x --x", "COLUMN", "The variable; repeat for a model of several.", multiple=True),
        _flag("-y --y", "COLUMN", "The response.", multiple=True),
        _flag("--sigma", "COLUMN", "Standard deviations of the response.", multiple=True),
        _flag("--weight", "COLUMN", "Weights, in place of --sigma.", multiple=True),
        _flag("--group", "COLUMN", "Labels of the data sets of a global fit."),
    ],
    "Parameters (repeat a flag for each)": [
        _pairs("--start", "k=0.5", float, "A starting value. None is needed."),
        _pairs("--bounds", "k=0:10 or k=0:", _bounds, "Bounds; either may be left out."),
        _pairs("--fix", "c=0", float, "Hold a parameter at a value."),
        _pairs("--tie", "k2=2*k1", str, "Tie a parameter to others."),
        _flag("--per-group", "NAME", "Give each group its own value.", multiple=True),
        _pairs("--derive", "tau=1/k", str, "Also report this quantity."),
    ],
    "Fitting": [
        _flag("--method", "NAME", "auto, lm, hybrid, gauss_newton, gradient_descent or sgd."),
        _flag("--search", "WHEN", "Search for starts: auto, always or never."),
        _flag("--loss", "NAME", "linear, or against outliers huber, soft_l1, cauchy or tukey."),
        _flag("--weighting", "NAME", "none, 1/y, 1/y^2, 1/x or 1/x^2."),
        _switch("--absolute-sigma", "Do not rescale errors by the scatter."),
        _flag("--intervals", "KIND", "asymptotic, profile or bootstrap."),
        _flag("--confidence", float, "The level of intervals and bands.  [default: 0.95]"),
        _flag("--time-unit", "UNIT", "For dates and times: seconds, minutes, hours or days."),
        _flag("--max-iterations", int, "The most trial steps."),
        _flag("--time-limit", float, "Seconds, after which the best point is reported."),
        _flag("--seed", int, "Seeds the search and the bootstrap."),
        _pairs("--option", "xtol=1e-12", _setting, "Any other option of a request."),
    ],
    "Reading the file (detected unless given)": [
        _flag("--delimiter", "NAME", "comma, semicolon, tab, space or pipe."),
        _flag("--decimal", "MARK", "point or comma."),
        _flag("--date-order", "ORDER", "dmy, mdy or ymd."),
        _flag("--encoding", "NAME", "Such as utf-8 or shift_jis."),
        _flag("--sheet", "NAME", "A workbook's sheet, by name or by position from 1."),
        _flag("--header-line", int, "The line that names the columns; 0 for none."),
    ],
    "Output": [
        _switch("--json", "Print the result as JSON, as the API gives it."),
        _flag(
            "--plot",
            click.Path(dir_okay=False, writable=True, path_type=Path),
            "Draw the fit to an .svg or .png file.",
            callback=_plot_path,
        ),
        _switch("--strict", "Exit with 1 for a doubtful fit too."),
        _flag("--name", "TEXT", "A title for the plot, and for the job on a server."),
    ],
    "Server": [
        _flag("--server", "URL", "Fit there instead of in this process."),
        _flag("--key", "KEY", "Its API key.", envvar="FITQ_API_KEY", show_envvar=True),
    ],
}
_COLUMNS, _PARAMETERS, _FITTING, _READING = list(SECTIONS.values())[1:5]
_FLAG_NAMES = {str(flag.name) for section in SECTIONS.values() for flag in section}
_RENAMED = {"model.name": "model", "model.expression": "model", "model.residuals": "residual"}
# A field by its path, an option by that word, or a bare name that is no English word.
_MENTION = re.compile(
    r"(?<![\w'.])(?:(?:options|columns|file|model)\.|(?<=option )|(?=[a-z]+_)|^(?=model:))([a-z_]+)"
)


def spell_request(flags: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """The request `base` with whatever the flags set."""
    options = _given(flags, _FITTING)
    options |= dict(options.pop("option", ()))
    parts = {
        "columns": _given(flags, _COLUMNS),
        "parameters": _parameters(flags),
        "derived": dict(flags["derive"]),
        "options": options,
        "file": _given(flags, _READING),
    }
    request = _merged(dict(base), {key: part for key, part in parts.items() if part})
    overrides = {"model": _model(flags), "name": flags["name"]}
    return dict(request) | {key: value for key, value in overrides.items() if value is not None}


def _merged(base: Any, over: Any) -> Any:
    """A new start keeps a request's bounds, and new bounds keep its start."""
    if not isinstance(over, dict):
        return over
    if not isinstance(base, dict):
        is_start = isinstance(base, int | float) and "expression" not in over
        return {"initial": base} | over if is_start else over
    return base | {key: _merged(base.get(key), value) for key, value in over.items()}


def in_terms_of_flags(message: str) -> str:
    """A refusal that names the request's fields, made to name the flags that set them."""

    def flag(match: re.Match[str]) -> str:
        name = _RENAMED.get(match[0], match[1])
        return f"--{name.replace('_', '-')}" if name in _FLAG_NAMES else match[0]

    return _MENTION.sub(flag, message)


def _given(flags: Mapping[str, Any], section: list[click.Option]) -> dict[str, Any]:
    values = {str(flag.name): flags[str(flag.name)] for flag in section}
    return {name: value for name, value in values.items() if value not in (None, ())}


def _model(flags: Mapping[str, Any]) -> Any:
    sizes = {key: flags[key] for key in ("degree", "terms") if flags[key] is not None}
    if flags["residual"] and flags["model"] is not None:
        raise click.UsageError("Give --model or --residual, not both.")
    if sizes and flags["model"] is None:
        raise click.UsageError("--degree and --terms go with --model.")
    if flags["residual"]:
        return {"residuals": flags["residual"]}
    return {"name": flags["model"], **sizes} if sizes else flags["model"]


def _parameters(flags: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    parameters: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, settings in (
        *((name, {"initial": value}) for name, value in flags["start"]),
        *flags["bounds"],
        *((name, {"initial": value, "fixed": True}) for name, value in flags["fix"]),
        *((name, {"expression": text}) for name, text in flags["tie"]),
        *((name, {"per_group": True}) for name in flags["per_group"]),
    ):
        if parameters[name].keys() & settings.keys():
            raise click.UsageError(f"The parameter {name!r} is given the same setting twice.")
        parameters[name] |= settings
    return dict(parameters)

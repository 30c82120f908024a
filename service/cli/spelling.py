"""The request that a command's flags spell."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from os.path import commonprefix
from typing import Any

import click

from fitq.protocols import laid_over
from fitq.service.cli.flags import READING, ROLES
from fitq.service.cli.terminal import BadInput
from fitq.solver.catalogue import describe_catalogue
from fitq.solver.naming import listed, quoted
from fitq.solver.options import DECLARED
from fitq.solver.request.models import SETTINGS, read_setting

Flags = Mapping[str, Any]

_SIZES = ("degree", "terms")
_LAST_WORD = re.compile(r"[\W_]*[^\W_]*$")


def spell_request(flags: Flags, base: Mapping[str, Any]) -> dict[str, Any]:
    """The request `base` with whatever the flags set."""
    if "differ" not in flags and "models" in base:
        raise BadInput("The request is a comparison. Run it with `fitq compare`.")
    for name in dict(flags["option"]).keys() & _given(flags, DECLARED):
        raise click.UsageError(f"The option {name!r} is given twice.")
    parts = {
        "columns": _columns(flags),
        "select": _selection(flags),
        "stack": _stack(flags),
        "parameters": _parameters(flags),
        "derived": dict(flags["derive"]),
        "options": _given(flags, DECLARED) | dict(flags["option"]),
        "file": _given(flags, (str(flag.name) for flag in READING)),
    }
    models = {"models": _models(flags, base)} if "differ" in flags else {"model": _model(flags)}
    given = {
        key: part for key, part in (models | {"name": flags["name"]}).items() if part is not None
    }
    return laid_over(base, {key: part for key, part in parts.items() if part} | given)


def in_replicates(columns: Sequence[str], count: int) -> dict[str, list[str]]:
    """Each `count` neighbouring columns as one curve, named by what their names share."""
    if len(columns) % count:
        names = listed([quoted(name) for name in columns])
        raise click.UsageError(
            f"--replicates {count} does not divide the {len(columns):,} columns of curves: {names}."
        )
    curves = [list(columns[first : first + count]) for first in range(0, len(columns), count)]
    stems = list(map(_stem, curves))
    uses = Counter(stems)
    return {
        stem if stem and uses[stem] == 1 else "+".join(curve): curve
        for stem, curve in zip(stems, curves, strict=True)
    }


def _stem(names: list[str]) -> str:
    """The whole words with which all begin: 'cpd 7' for 'cpd 7 rep1' and 'cpd 7 rep2'."""
    shared = commonprefix(names)  # noqa: RUF071
    return shared if shared in names else _LAST_WORD.sub("", shared, count=1)


def _given(flags: Flags, names: Iterable[str]) -> dict[str, Any]:
    return {name: flags[name] for name in names if flags.get(name) not in (None, ())}


def _selection(flags: Flags) -> dict[str, Any]:
    """Make the request's `select`, in which a row must meet every condition."""
    conditions = flags["where"]
    where = " and ".join(f"({each})" if len(conditions) > 1 else each for each in conditions)
    rows = [row for each in flags["exclude"] for row in each]
    cells: dict[str, list[int]] = {}
    for column, own in flags["exclude_cells"]:
        cells.setdefault(column, []).extend(own)
    left_out = {key: part for key, part in (("exclude", rows), ("cells", cells)) if part}
    return ({"where": where} if conditions else {}) | left_out


def _stack(flags: Flags) -> dict[str, Any]:
    stack = {"constants": flags["constant"], "starts": dict(flags["start_map"])}
    return _given(flags, ("axis", "mask")) | {key: part for key, part in stack.items() if part}


def _named_columns(flags: Flags, roles: Iterable[str]) -> dict[str, Any]:
    """Give the columns in some roles. As in a request, `[]` says that no column has one."""
    given = _given(flags, roles)
    return {role: [] if names in ("[]", ("[]",)) else names for role, names in given.items()}


def _columns(flags: Flags) -> dict[str, Any]:
    columns = _named_columns(flags, (str(flag.name) for flag in ROLES))
    if flags["curve"]:
        if flags["y"] or flags["replicates"]:
            raise click.UsageError(
                "--curve names the columns itself: leave out -y and --replicates."
            )
        columns["y"] = {}
        for label, names in flags["curve"]:
            columns["y"].setdefault(label, []).extend(names)
    controls = _named_columns(flags, ("low", "high", "plate"))
    return columns | ({"controls": controls} if controls else {})


def _model(flags: Flags) -> Any:
    sizes = {name: read_setting(str(value)) for name, value in _given(flags, SETTINGS).items()}
    if flags["residual"] and flags["model"] is not None:
        raise click.UsageError("Give --model or --residual, not both.")
    if sizes and flags["model"] is None:
        raise click.UsageError("--degree, --terms and --baseline go with --model.")
    if flags["residual"]:
        return {"residuals": flags["residual"]}
    return {"name": flags["model"], **sizes} if sizes else flags["model"]


def _models(flags: Flags, base: Mapping[str, Any]) -> list[Any] | None:
    """List the models to compare, with each family of the catalogue in every size that is given."""
    sized = {
        entry["name"]: entry["size"]["option"] for entry in describe_catalogue() if entry["size"]
    }
    for size in _given(flags, _SIZES).keys() - {sized.get(name) for name in flags["model"]}:
        raise click.UsageError(f"--{size} goes with a --model that `fitq models` lists with it.")
    models: list[Any] = []
    for text in flags["model"]:
        sizes = flags[sized[text]] if text in sized else ()
        models += [{"name": text, sized[text]: size} for size in sizes] or [text]
    if baseline := _given(flags, ["baseline"]):
        if not models:
            raise click.UsageError("--baseline goes with --model.")
        models = [({"name": each} if isinstance(each, str) else each) | baseline for each in models]
    if not flags["differ"]:
        if flags["share"]:
            raise click.UsageError("--share goes with --differ. Elsewhere, parameters are shared.")
        return models or None
    models = models or base.get("models") or [base[key] for key in base.keys() & {"model"}]
    if len(models) != 1:
        raise click.UsageError("--differ tests one model. Give --model once.")
    settled = {
        "per-group": flags["per_group"],
        "share": flags["share"],
        "fix": dict(flags["fix"]),
        "tie": dict(flags["tie"]),
    }
    for flag, known in settled.items():
        for name in set(flags["differ"]) & set(known):
            raise click.UsageError(f"--differ fits {name!r} both ways: leave out --{flag} {name}.")
    if flags["prior"]:
        raise click.UsageError("The test of --differ does not hold with priors: leave out --prior.")
    names, model = listed(flags["differ"]), _as_object(models[0])
    separate = {name: {"per_group": True} for name in flags["differ"]}
    return [
        model | {"label": f"{names} shared"},
        laid_over(model, {"label": f"{names} separate", "parameters": separate}),
    ]


def _as_object(model: Any) -> dict[str, Any]:
    if isinstance(model, dict):
        return model
    return {"name" if re.fullmatch(r"[\w-]+", str(model)) else "expression": model}


def _parameters(flags: Flags) -> dict[str, dict[str, Any]]:
    parameters: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, settings in (
        *((name, {"initial": value}) for name, value in flags["start"]),
        *flags["bounds"],
        *((name, {"initial": value, "fixed": True}) for name, value in flags["fix"]),
        *((name, {"expression": text}) for name, text in flags["tie"]),
        *((name, {"prior": prior}) for name, prior in flags["prior"]),
        *((name, {"per_group": True}) for name in flags["per_group"]),
        *((name, {"random": law}) for name, law in flags["random"]),
    ):
        if parameters[name].keys() & settings.keys():
            raise click.UsageError(f"The parameter {name!r} is given the same setting twice.")
        parameters[name] |= settings
    return dict(parameters)

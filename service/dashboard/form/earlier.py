"""The form filled in from an earlier job, with any changes that the job's page offers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from fitq.service.dashboard.form import roles, rows
from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.form.labels import PARAMETER_KEYS
from fitq.service.dashboard.form.model import EQUATIONS, Line, carried_text, line_of
from fitq.service.dashboard.form.source import Headings
from fitq.service.dashboard.wording import model_text
from fitq.service.store import Job, JobKind, StoredRequest
from fitq.solver.expression.printer import quote
from fitq.solver.expression.scope import words
from fitq.solver.naming import listed

_Texts = Iterator[tuple[str, str | list[str] | None]]
"""The text of each control, or its ticked values, or None for what no control can hold."""
_MOST_TICKED = 500

_CHANGEABLE = ("select.", "parameters.", "members.", "differ")
_OWN_ROW = re.compile(r"(members\.[0-9]+)\.(parameters\..+?)(?:\.prior)?\.[a-z_]+")


def entries_like(job: Job, stored: StoredRequest) -> tuple[Entries, list[str]]:
    """The entries, and a sentence on each way in which they may not mean what the job did."""
    spec, headings = stored.spec, Headings.of(stored.data)
    columns = dict(_columns(job.kind, spec, headings))
    derived = spec.get("derived", {}).items()
    found: dict[str, str | list[str] | None] = {
        "earlier": job.id if stored.data else "",
        "earlier.name": job.name or "",
        "headings": headings.text,
        "kind": job.kind.value,
        "name": job.name or "",
        "tags": ", ".join(job.tags),
        "webhook": job.webhook or "",
        **columns,
        **rows.texts_of(spec.get("select", {}), _abscissa(columns)),
        **dict(_models(spec) if job.kind is JobKind.COMPARISON else _model(spec["model"])),
        **dict(_flattened("parameters", spec.get("parameters", {}))),
        "derived": "\n".join(f"{name} = {_text(expression)}" for name, expression in derived),
        **dict(_flattened("options", spec.get("options", {}))),
    }
    texts = {name: text for name, text in found.items() if isinstance(text, str)}
    ticked = {name: names for name, names in found.items() if isinstance(names, list)}
    cautions = []
    if lost := [name for name in found if found[name] is None]:
        cautions.append(f"This form has no place for {listed(lost)}, and will run without.")
    return Entries(texts, ticked=ticked), cautions


def _model(model: str | Mapping[str, Any]) -> _Texts:
    for form, value in ({"expression": model} if isinstance(model, str) else model).items():
        if form == "residuals":
            yield "model", EQUATIONS
            yield "model.residuals", "\n".join(map(_text, value))
        else:
            yield "model" if form == "name" else f"model.{form}", str(value)


def _models(spec: Mapping[str, Any]) -> _Texts:
    lines = []
    for key, model in enumerate(spec.get("models", ())):
        given: dict[str, Any] = {"expression": model} if isinstance(model, str) else model
        if "residuals" in given:
            yield f"the model {model_text({'model': model})}", None
            continue
        lines.append(line := Line(key, line_of(given)))
        own = {name: given[name] for name in ("label", "parameters") if name in given}
        yield from _flattened(line.prefix, own)
        for name, settings in own.get("parameters", {}).items():
            if not settings and spec.get("parameters", {}).get(name):
                yield f"freeing {name} in model {key + 1}", None
    yield "models", "\n".join(line.text for line in lines)
    yield "lines", carried_text(lines)


def _flattened(control: str, value: object) -> _Texts:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flattened(f"{control}.{name}", inner)
    else:
        yield control, _text(value)


def _columns(kind: JobKind, spec: Mapping[str, Any], headings: Headings) -> _Texts:
    given = dict(spec.get("columns", {}))
    for end, names in given.pop("controls", {}).items():
        yield f"columns.controls.{end}", _list(names)
    if isinstance(given.get("y"), Mapping):
        curves = given.pop("y").items()
        yield "columns.y", roles.NAMED
        yield "columns.curves", "\n".join(f"{name} = {_joined(_list(own))}" for name, own in curves)
    lists = {role: _list(names) for role, names in given.items()}
    yield from _by_name(lists, headings, model_text(spec))
    yield from zip((f"columns.{x}" for x in roles.VARIABLES), lists.pop("x", ()), strict=False)
    for role, names in lists.items():
        if len(names) <= 1:
            yield f"columns.{role}", "".join(names)
        elif role != "y":
            yield f"a {role} column for each curve", None
        elif len(names) <= _MOST_TICKED:
            yield from (("columns.y", roles.SEVERAL), ("columns.ys", names))
        else:
            yield "columns.y", roles.ALL_OTHERS
            if kind is not JobKind.BATCH or len(names) < len(headings.names) - len(
                headings.texts
            ) - len(given):
                yield f"the choice of {len(names):,} columns for y", None


def _by_name(given: Mapping[str, list[str]], headings: Headings, model: str) -> _Texts:
    """The roles that the request left to the columns' names."""
    held = {name for names in given.values() for name in names}
    for role in roles.OPTIONAL:
        name = roles.column_called(headings, role)
        # A request that names a sigma or a weight column has no other by default.
        rival = {"sigma": "weight", "weight": "sigma"}.get(role, role)
        if name is None or name in held or role in given or given.get(rival):
            continue
        if name not in words(model):
            yield f"columns.{role}", name


def _abscissa(columns: Mapping[str, object]) -> str:
    """With no column chosen for x, a range stays part of the condition."""
    x = columns.get("columns.x")
    return quote(x) if isinstance(x, str) else "\0"


def _list(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


def _joined(names: list[str]) -> str:
    return ("; " if any("," in name for name in names) else ", ").join(names)


def _text(value: object) -> str:
    """On one line, and with all of a number's digits."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).splitlines())


def changes_in(sent: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in sent.items() if name.startswith(_CHANGEABLE)}


def varied(entries: Entries, changes: Mapping[str, str]) -> Entries:
    """The change `differ` names a parameter of a global fit. All others are entries themselves."""
    texts = {**entries.texts, **changes}
    if name := texts.pop("differ", None):
        texts = _shared_and_separate(texts, name)
    return replace(entries, texts=_inherited(texts, entries.texts) | texts)


def _inherited(texts: Mapping[str, str], before: Mapping[str, str]) -> dict[str, str]:
    """A compared model's own row replaces the shared one, so a new row starts as a copy of that."""

    def own_rows(controls: Iterable[str]) -> set[tuple[str, ...]]:
        return {found.groups() for name in controls if (found := _OWN_ROW.fullmatch(name))}

    return {
        f"{member}.{row}.{key}": texts[f"{row}.{key}"]
        for member, row in own_rows(texts) - own_rows(before)
        for key in PARAMETER_KEYS
        if f"{row}.{key}" in texts
    }


def _shared_and_separate(texts: Mapping[str, str], name: str) -> dict[str, str]:
    """A comparison of the model with itself: first with one value for all groups, then one each."""
    forms = {"name": "model", "degree": "model.degree", "terms": "model.terms"}
    model = {form: texts[control] for form, control in forms.items() if control in texts}
    line = line_of(model or {"expression": texts.get("model.expression", "")})
    flag = f"parameters.{name}.per_group"
    own = {key: texts[key] for key in texts if key.startswith(f"parameters.{name}[")}
    return {
        **{key: text for key, text in texts.items() if key != flag and key not in own},
        **{f"members.1.{key}": text for key, text in (own | {flag: "yes"}).items()},
        "kind": "comparison",
        "models": f"{line}\n{line}",
        "members.0.label": f"{name} shared",
        "members.1.label": f"{name} for each group",
        "name": f"Does {name} differ? {texts['name']}".strip()[:200],
    }

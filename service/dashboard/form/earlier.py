"""The form filled in from an earlier job, to be changed and run on the same data."""

from collections.abc import Iterator, Mapping
from typing import Any

from service.dashboard.form.entries import Entries
from service.dashboard.form.model import EQUATIONS
from service.dashboard.form.roles import ALL_OTHERS, OPTIONAL, Headings, unchosen
from service.dashboard.form.spec import OPTION_CONTROLS
from service.dashboard.wording import model_text
from service.store import Job, Kind, StoredRequest

_Texts = Iterator[tuple[str, str | None]]
"""The text of each control, or None under the name of a field that no control can hold."""


def entries_like(job: Job, stored: StoredRequest) -> tuple[Entries, list[str]]:
    """The entries, and the fields of the request that the form has to leave out."""
    spec, headings = stored.spec, Headings.of(stored.data)
    texts: dict[str, str | None] = {
        "earlier": job.id if stored.data else "",
        "headings": headings.text,
        "kind": job.kind.value,
        "name": job.name or "",
        "tags": ", ".join(job.tags),
        **dict(_columns(job.kind, spec, headings)),
        **dict(_models(spec) if job.kind is Kind.COMPARISON else _model(spec)),
    }
    for name, value in spec.get("options", {}).items():
        texts[f"options.{name}"] = _text(value) if f"options.{name}" in OPTION_CONTROLS else None
    held = {name: text for name, text in texts.items() if text is not None}
    return Entries(held), [name for name in texts if name not in held]


def _model(spec: Mapping[str, Any]) -> _Texts:
    model = spec["model"]
    for form, value in ({"expression": model} if isinstance(model, str) else model).items():
        if form == "residuals":
            yield "model", EQUATIONS
            yield "model.residuals", "\n".join(map(_text, value))
        else:
            yield "model" if form == "name" else f"model.{form}", _text(value)
    for name, given in spec.get("parameters", {}).items():
        for key, value in given.items():
            yield f"parameters.{name}.{key}", None if key == "expression" else _text(value)
    derived = spec.get("derived", {}).items()
    yield "derived", "\n".join(f"{name} = {_text(expression)}" for name, expression in derived)


def _models(spec: Mapping[str, Any]) -> _Texts:
    lines = []
    for model in spec.get("models", ()):
        if isinstance(model, str) or set(model) <= {"name", "expression"}:
            lines.append(_text(model_text({"model": model})))
        else:
            yield f"the model {model_text({'model': model})}", None
    yield "models", "\n".join(lines)
    yield from ((name, None) for name in ("parameters", "derived") if name in spec)


def _columns(kind: Kind, spec: Mapping[str, Any], headings: Headings) -> _Texts:
    given = spec.get("columns", {})
    lists = {role: [names] if isinstance(names, str) else names for role, names in given.items()}
    held = {name for names in lists.values() for name in names}
    for name in unchosen(headings, held, model_text(spec)):
        role = name.strip().casefold()
        # A request that names a sigma or a weight column has no other by default.
        if not lists.keys() & ({role} if role == "group" else set(OPTIONAL) - {"group"}):
            yield f"columns.{role}", name
    for role, names in lists.items():
        if len(names) == 1 or (role == "x" and len(names) == 2):
            yield from zip((f"columns.{role}", "columns.x2"), names, strict=False)
        else:
            is_all = role == "y" and kind is Kind.BATCH and held >= set(headings.numeric)
            yield f"columns.{role}", ALL_OTHERS if is_all else None


def _text(value: object) -> str:
    """On one line, and with all of a number's digits."""
    return (
        repr(value).removesuffix(".0")
        if isinstance(value, float)
        else " ".join(str(value).splitlines())
    )

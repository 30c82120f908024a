"""The form filled in from an earlier job, with any changes that the job's page offers."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import orjson

from fitq.service.dashboard.form import roles, rows, stack
from fitq.service.dashboard.form.draft import INHERITED, Draft
from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.form.labels import PARAMETER_KEYS
from fitq.service.dashboard.form.model import EQUATIONS, SHARED, ModelLine, carried_text, line_of
from fitq.service.dashboard.form.parameters import LISTED
from fitq.service.dashboard.form.source import Headings
from fitq.service.dashboard.wording import on_one_line
from fitq.service.schemas.refusal import Malformed
from fitq.service.settings import Settings
from fitq.service.store import Job, JobKind, StoredRequest
from fitq.solver.comparison import ComparisonPlan
from fitq.solver.errors import InputError
from fitq.solver.expression.printer import quote
from fitq.solver.jobs import plan_job
from fitq.solver.request.models import SETTINGS

_Texts = Iterator[tuple[str, str | list[str]]]
"""The text of each control, or its ticked values."""
_MOST_TICKED = 500
_HOLDING = ("fixed", "expression", "prior.mean")
_CHANGEABLE = ("select.", "parameters.", "members.", "differ")
_OWN_ROW = re.compile(r"(members\.[0-9]+)\.(parameters\..+?)(?:\.prior)?\.[a-z_]+")


def reopened(job: Job, stored: StoredRequest, settings: Settings) -> tuple[Entries, list[str]]:
    """Fill in the form from a job, and name each part of its request that does not come back."""
    about = {"name": job.name, "tags": list(job.tags), "webhook": job.webhook}
    spec = {**stored.spec, **{name: part for name, part in about.items() if part}}
    found = _roles_of(job.kind, stored, settings)
    by_name = {role: names for role in roles.OPTIONAL if len(names := found[role]) == 1}
    given = by_name | spec.get("columns", {})
    if not isinstance(given.get("y", ""), str) and found["x"]:
        given["x"] = found["x"]  # Or else it would be one of "all other columns".
    headings = Headings.of(stored.data)
    start = {
        "earlier": job.id * bool(stored.data),
        "headings": headings.text,
        "kind": job.kind.value,
    }
    entries = Entries(start).changed(dict(_texts(spec | {"columns": given})))
    for way in _shorter_ways(given.get("y")):
        tried = Draft(entries.changed(way), settings, stored.data)
        # The order of the curves counts too.
        if repr(tried.request["columns"]["y"]) == repr(given["y"]):
            entries = tried.entries.without("columns.curves").changed({"columns.ys": []} | way)
            break
    abscissa = Draft(entries, settings, stored.data).roles.abscissa
    entries = entries.changed(rows.texts_of(spec.get("select", {}), quote(abscissa or "x")))
    entries = entries.changed({f"earlier.{name}": entries.text(name) for name in INHERITED})
    return entries, _lost(spec, Draft(entries, settings, stored.data))


def _roles_of(kind: JobKind, stored: StoredRequest, settings: Settings) -> dict[str, list[str]]:
    """Give the columns that had each role in a job, whether or not its request named them."""
    plan = plan_job(kind.value, stored.request(settings.limits))
    models = plan.models if isinstance(plan, ComparisonPlan) else [plan.model]
    model = next(each for each in models if not isinstance(each, InputError))
    return {role: list(names) for role, names in model.roles.by_role().items()}


def _shorter_ways(y: object) -> Iterator[dict[str, str | list[str]]]:
    """Offer ways to choose many columns that would also suit a table with other names."""
    if isinstance(y, list):
        yield {"columns.y": roles.ALL_OTHERS}
    elif isinstance(y, Mapping) and y:
        repeats = {"columns.repeats": str(len(next(iter(y.values()))))}
        yield {"columns.y": roles.ALL_OTHERS, **repeats}
        if len(names := [name for each in y.values() for name in each]) <= _MOST_TICKED:
            yield {"columns.y": roles.SEVERAL, "columns.ys": names, **repeats}


def _lost(spec: Mapping[str, Any], draft: Draft) -> list[str]:
    """Name the fields of a request that the form's own request lacks, or has otherwise."""
    held, lost = dict(_fields(draft.request)), []
    for field, value in _fields(spec):
        role = field.removeprefix("columns.")
        if held.get(field) != value:
            is_paired = role in roles.ROLES and role not in ("x", "y") and len(value) > 1
            lost.append(f"a {role} column for each curve" if is_paired else field)
    return lost


def _fields(value: Any, field: str = "") -> Iterator[tuple[str, Any]]:
    """List a request's values by dotted name, in one spelling for each meaning."""
    if field == "models":
        value = dict(enumerate(value))
    elif re.fullmatch(r"model|models\.[0-9]+", field):
        value = {"expression": value} if isinstance(value, str) else dict(value)
        value["expression"] = on_one_line(value.pop("name", "") or value.get("expression", ""))
    if isinstance(value, Mapping) and value:
        for name, inner in value.items():
            yield from _fields(inner, f"{field}.{name}".removeprefix("."))
    elif field.startswith("columns.") and not isinstance(value, Mapping):
        yield field, _list(value)
    elif field.startswith("select.") and isinstance(value, list):
        yield field, set(value)
    elif isinstance(value, list):
        yield field, [_text(each).strip() for each in value]
    else:
        yield field, _text(value).strip()


def chosen(entries: Entries) -> Entries:
    """Enter the fields of each reading that was chosen from those that a refusal offered."""
    for name in [name for name in entries.texts if name.startswith("choice.")]:
        try:
            texts = dict(_texts(orjson.loads(entries.text(name))))
        except (ValueError, TypeError, AttributeError, KeyError):
            raise Malformed("The choice did not arrive whole. Make it again.") from None
        entries = entries.without(name).changed(texts)
    return entries


def _texts(spec: Mapping[str, Any]) -> _Texts:
    """Give the entries for some fields of a request."""
    for field, value in spec.items():
        if field == "columns":
            yield from _columns(value)
        elif field == "model":
            yield from _model(value)
        elif field == "models":
            yield from _models(value)
        elif field == "stack":
            yield from stack.texts_of(value).items()
        elif field == "derived":
            yield field, "\n".join(f"{name} = {_text(text)}" for name, text in value.items())
        else:
            yield from _flattened(field, value)


def _model(model: str | Mapping[str, Any]) -> _Texts:
    yield "model", ""
    for form, value in ({"expression": model} if isinstance(model, str) else model).items():
        if form == "residuals":
            yield "model", EQUATIONS
            yield "model.residuals", "\n".join(map(_text, value))
        else:
            yield "model" if form == "name" else f"model.{form}", str(value)


def _models(models: Sequence[Any]) -> _Texts:
    lines = []
    for key, model in enumerate(models):
        given: dict[str, Any] = {"expression": model} if isinstance(model, str) else model
        if "residuals" not in given:
            lines.append(line := ModelLine(key, line_of(given)))
            own = {name: given[name] for name in ("label", "parameters") if name in given}
            yield from _flattened(line.prefix, own)
    yield "models", "\n".join(line.text for line in lines)
    yield "lines", carried_text(lines)


def _flattened(control: str, value: object) -> _Texts:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flattened(f"{control}.{name}", inner)
        if not value and "parameters." in control:
            yield f"{control}.{LISTED}", "yes"
    else:
        yield control, ", ".join(map(_text, value)) if isinstance(value, list) else _text(value)


def _columns(columns: Mapping[str, Any]) -> _Texts:
    for role, value in columns.items():
        if role == "controls":
            yield from ((f"columns.controls.{e}", _list(value[e])) for e in value if e != "plate")
            yield from _columns({roles.PLATE: value["plate"]} if "plate" in value else {})
        elif isinstance(value, Mapping):
            yield "columns.y", roles.NAMED
            yield (
                "columns.curves",
                "\n".join(f"{n} = {_joined(_list(own))}" for n, own in value.items()),
            )
        elif role == "x":
            yield from zip((f"columns.{x}" for x in roles.VARIABLES), _list(value), strict=False)
        elif len(names := _list(value)) <= 1:
            yield f"columns.{role}", "".join(names) or roles.NO_COLUMN * (value is not None)
        elif role == "y":
            yield from (("columns.y", roles.SEVERAL), ("columns.ys", names[:_MOST_TICKED]))


def _list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _joined(names: list[str]) -> str:
    return ("; " if any("," in name for name in names) else ", ").join(names)


def _text(value: object) -> str:
    """Write a value on one line, and with all of a number's digits."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).splitlines())


def changes_in(sent: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in sent.items() if name.startswith(_CHANGEABLE)}


def varied(draft: Draft, changes: Mapping[str, str]) -> Entries:
    """Enter changes. `differ` names a parameter of a global fit, to be tested between its groups.

    The other free parameters may then differ too, unless `differ.others` keeps them as they are.
    """
    entries = draft.entries
    texts = {**entries.texts, **changes}
    is_alone = texts.pop("differ.others", "")
    if name := texts.pop("differ", None):
        for place in () if is_alone else draft.tables[SHARED].places:
            if "[" not in place and not any(texts.get(f"{place}.{key}") for key in _HOLDING):
                texts[f"{place}.per_group"] = "yes"
        texts = _shared_and_separate(texts, name)
    return replace(entries, texts=_inherited(texts, entries.texts) | texts)


def _inherited(texts: Mapping[str, str], before: Mapping[str, str]) -> dict[str, str]:
    """Start each new row of a compared model as a copy of the shared row, which it may replace."""

    def own_rows(controls: Iterable[str]) -> set[tuple[str, ...]]:
        return {found.groups() for name in controls if (found := _OWN_ROW.fullmatch(name))}

    return {
        f"{member}.{row}.{key}": texts[f"{row}.{key}"]
        for member, row in own_rows(texts) - own_rows(before)
        for key in PARAMETER_KEYS
        if f"{row}.{key}" in texts
    }


def _shared_and_separate(texts: Mapping[str, str], name: str) -> dict[str, str]:
    """Compare the model with itself: first with one value for all groups, then with one each."""
    forms = {"name": "model"} | {each: f"model.{each}" for each in SETTINGS}
    model = {form: texts[control] for form, control in forms.items() if texts.get(control)}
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
        "name": f"Does {name} differ? {texts.get('name', '')}".strip()[:200],
    }

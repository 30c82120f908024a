"""Changes that a job's page offers at one click. Each is a few entries of the form."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.form.labels import PARAMETER_KEYS
from fitq.service.dashboard.form.model import line_of

_CHANGEABLE = ("select.", "parameters.", "members.", "differ")
_OWN_ROW = re.compile(r"(members\.[0-9]+)\.(parameters\..+?)(?:\.prior)?\.[a-z_]+")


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

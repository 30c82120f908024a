"""The model that the form describes, or the models of a comparison, and their parameters."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache
from itertools import count
from typing import Any

import orjson

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.parameters import ParameterTable, named_in
from fitq.service.dashboard.form.roles import Uses
from fitq.service.dashboard.form.source import Headings
from fitq.service.dashboard.wording import on_one_line
from fitq.service.store import JobKind
from fitq.solver.catalogue import CATALOGUE, describe_catalogue
from fitq.solver.catalogue.definition import Series
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.problem.preview import ModelPreview, preview
from fitq.solver.request import ModelSpec, ParameterSpec
from fitq.solver.request.models import SETTINGS, read_setting

_MOST_LINES = 101
"""One more than a comparison takes, so that too many are refused and not cut short."""

EQUATIONS = "="
"""The choice of model that stands for an implicit fit or a system."""
SHARED = "parameters"
"""The prefix of the parameters of the one model, or of all that are compared."""
_SETTING = rf"({'|'.join(SETTINGS)}) ?= ?(\w+)"
_SIZED = re.compile(rf"(\w+) ?\({_SETTING}(?:, ?{_SETTING})?\)")
_MISSING = {
    "": "Type an expression, or pick a model from the catalogue.",
    EQUATIONS: "Type at least one equation.",
}


@dataclass(frozen=True)
class ModelLine:
    key: int
    text: str

    @property
    def prefix(self) -> str:
        """How the names of its controls begin."""
        return f"members.{self.key}"


def lines_of(entries: Entries) -> list[ModelLine]:
    """List a comparison's lines, each with the key of the line that it was edited or moved from."""
    texts, before = entries.lines("models")[:_MOST_LINES], _carried(entries)
    keys: dict[int, int] = {}
    for at, text in enumerate(texts):
        same = (line.key for line in before if line.text == text and line.key not in keys.values())
        if (key := next(same, None)) is not None:
            keys[at] = key
    edits = SequenceMatcher(None, [line.text for line in before], texts, autojunk=False)
    for _, start, stop, first, last in edits.get_opcodes():
        spare = (line.key for line in before[start:stop] if line.key not in keys.values())
        keys |= zip([at for at in range(first, last) if at not in keys], list(spare), strict=False)
    taken = {name.split(".")[1] for name in entries.texts if name.startswith("members.")}
    taken |= {str(line.key) for line in before}
    fresh = (key for key in count() if str(key) not in taken) if before else count()
    return [
        ModelLine(keys[at] if at in keys else next(fresh), text) for at, text in enumerate(texts)
    ]


def carried_text(lines: list[ModelLine]) -> str:
    return orjson.dumps([(line.key, line.text) for line in lines]).decode()


def _carried(entries: Entries) -> list[ModelLine]:
    try:
        pairs = orjson.loads(entries.text("lines"))[:_MOST_LINES]
        return [ModelLine(int(key), str(text)) for key, text in pairs]
    except (ValueError, TypeError, KeyError):
        return []


def _preview(
    spec: ModelSpec, columns: Sequence[str], given: Mapping[str, ParameterSpec], limits: Limits
) -> ModelPreview:
    """Read a model, or raise InputError. A faulty tie is ignored, so that its row stays."""
    try:
        return preview(spec, columns, given, limits)
    except InputError as error:
        if not error.field.startswith("parameters"):
            raise
        return preview(spec, columns, dict.fromkeys(given, ParameterSpec()), limits)


class Models:
    def __init__(
        self, entries: Entries, headings: Headings, kind: JobKind, limits: Limits, faults: Faults
    ) -> None:
        self._entries, self._headings = entries, headings
        self._limits, self._faults = limits, faults
        self._compares = kind is JobKind.COMPARISON
        self.lines = lines_of(entries)
        self.compared = self.lines if self._compares else []
        entry = CATALOGUE.get(entries.text("model"))
        self.series = entry if isinstance(entry, Series) else None
        self._given = self._typed()
        self.previews = {prefix: self._previewed(prefix) for prefix in self._given}
        """By the prefix of each model's own parameters. One that cannot be read has None."""

    @property
    def uses(self) -> Uses:
        previews = self._sound
        widths = [len(each.entry.variables) if each.entry else 1 for each in previews]
        return Uses(
            columns=[name for each in self._sound for name in each.columns],
            variable=next((each.variable for each in self._sound), None),
            responses=[name for each in previews[:1] for name in each.responses],
            # The columns that were chosen for x stay while no model says how many it takes.
            width=max(widths or [2 if self._entries.text("columns.x2") else 1]),
            is_complex=any(each.is_complex for each in previews),
        )

    def require(self) -> None:
        if not (self._given or self._compares):
            self._faults.note("model", _MISSING[self._entries.text("model")])

    def tables(self, grouped: bool) -> dict[str, ParameterTable]:
        rows = {prefix: each.parameters if each else None for prefix, each in self.previews.items()}
        if SHARED not in rows:
            union = {name: words for each in self._sound for name, words in each.parameters.items()}
            rows[SHARED] = None if None in rows.values() else union
        return {
            prefix: ParameterTable.of(self._entries, prefix, own, grouped)
            for prefix, own in rows.items()
        }

    def request(self, tables: Mapping[str, ParameterTable]) -> dict[str, Any]:
        """The fields `parameters`, and `model` or `models`."""
        own = {prefix: table.read(self._entries, self._faults) for prefix, table in tables.items()}
        if not self._compares:
            return {"model": self._given.get(SHARED), "parameters": own[SHARED]}
        models = []
        for line, (prefix, model) in zip(self.lines, self._given.items(), strict=True):
            more = {"label": self._entries.text(f"{line.prefix}.label"), "parameters": own[prefix]}
            more = {name: part for name, part in more.items() if part}
            read = self.previews[prefix]
            if more and isinstance(model, str):
                model = {"name" if read and read.entry else "expression": model}
            models.append(model | more if more else model)
        return {"models": models, "parameters": own[SHARED]}

    @property
    def _sound(self) -> list[ModelPreview]:
        return [each for each in self.previews.values() if each is not None]

    def _typed(self) -> dict[str, Any]:
        """Each model as a request gives it."""
        entries, choice = self._entries, self._entries.text("model")
        if self._compares:
            return {f"{line.prefix}.parameters": _model_on(line.text) for line in self.lines}
        if choice in _MISSING:
            equations = entries.lines("model.residuals")
            expression = entries.text("model.expression").replace("\r\n", "\n")
            model = equations and {"residuals": equations} if choice else expression
            return {SHARED: model} if model else {}
        option = self.series and self.series.option
        size: float | str | None = entries.text(f"model.{option}")
        if size != "auto":
            size = self._faults.number(entries, f"model.{option}") if option else None
        given = {"name": choice, option: size, "baseline": entries.text("model.baseline") or None}
        return {SHARED: {key: value for key, value in given.items() if value is not None}}

    def _previewed(self, prefix: str) -> ModelPreview | None:
        field = f"models.{list(self._given).index(prefix)}" if self._compares else "model"
        given = named_in(self._entries, SHARED) | named_in(self._entries, prefix)
        try:
            spec = ModelSpec.read(self._given[prefix], field)
            return _preview(spec, self._headings.names, given, self._limits)
        except InputError as error:
            self._faults.note(field, error.message)
        return None


@cache
def families() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in describe_catalogue():
        found.setdefault(entry["family"], []).append(entry["name"])
    return found


def line_of(model: Mapping[str, Any]) -> str:
    """A comparison's model as one line of the form."""
    if "name" in model:
        settings = ", ".join(f"{each}={model[each]}" for each in SETTINGS if each in model)
        return f"{model['name']}({settings})" if settings else str(model["name"])
    return on_one_line(model["expression"])


def _model_on(line: str) -> str | dict[str, Any]:
    if not (sized := _SIZED.fullmatch(line)):
        return line
    return {"name": sized[1]} | {key: read_setting(v) for key, v in re.findall(_SETTING, line)}

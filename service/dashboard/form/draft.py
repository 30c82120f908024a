"""A form on its way to becoming a job: what can be made of it so far, and what is wrong."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fitq.tables import Table
from service.dashboard.form import spec
from service.dashboard.form.entries import Entries
from service.dashboard.form.model import EQUATIONS, Outline, model_of, outline_of, series_of
from service.dashboard.form.preview import Preview, preview_of, preview_of_stored
from service.dashboard.form.roles import (
    ALL_OTHERS,
    LABELS,
    ROLES,
    Headings,
    choose_roles,
    columns_of,
    unchosen,
)
from service.dashboard.wording import model_text
from service.schemas.base import load
from service.schemas.refusal import FieldError, Invalid, TooLarge
from service.schemas.requests import SPECS
from service.settings import Settings
from service.store import Kind, NewJob
from service.submission import check_fields, read_file
from solver.arrays import Array
from solver.errors import InputError

_FIELDS = ("file", "model", "models", "columns", "parameters", "derived", "options", "name", "tags")
_ROLE = re.compile(rf"\bcolumns\.({'|'.join(ROLES)})\b")


class Draft:
    def __init__(self, entries: Entries, settings: Settings) -> None:
        self.entries = entries
        self.kind = next((kind for kind in Kind if kind == entries.text("kind")), Kind.FIT)
        self.series = series_of(entries)
        self.headings = Headings.carried(entries)
        self.preview: Preview | None = None
        self.outline: Outline | None = None
        self.errors: dict[str, str] = {}
        """By the name of the control or the section beside which each belongs."""
        self.faulty: set[str] = set()
        """The very fields that were refused."""
        self._settings = settings
        self._data: Mapping[str, Array] = {}
        self._table: Table | None = None

    @property
    def roles(self) -> dict[str, str]:
        return choose_roles(self.entries, self.headings)

    @property
    def grouped(self) -> bool:
        return self.kind is Kind.FIT and "group" in self.roles

    def has_any(self, controls: Iterable[str]) -> bool:
        """Whether one of these has an entry or an error, and so must not be folded away."""
        return any(name in self.errors or self.entries.text(name) for name in controls)

    def read_table(self, earlier: Mapping[str, Array]) -> None:
        """`earlier` are the data to use if the form brings none."""
        if self.entries.content is None:
            self._data, self.headings = earlier, Headings.of(earlier)
            self.preview = preview_of_stored(earlier) if earlier else None
            return
        with self._noting_errors():
            self._table = read_file(self.entries.content, self._reading(), self._settings)
            self._data = self._table.columns
            self.headings, self.preview = Headings.of(self._data), preview_of(self._table)

    def read_model(self, required: bool) -> None:
        choice = self.entries.text("model")
        typed = {"": "model.expression", EQUATIONS: "model.residuals"}.get(choice, "model")
        if self.kind is not Kind.COMPARISON and (required or self.entries.text(typed)):
            with self._noting_errors():
                self.outline = outline_of(self.entries, self.headings, self._settings.limits)

    def job(self) -> NewJob | None:
        """None if anything is wrong, which `errors` then says."""
        is_system = self.kind is Kind.FIT and self.entries.text("model") == EQUATIONS
        if self.entries.content is None and not (self._data or is_system):
            self.errors["file"] = "Choose a file, or paste a table."
        request = self._request()
        if self.errors:
            return None
        # Where the form says that no column has a role, none may get it by its name.
        unused = unchosen(self.headings, self._chosen(), model_text(request))
        data = {name: column for name, column in self._data.items() if name not in unused}
        with self._noting_errors():
            fields = load(SPECS[self.kind], request) | {"data": data}
            return check_fields(self.kind, fields, self._settings.limits, self._table)
        return None

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except Invalid as refusal:
            for error in refusal.errors:
                self._note(error)
        except InputError as error:
            self._note(FieldError(error.field, error.message))
        except TooLarge as error:
            self._note(FieldError("file", str(error)))

    def _chosen(self) -> set[str]:
        every = self.headings.numeric if self.roles.get("y") == ALL_OTHERS else ()
        return {*self.roles.values(), *every}

    def _reading(self) -> dict[str, Any]:
        group = self.entries.texts.get("columns.group") or None
        return {"file": spec.reading_of(self.entries), "columns": {"group": group}}

    def _request(self) -> dict[str, Any]:
        entries, outline = self.entries, self.outline
        variables = len(outline.entry.variables) if outline and outline.entry else 1
        request = spec.labels_of(entries)
        request["columns"] = columns_of(self.roles, self.headings, variables)
        with self._noting_errors():
            request["options"] = spec.options_of(entries)
        if self.kind is Kind.COMPARISON:
            request |= {"models": models} if (models := entries.lines("models")) else {}
        elif outline:
            request["model"] = model_of(entries)
            with self._noting_errors():
                request["parameters"] = spec.parameters_of(
                    entries, outline.parameters, self.grouped
                )
            with self._noting_errors():
                request["derived"] = spec.derived_of(entries)
        return request

    def _note(self, error: FieldError) -> None:
        message = _ROLE.sub(lambda found: f"“{LABELS[found[1]]}”", error.message)
        self.errors.setdefault(self._place(error.field), message)
        self.faulty.add(error.field)

    def _place(self, field: str) -> str:
        """The control of that name, or else the nearest section that holds it."""
        section, _, inner = field.partition(".")
        if section == "parameters" and self.outline:
            name = inner if inner in self.outline.parameters else inner.rpartition(".")[0]
            return f"parameters.{name}" if name in self.outline.parameters else section
        is_role = section == "columns" and inner in ROLES and self.headings.names
        if is_role or field in spec.READING_CONTROLS | spec.OPTION_CONTROLS:
            return field
        if section == "model" and self.kind is Kind.COMPARISON:
            return "models"
        return section if section in _FIELDS else "file"

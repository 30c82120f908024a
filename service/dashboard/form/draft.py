"""A form on its way to becoming a job: what can be made of it so far, and what is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from service.dashboard.form import spec
from service.dashboard.form.entries import Entries
from service.dashboard.form.model import EQUATIONS, Outline, model_of, outline_of, series_of
from service.dashboard.form.preview import Preview, preview_of
from service.dashboard.form.roles import ROLES, Headings, choose_roles, columns_of
from service.schemas.refusal import FieldError, Invalid, TooLarge
from service.settings import Settings
from service.store import Kind, NewJob
from service.submission import check_body, check_file, read_file
from solver.errors import InputError

_FIELDS = ("file", "model", "models", "columns", "parameters", "derived", "options", "name", "tags")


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
        self._settings = settings

    @property
    def roles(self) -> dict[str, str]:
        return choose_roles(self.entries, self.headings)

    @property
    def grouped(self) -> bool:
        return self.kind is Kind.FIT and "group" in self.roles

    def read_table(self) -> None:
        if self.entries.content is None:
            self.headings = Headings()
            return
        with self.noting_errors():
            table = read_file(self.entries.content, self._reading(), self._settings)
            self.headings, self.preview = Headings.of(table), preview_of(table)

    def read_model(self, required: bool) -> None:
        choice = self.entries.text("model")
        typed = {"": "model.expression", EQUATIONS: "model.residuals"}.get(choice, "model")
        if self.kind is not Kind.COMPARISON and (required or self.entries.text(typed)):
            with self.noting_errors():
                self.outline = outline_of(self.entries, self.headings, self._settings.limits)

    def job(self) -> NewJob | None:
        """None if anything is wrong, which `errors` then says."""
        content = self.entries.content
        if content is None and (
            self.kind is not Kind.FIT or self.entries.text("model") != EQUATIONS
        ):
            self.errors["file"] = "Choose a file, or paste a table."
        request = self._request()
        if self.errors:
            return None
        with self.noting_errors():
            if content is None:
                return check_body(self.kind, request, self._settings.limits)
            request["file"] = spec.reading_of(self.entries)
            return check_file(self.kind, content, request, self._settings)[0]
        return None

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        try:
            yield
        except Invalid as refusal:
            for error in refusal.errors:
                self._note(error)
        except InputError as error:
            self._note(FieldError(error.field, error.message))
        except TooLarge as error:
            self._note(FieldError("file", str(error)))

    def _reading(self) -> dict[str, Any]:
        group = self.entries.texts.get("columns.group") or None
        return {"file": spec.reading_of(self.entries), "columns": {"group": group}}

    def _request(self) -> dict[str, Any]:
        entries, outline = self.entries, self.outline
        variables = len(outline.entry.variables) if outline and outline.entry else 1
        request = spec.labels_of(entries)
        request["columns"] = columns_of(self.roles, self.headings, variables)
        with self.noting_errors():
            request["options"] = spec.options_of(entries)
        if self.kind is Kind.COMPARISON:
            request["models"] = entries.lines("models") or None
        elif outline:
            request["model"] = model_of(entries)
            with self.noting_errors():
                request["parameters"] = spec.parameters_of(
                    entries, outline.parameters, self.grouped
                )
            with self.noting_errors():
                request["derived"] = spec.derived_of(entries)
        return request

    def _note(self, error: FieldError) -> None:
        self.errors.setdefault(self._place(error.field), error.message)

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

"""A form on its way to becoming a job: what can be made of it so far, and what is wrong."""

import copy
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fitq.service.dashboard.form import options, rows, stack
from fitq.service.dashboard.form.entries import Entries, Faults, nearest_place
from fitq.service.dashboard.form.model import EQUATIONS, Models
from fitq.service.dashboard.form.parameters import named_lines
from fitq.service.dashboard.form.roles import FOR_MANY, Roles
from fitq.service.dashboard.form.source import FormData, Headings
from fitq.service.schemas.fields import load
from fitq.service.schemas.refusal import FieldError, Invalid
from fitq.service.schemas.requests import SPECS
from fitq.service.settings import Settings
from fitq.service.store import JobKind, NewJob
from fitq.service.submission import check_fields
from fitq.service.submission.webhooks import check_webhook
from fitq.solver.arrays import Array
from fitq.solver.errors import Choice
from fitq.solver.expression.printer import quote
from fitq.solver.naming import quoted

INHERITED = ("name", "stack.shape", *rows.CONTROLS)
"""The entries that an earlier job lends only for as long as its data are used."""
_ESSENTIAL = ("file", "model", "columns")
"""With a fault in these, nothing else can be checked."""
_CHECKING_SECONDS = 1.0
_LABELS = ("name", "tags", "webhook")
_SECTIONS = ("file", "columns", "parameters", "derived", "options", "select", "stack", *_LABELS)
_PASSING = ("parameters.", "members.", *FOR_MANY)
"""How the names begin of the controls that come and go."""
_MEMBER = re.compile(r"models\.([0-9]+)(\.(?:parameters|label).*)?", re.DOTALL)
_LONGEST_NAME = 200


class Draft:
    """The request that a form's entries make, with all that its page shows.

    `earlier` are the data to use if the form brings none, or None to leave the table unread.
    """

    def __init__(
        self, entries: Entries, settings: Settings, earlier: Mapping[str, Array] | None
    ) -> None:
        self.entries = entries
        self.kind = next((kind for kind in JobKind if kind == entries.text("kind")), JobKind.FIT)
        self.faults = Faults()
        self.notices: list[str] = []
        self._settings = settings
        self.source = None if earlier is None else self._read(earlier)
        if entries.text("earlier") and self.source and entries.content is not None:
            self._leave_earlier(self.source)
        entries, data = self.entries, self.source and self.source.data
        # While the table cannot be read, the columns that were chosen stay as they were.
        is_unread = self.source is None or (not data and entries.content is not None)
        self.headings = Headings.carried(entries) if is_unread else Headings.of(data or {})
        self.models = Models(entries, self.headings, self.kind, settings.limits, self.faults)
        self.roles = Roles(entries, self.headings, self.kind, self.models.uses)
        self.tables = self.models.tables(self.roles.grouped)
        self.request = self._request()

    def job(self) -> NewJob | None:
        """Check the request and make its job, or give None and leave the reasons in `errors`."""
        source = self.source or FormData()
        is_system = self.kind is JobKind.FIT and self.entries.text("model") == EQUATIONS
        if self.entries.content is None and not (source.data or is_system):
            self.faults.note("file", "Choose a file, or paste a table.")
        self.models.require()
        with self.faults.noting():
            if webhook := self.request.get("webhook"):
                check_webhook(webhook, self._settings.webhook_hosts)
        with self.faults.noting():
            if not any(each.field.startswith(_ESSENTIAL) for each in self.faults.errors):
                return self._checked(source)
            load(SPECS[JobKind.COMPARISON], {name: self.request.get(name) for name in _LABELS})
        return None

    def _checked(self, source: FormData) -> NewJob | None:
        """Plan the request. A plan stops at a fault, so each is set aside to find the next."""
        request, data = copy.deepcopy(self.request), dict(source.data)
        deadline, aside = time.monotonic() + _CHECKING_SECONDS, set[str]()
        while True:
            try:
                fields = load(SPECS[self.kind], request) | {"data": data}
                new = check_fields(self.kind, fields, self._settings.limits, source.table)
                file = options.reading_of(self.entries, Faults()) if source.table else {}
                return (
                    None
                    if self.faults
                    else replace(new, reading={"file": file, "stack": request.get("stack")})
                )
            except Invalid as refusal:
                errors, column = refusal.errors, getattr(refusal.__cause__, "column", None) or ""
            for error in errors:
                if not _follows_from(error, aside):
                    self.faults.note(error.field, error.message, error.choices)
            if source.table and column in source.table.flaws and data[column].dtype.kind == "O":
                data[column], more = np.arange(1.0, len(data[column]) + 1), {"data"}
            else:
                more = {name for error in errors for name in _set_aside(request, error.field)}
            if not more or time.monotonic() > deadline:
                return None
            aside |= more

    @cached_property
    def choices(self) -> dict[str, list[Choice]]:
        """The readings that refusals offer, by the same places as `errors`."""
        places = set(self._places())
        faults = zip(self._faults(), self.faults.errors, strict=True)
        return {nearest_place(f, places): list(e.choices) for (f, _), e in faults if e.choices}

    @cached_property
    def errors(self) -> dict[str, str]:
        """By the name of the control or the section beside which each belongs."""
        places, found = set(self._places()), dict[str, list[str]]()
        for field, message in self._faults():
            found.setdefault(nearest_place(field, places), []).append(message)
        return {place: " ".join(dict.fromkeys(messages)) for place, messages in found.items()}

    @cached_property
    def faulty(self) -> set[str]:
        """The very fields that were refused."""
        return {field for field, _ in self._faults()}

    @property
    def dormant(self) -> list[tuple[str, str]]:
        """Entries whose controls are not shown just now. They are kept for when those return."""
        shown = {name for table in self.tables.values() for name in table.controls()}
        shown.update(self.roles.shown, (f"{line.prefix}.label" for line in self.models.compared))
        sent = {name: [text] for name, text in self.entries.texts.items()}
        return [
            (name, text)
            for name, texts in {**sent, **self.entries.ticked}.items()
            if name.startswith(_PASSING) and name not in shown
            for text in filter(None, texts)
        ]

    def in_use(self, controls: Iterable[str]) -> list[str]:
        """Those of the controls that have an entry or an error, and so must not be hidden."""
        chosen = {f"columns.{role}" for role in self.roles.chosen}
        marked = chosen | self.faulty
        return [name for name in controls if name in marked or self.entries.text(name)]

    @property
    def _one(self) -> bool:
        return self.kind is not JobKind.COMPARISON

    def _read(self, earlier: Mapping[str, Array]) -> FormData:
        content = self.entries.content
        if content is None:
            return FormData(earlier)
        return FormData.read(content, self.entries, self.faults, self._settings)

    def _leave_earlier(self, source: FormData) -> None:
        """Drop what belonged to the earlier job's data, once a new table takes their place."""
        entries = self.entries
        if source.table is None or source.table.layout.rows < 2:
            if entries.upload is None:
                self.faults.note("file", "This is no table. Empty the box for the earlier data.")
            self.source = FormData(tables=source.tables)
            return
        same = [name for name in INHERITED if entries.text(name) == entries.text(f"earlier.{name}")]
        self.entries = entries.without(*same, *(f"earlier.{name}" for name in INHERITED))
        if any(entries.text(name) for name in same if name in rows.CONTROLS):
            self.notices.append(
                "The earlier job's choice of rows was for its own data, and is cleared."
            )

    def _request(self) -> dict[str, Any]:
        """Make the request from the entries that are sound, without its data."""
        entries, faults = self.entries, self.faults
        abscissa = quote(self.roles.abscissa or "x")
        request = {
            "columns": self.roles.columns(faults) if self.headings.names else {},
            "select": rows.selection_of(entries, faults, abscissa),
            "stack": stack.stack_of(entries, faults),
            **self.models.request(self.tables),
            "derived": named_lines(entries, faults, "derived", "name = expression"),
            "options": options.options_of(entries, faults, self._settings.limits),
            "name": entries.text("name") or entries.file_name[:_LONGEST_NAME],
            "tags": [tag.strip() for tag in entries.text("tags").split(",") if tag.strip()],
            "webhook": entries.text("webhook"),
        }
        return {name: part for name, part in request.items() if part}

    def _faults(self) -> Iterator[tuple[str, str]]:
        """Each fault's field as the form names it, and its message."""
        lines = self.models.compared
        for error in self.faults.errors:
            field, message = error.field, error.message
            if (found := _MEMBER.match(field)) and int(found[1]) < len(lines):
                number = int(found[1])
                field = lines[number].prefix + found[2] if found[2] else "models"
                message = message if found[2] else f"Line {number + 1}: {message}"
            elif field.partition(".")[0] == "model" and not self._one:
                field = "models"
            elif field.partition(".")[0] == "data":
                field = "file"
            elif field.startswith("select.cells"):
                field = "select.exclude"
            yield field, message

    def _places(self) -> Iterator[str]:
        yield from (*_SECTIONS, "model" if self._one else "models", *rows.CONTROLS)
        yield from (control.name for fold in options.FOLDS.values() for control in fold)
        yield from (control.name for control in stack.CONTROLS)
        for prefix, table in self.tables.items():
            yield from (prefix, *table.places)
        yield from (f"{line.prefix}.label" for line in self.models.compared)
        if self.source and self.source.tables:
            yield "file.table"
        if self.headings.names:
            yield from (*(f"columns.{role}" for role in self.roles.asked), *self.roles.shown)


def _set_aside(request: dict[str, Any], field: str) -> list[str]:
    """Take the condition, parameter, derived value or option at fault out of a request."""
    section = field.partition(".")[0]
    part = (
        request.get(section, {})
        if section in ("select", "parameters", "derived", "options")
        else {}
    )
    names = [name for name in part if f"{field}.".startswith(f"{section}.{name}.")]
    for name in names:
        del part[name]
    return [quoted(name) for name in names]


def _follows_from(error: FieldError, aside: set[str]) -> bool:
    """Tell whether a fault may be there only because these names, or bad cells, were set aside."""
    of_values = error.field == "select" or error.field.startswith("data")
    return ("data" in aside and of_values) or error.message.startswith(tuple(aside - {"data"}))

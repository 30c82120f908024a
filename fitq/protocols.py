"""Protocols: requests without their data, and how other fields are laid over one."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from fitq.solver.batch import plan_batch
from fitq.solver.errors import InputError
from fitq.solver.request import Request, Resolution, Selection

Fields = dict[str, Any]

NOT_FOR_THE_SOLVER = ("name", "tags", "file", "webhook")
_FORMS = {"name", "expression", "residuals"}
_RIVALS: dict[tuple[str, ...], set[str]] = {
    (): {"model", "models"},
    ("columns",): {"sigma", "sigma_y", "weight"},
}
"""By section: the fields of which a request can have only one."""


@dataclass(frozen=True)
class Protocol:
    """A request without its data. One that a server keeps has a name and a version."""

    request: Fields
    kind: str | None = None
    name: str | None = None
    version: int | None = None

    @classmethod
    def of(cls, document: Any) -> "Protocol":
        """Take a protocol as it is sent to a server, or as a server gives it."""
        if not isinstance(document, Mapping):
            raise InputError("protocol", "A protocol is a JSON object: a request without data.")
        if isinstance(document.get("request"), Mapping):
            about = (document.get(key) for key in ("kind", "name", "version"))
            return cls(dict(document["request"]), *about)
        for key in document.keys() & {"data", "data_from", "protocol"}:
            raise InputError("protocol", f"A protocol cannot hold {key}. Take that out.")
        request = {key: part for key, part in document.items() if key not in ("kind", "shared")}
        return cls(request, document.get("kind"))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Protocol":
        try:
            document = json.loads(Path(path).read_bytes())
        except (OSError, ValueError, RecursionError) as error:
            raise InputError("protocol", f"Its file cannot be read as JSON: {error}.") from None
        return cls.of(document)

    def base(self, kind: str, with_file: bool) -> Fields:
        """Give the fields that a job starts from. Only a job `with_file` has one to read."""
        if self.kind == "batch" and kind == "fit":
            message = "The protocol is for a batch, and one fit would pool its curves."
            raise InputError("protocol", f"{message} Run it as a batch.")
        return {key: part for key, part in self.request.items() if with_file or key != "file"}

    def restating(self, request: Mapping[str, Any]) -> Fields:
        """Give a body that names this protocol, and that a server makes just this request of."""
        reference = {"protocol": f"{self.name}@{self.version}"}
        return _with_nulls(for_the_solver(self.request), request) | reference


def for_the_solver(body: Mapping[str, Any]) -> Fields:
    return {key: part for key, part in body.items() if key not in NOT_FOR_THE_SOLVER}


def for_other_data(kind: str, request: Request, sent: Mapping[str, Any]) -> Fields:
    """Make a protocol of a request without what suits only its own data.

    `sent` has the `file` and `stack` that said how those were laid out.
    No row is left out by its number, and a batch of all columns stays a batch of all columns.
    """
    request = replace(request, select=Selection(request.select.where), resolution=Resolution())
    columns = request.columns
    if kind == "batch" and len(columns.y) > 1 and not columns.replicates:
        unnamed = replace(request, columns=replace(columns, y=()))
        with suppress(InputError):
            if plan_batch(unnamed).model.roles.y == columns.y:
                request = unnamed
    layout = {key: sent[key] for key in ("file", "stack") if sent.get(key)}
    spec = replace(request, stack=request.stack and replace(request.stack, shape=())).spec()
    return {"kind": kind, **spec, **layout}


def laid_over(base: Mapping[str, Any], over: Mapping[str, Any], at: tuple[str, ...] = ()) -> Fields:
    """Lay fields over a request as a JSON merge patch does, so that null removes one.

    A new start keeps its bounds, and new bounds keep their start.
    """
    rivals = _RIVALS.get(at, set())
    given = {key for key in rivals if over.get(key) is not None}
    merged = {key: old for key, old in base.items() if not (given and key in rivals - given)}
    for key, new in over.items():
        old = merged.get(key)
        if old is not None and at == ("parameters",):
            old, new = ({"initial": e} if isinstance(e, int | float) else e for e in (old, new))
        elif (*at, key) == ("model",) and isinstance(old, str):
            old = {"name": old}
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            new = laid_over({} if _replaces((*at, key), old, new) else old, new, (*at, key))
        merged[key] = new
    return {key: part for key, part in merged.items() if part is not None}


def _replaces(at: tuple[str, ...], old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Say whether an object stands in for the old one: another model, other curves, or a tie."""
    if at[:-1] == ("parameters",):
        return bool(new.get("expression") or (old.get("expression") and "initial" in new))
    return at == ("columns", "y") or (at == ("model",) and not _FORMS.isdisjoint(new))


def _with_nulls(base: Mapping[str, Any], request: Mapping[str, Any]) -> Fields:
    """Add to a request a null for each field of `base` that it lacks."""
    fields = dict(request) | {key: None for key in base if key not in request}
    for key, part in request.items():
        if isinstance(part, Mapping) and isinstance(base.get(key), Mapping):
            fields[key] = _with_nulls(base[key], part)
    return fields

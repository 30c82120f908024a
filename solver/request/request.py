"""The whole of a request: a fit, a batch or a comparison."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from fitq.solver.arrays import Array
from fitq.solver.columns import read_columns, split_complex, widened
from fitq.solver.declaration import Section, declared, mistyped
from fitq.solver.errors import InputError
from fitq.solver.limits import NO_LIMITS, Allowance, Limits
from fitq.solver.options import Options
from fitq.solver.request.models import ComparedModelSpec, ModelSpec, ParameterSpec
from fitq.solver.request.stack import Stack, as_groups, holds_stack, read_stack

_T = TypeVar("_T")
_NAMES = str | list[str]


def _names(description: str, kind: Any = _NAMES, **limits: Any) -> Any:
    return declared(description, kind, (), **limits)


def _as_tuple(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


@dataclass(frozen=True)
class Columns(Section):
    """The names of the columns that hold each role.

    `x` has several for a catalogue model of several variables. `y` has several for replicates or
    for the curves of a batch, and each role that describes a measurement then has one, or as many.
    """

    x: tuple[str, ...] = _names("The variable.", fewest=1)
    y: tuple[str, ...] = _names(
        "The response. A list names replicates in a fit, and curves in a batch. An object names "
        "curves, each with the columns of its replicates.",
        _NAMES | dict[str, _NAMES],
        fewest=1,
    )
    sigma: tuple[str, ...] = _names("The standard deviation of each response.")
    weight: tuple[str, ...] = _names("The weight of each row, in place of sigma.")
    group: tuple[str, ...] = _names(
        "Labels that split the rows: the sets of a global fit, or curves.", most=1
    )
    sigma_x: tuple[str, ...] = _names("The standard deviation of each x.")
    y_imag: tuple[str, ...] = _names("The imaginary part of the response, for a complex model.")
    trials: tuple[str, ...] = _names("Under binomial noise, the number of trials in each row.")
    subject: tuple[str, ...] = _names(
        "Labels of the units that were measured repeatedly. Each has its own times, doses and "
        "inputs, and lies within one group.",
        most=1,
    )
    sample: tuple[str, ...] = _names(
        "Names of samples. A row with a name and no x is an unknown, read off the curve.", most=1
    )
    dilution: tuple[str, ...] = _names("The factor by which each unknown was diluted.", most=1)

    def by_role(self) -> dict[str, tuple[str, ...]]:
        return {role: getattr(self, role) for role in ROLES}


ROLES = tuple(each.name for each in fields(Columns))


@dataclass(frozen=True)
class Controls(Section):
    """Columns whose means become 0% and 100% of the curves."""

    low: tuple[str, ...] = _names("The controls that stand for 0%. Without them, 0 does.", fewest=1)
    high: tuple[str, ...] = _names("The controls that stand for 100%.", required=True, fewest=1)
    plate: tuple[str, ...] | None = declared(
        "The column that says which plate each row is of, so that each has its own controls. By "
        "default it is one called plate or file, or the group. An empty list pools all controls.",
        _NAMES,
        most=1,
    )

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        return cls(**{end: _as_tuple(names) for end, names in values.items()})

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        return iter((self.low, self.high))


@dataclass(frozen=True)
class ColumnsSpec(Columns):
    """Which column plays each role. By default, the column with the role's own name.

    An empty list says that no column has an optional role.
    """

    sigma_y: tuple[str, ...] = _names("Another name for sigma.")
    controls: Controls | None = declared("The columns of controls.", Controls)
    replicates: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """The columns of each curve, by the curve's name."""
    unfilled: tuple[str, ...] = ()
    """The roles that no column is to take, whatever its name."""

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        controls, replicates = values.pop("controls", None), {}
        if "sigma_y" in values:
            if "sigma" in values:
                raise InputError("columns.sigma_y", "sigma_y is another name for sigma: give one.")
            values["sigma"] = values.pop("sigma_y")
        if isinstance(values.get("y"), Mapping):
            replicates = {label: _as_tuple(names) for label, names in values["y"].items()}
            values["y"] = tuple(name for own in replicates.values() for name in own)
        roles = {role: _as_tuple(names) for role, names in values.items()}
        unfilled = tuple(role for role, names in roles.items() if not names)
        return cls(**roles, controls=controls, replicates=replicates, unfilled=unfilled)

    def to_json(self) -> dict[str, Any]:
        given = super().to_json().items()
        roles = {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in given}
        if self.replicates:
            roles["y"] = {label: list(names) for label, names in self.replicates.items()}
        return roles | {role: [] for role in self.unfilled}


@dataclass(frozen=True)
class Selection(Section):
    """Which rows to fit. The others stay stored, and are drawn faintly."""

    where: str | None = declared("A condition on any columns, such as 2 < x < 12.", str)
    exclude: tuple[int, ...] = declared("Rows to leave out, from 1.", list[int], ())
    cells: Mapping[str, tuple[int, ...]] = declared(
        "By y column: rows in which only that replicate or curve is left out.",
        dict[str, list[int]],
        {},
    )

    @classmethod
    def read(cls, value: object, place: str, stored: bool = False) -> Self:
        if isinstance(value, str):
            raise mistyped(place, 'an object such as {"where": "2 < x < 12"}', value)
        return super().read(value, place, stored)

    def check(self, place: str) -> None:
        for key, rows in (("exclude", self.exclude), *(("cells", r) for r in self.cells.values())):
            if (row := min(rows, default=1)) < 1:
                raise InputError(f"{place}.{key}", f"Rows count from 1, so there is no row {row}.")

    def __bool__(self) -> bool:
        return self.where is not None or bool(self.exclude or self.cells)


class Resolution:
    """What planning made of a request's texts and columns, kept so that a job never changes.

    A stored request is planned again at every read. Whatever planning has to interpret, such as the
    graph of a text, the definition of a catalogue model or the roles of columns, goes through
    `resolve`, which answers from the stored record if there is one.
    """

    def __init__(self, stored: Mapping[str, Any] | None = None) -> None:
        self.is_stored = stored is not None
        """Whether the request was accepted before, so that no check may refuse it now."""
        self._stored: dict[str, Any] = dict((stored or {}).get("resolved", ()))
        self._made: dict[str, Callable[[], Any]] = {}

    def resolve(
        self,
        key: str,
        make: Callable[[], _T],
        to_json: Callable[[_T], Any],
        from_json: Callable[[Any], _T],
    ) -> _T:
        """Give what is stored under `key`, or else make it and note it."""
        if key in self._stored:
            return from_json(self._stored[key])
        made = make()
        self._made[key] = partial(to_json, made)
        return made

    def pinned(self, key: str, default: float) -> float:
        """Give a constant of the method, unless the job was stored with a value of its own."""
        return float(self._stored.get(key, default))

    def to_json(self) -> dict[str, Any]:
        """Give the record so far. All that has an order is a list, since a database sorts keys."""
        entries = self._stored | {key: to_json() for key, to_json in self._made.items()}
        return {"resolved": [list(entry) for entry in entries.items()]}


@dataclass(frozen=True)
class Request(Section):
    model: ModelSpec | None = declared(
        'Give a catalogue name, or an expression such as "a*exp(-k*x)".', ModelSpec
    )
    models: tuple[ModelSpec, ...] | None = declared(
        "The models to rank. By default, all of the catalogue that suit.",
        list[ComparedModelSpec],
        fewest=1,
        most=100,
    )
    columns: ColumnsSpec = declared("The roles of the columns.", ColumnsSpec, ColumnsSpec())
    select: Selection = declared("The rows to fit.", Selection, Selection())
    parameters: Mapping[str, ParameterSpec] = declared(
        "By name: a starting value, or an object with bounds and more.",
        dict[str, ParameterSpec],
        {},
    )
    derived: Mapping[str, str] = declared(
        "By name: expressions of the parameters to report.", dict[str, str], {}, most=200
    )
    options: Options = declared("How to fit.", Options, Options())
    stack: Stack | None = declared("How the curves lie in an array of any dimensions.", Stack)
    data: Mapping[str, Array] = field(default_factory=dict)
    complex_columns: frozenset[str] = frozenset()
    """The columns that came as complex numbers, and are now a real and an imaginary part."""
    units: Mapping[str, Any] = field(default_factory=dict)
    """In a library call, pint's unit for each column that had one. They are not stored."""
    limits: Limits = NO_LIMITS
    allowance: Allowance = field(default_factory=Allowance)
    resolution: Resolution = field(default_factory=Resolution)

    @classmethod
    def from_dict(
        cls, body: Mapping[str, Any], limits: Limits, resolved: Mapping[str, Any] | None = None
    ) -> "Request":
        """Read a request. A stored one comes with what `resolved()` gave when it was accepted.

        No limit applies to a stored request, and no check: see also `problem.admission`.
        """
        stored = resolved is not None
        if stored:
            limits = replace(NO_LIMITS, default_time_limit=limits.default_time_limit)
        request = cls.read({key: body[key] for key in body if key != "data"}, "", stored)
        data = read_columns(body.get("data"), limits, request.labelling, stacked=True)
        if request.stack or not stored:
            request, data = request._unstacked(data, limits.values)
        # A stack keeps its type, which may take a quarter of the memory, while only fits read it.
        narrow = request.stack and not (request.select or request.columns.controls)
        data = {name: c if narrow and c.ndim > 1 else widened(c) for name, c in data.items()}
        data, complex_columns = split_complex(data)
        request._check_texts(limits.total_length)
        return replace(
            request,
            options=request.options.within(limits),
            data=data,
            complex_columns=complex_columns,
            limits=limits,
            allowance=Allowance(limits.planning_work),
            resolution=Resolution(resolved),
        )

    def _unstacked(self, data: dict[str, Array], most: int) -> tuple["Request", dict[str, Array]]:
        """Give a stack's data a row for each curve, or in a global fit a group for each."""
        every = (self.parameters, *(model.parameters for model in self.models or ()))
        grouped = any(spec.per_group for specs in every for spec in specs.values())
        grouped &= not (self.columns.group or self.columns.replicates or "group" in data)
        errors = self.columns.sigma or ("sigma", "sigma_y")  # They may be a covariance matrix.
        matrix = any(c.ndim > 1 and c.shape[-1] > 1 for n, c in data.items() if n not in errors)
        if not (self.stack or holds_stack(data) or (grouped and matrix)):
            return self, data
        stack, data = read_stack(self.stack or Stack(), data, most)
        if grouped and matrix:
            return replace(self, stack=replace(stack, constants=())), as_groups(stack, data, most)
        parameters = dict(self.parameters)
        for name in stack.starts:
            spec, starts = parameters.get(name, ParameterSpec()), stack.start_of(name)
            if spec.fixed or spec.expression:
                message = "Only a free parameter has starts. Give known values as constants."
                raise InputError(f"stack.starts.{name}", message)
            # The median serves where a curve has no start, and labels the terms of all.
            if spec.initial is None and len(known := starts[~np.isnan(starts)]):
                spec = replace(spec, initial=float(np.clip(np.median(known), spec.min, spec.max)))
            parameters[name] = spec
        return replace(self, stack=stack, parameters=parameters), data

    @property
    def stored_data(self) -> Mapping[str, Array]:
        """The data that go with `spec`, to be stored or sent."""
        return self.stack.stored(self.data) if self.stack else self.data

    def check(self, place: str) -> None:
        if not all(name.strip() for name in self.derived):
            raise InputError("derived", "Every derived quantity needs a name.")

    def _check_texts(self, most: int) -> None:
        """Refuse texts that are too long in all, before any of them is parsed."""
        texts, specs = [self.select.where, *self.derived.values()], [*self.parameters.values()]
        for model in self.models or filter(None, [self.model]):
            texts += model.residuals or (model.text or model.expression,)
            specs += model.parameters.values()
        texts += (spec.expression for spec in specs)
        if (total := sum(map(len, filter(None, texts)))) > most:
            message = (
                f"The expressions have {total:,} characters in all, and the limit is {most:,}."
            )
            raise InputError("request", f"{message} Shorten them, or split the job.")

    @property
    def has_random(self) -> bool:
        """Whether a parameter of any of its models varies among subjects."""
        tables = self.parameters, *(model.parameters for model in self.models or ())
        return any(spec.random for table in tables for spec in table.values())

    @property
    def labelling(self) -> tuple[str, ...]:
        """The columns whose numbers are labels, and so are taken as they were written."""
        subject = self.columns.subject or ("subject",) * self.has_random
        return *(self.columns.group or ("group",)), *subject, *self.columns.sample

    def only_model(self) -> ModelSpec:
        """Give the model of a fit or a batch."""
        if self.models is not None:
            raise InputError("models", "Only a comparison takes models. Give one model.")
        if self.model is None:
            raise InputError("model", "Give a model: a name from the catalogue, or an expression.")
        return self.model

    def with_model(self, field: str, text: str) -> dict[str, Any]:
        """Give the fields that put this text in place of the model at `field`."""
        if self.models is None:
            return {"model": text}
        models, number = [each.to_json() for each in self.models], int(field.split(".")[1])
        own = models[number] if isinstance(models[number], dict) else {}
        kept = {key: own[key] for key in ("label", "parameters") if key in own}
        form = "name" if text.isidentifier() else "expression"
        return {"models": [*models[:number], {form: text, **kept}, *models[number + 1 :]]}

    def spec(self) -> dict[str, Any]:
        """Give everything but the data, as JSON that `from_dict` reads back."""
        return {key: part for key, part in self.to_json().items() if part}

    def resolved(self) -> dict[str, Any]:
        """Give what planning has made of the request's texts and columns, to be stored with it."""
        return self.resolution.to_json()

    @property
    def seconds(self) -> float:
        """How long the work may take."""
        return self.options.time_limit or self.limits.default_time_limit

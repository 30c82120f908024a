"""The results of fits, batches and comparisons, whether they ran here or on a server."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fitq.arguments import MOST_COPIED
from fitq.labelled import columns_in, in_unit, is_table
from fitq.plotting import FORMATS
from fitq.plotting.shapes import Showing
from fitq.reports import VERDICTS, sheets
from fitq.reports.files import NothingToDraw, file_of
from fitq.reports.grids import readings_of
from fitq.reports.text import html_report, text_report
from fitq.saving import Absent, read_saved, saved_text
from fitq.solver.arrays import Array, Floats, spread
from fitq.solver.batch.readings import Readings
from fitq.solver.columns import numbers_or_times, read_columns
from fitq.solver.errors import InputError
from fitq.solver.fitted import values_of
from fitq.solver.inference.warnings import FitWarning
from fitq.solver.jobs import (
    UNNAMED,
    Solved,
    SolvedBatch,
    SolvedComparison,
    SolvedFit,
    Stored,
    Unfitted,
    plan_job,
    restore,
    stored_member,
)
from fitq.solver.naming import choices
from fitq.solver.objective.groups import MOST_DENSE
from fitq.solver.request import Request, Stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SAMPLED_CURVES = 256


class Member(NamedTuple):
    """The place of a fit in a batch or a comparison."""

    kind: str
    number: int
    label: str


class NamedMatrix(np.ndarray[Any, Any]):
    """A square array whose rows and columns can be had by name, as in `covariance["a", "k"]`."""

    names: list[str] | None = None
    """An array that is made from this one has none."""

    def __getitem__(self, index: Any) -> Any:
        own = index if isinstance(index, tuple) else (index,)
        names = self.names or []
        for name in (each for each in own if isinstance(each, str) and each not in names):
            raise KeyError(f"There is no free parameter {name!r}. {choices(name, names, 'names')}")
        return np.asarray(self)[tuple(names.index(n) if isinstance(n, str) else n for n in own)]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def to_frame(self) -> Any:
        """Give the matrix as a pandas data frame."""
        names = self.names or []
        return _frame(dict(zip(names, np.asarray(self).T, strict=True))).set_axis(names)


class Result(ABC):
    """What every kind of result can do: report, draw and save itself."""

    kind: str

    def __init__(self, request: Request, solved: Solved | Unfitted) -> None:
        self._request, self._record = request, solved

    @property
    def _solved(self) -> Any:
        if isinstance(self._record, Unfitted):
            raise InputError("data", self._record.reason)
        return self._record

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """Give what must be saved beside the request."""

    @abstractmethod
    def _draw(self, ax: "Axes", showing: Showing) -> None: ...

    @property
    def _is_batch(self) -> bool:
        return self.kind == "batch"

    def __str__(self) -> str:
        return text_report(self._solved)

    def _repr_html_(self) -> str:
        return html_report(self._solved)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to another process as JSON, since a result holds compiled code and closures."""
        return load, (self.to_json(),)

    def to_frame(self) -> Any:
        """Give a fit's estimates, a batch's table or a ranking as a pandas data frame."""
        sheet = sheets.main_sheet(self._solved)
        return _frame(sheet).set_index(next(iter(sheet)))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        response: str | None = None,
        means: bool = False,
        components: bool | None = None,
        bands: bool = True,
    ) -> "Axes":
        """Draw on `ax`, or else on a new figure with residuals, and return the main axes.

        `means` draws replicates as means with error bars. `components` says whether to draw the
        terms of a sum or the unseen states, which by default are drawn where they help.
        """
        showing = Showing(response, means, components, bands=bands)
        if ax is not None:
            self._draw(ax, showing)
            return ax
        from matplotlib import pyplot

        from fitq.plotting.drawing import styled
        from fitq.reports.pictures import picture_of

        if (picture := picture_of(self._evaluable, showing)) is None:
            raise NothingToDraw
        with styled():
            figure = pyplot.figure(figsize=picture.inches)
            picture.draw(figure)
        return figure.axes[0]

    @property
    def _evaluable(self) -> Solved:
        """The job, for uses that evaluate its model."""
        for spec in self._request.models or filter(None, [self._request.model]):
            if spec.function is not None and isinstance(spec.function.call, Absent):
                raise spec.function.call.error(spec.function.name)
        solved: Solved = self._solved
        return solved

    @property
    def _variables(self) -> list[str]:
        """The model's variables, but for the constants of a stack's curves."""
        constants = self._request.stack.constants if self._request.stack else ()
        return [name for name in self._solved.plan.model.variables if name not in constants]

    def _bare(self, name: str, values: Any) -> Any:
        """Give a quantity as numbers, in the unit that a column had in the fit."""
        return in_unit(name, values, self._request.units.get(name))

    def _named(self, x: Any) -> dict[str, Any]:
        """Name new places, which are a table, values of the one variable, or a list for each."""
        variables = self._variables
        if is_table(x):
            places = columns_in(x)
        elif len(variables) == 1:
            places = {variables[0]: x}
        elif np.ndim(x) >= 2 and len(x) == len(variables):
            places = dict(zip(self._solved.plan.model.roles.x or variables, x, strict=True))
        else:
            raise InputError("x", f"Give a table with the columns {', '.join(variables)}.")
        return {name: self._bare(name, each) for name, each in places.items()}

    def to_json(self) -> str:
        """Give the result with its request and data, as text that `fitq.load` reads."""
        return saved_text(self._request, self._is_batch, {"kind": self.kind, **self._contents()})

    def save(self, path: str | PathLike[str], **figure: Any) -> None:
        """Write JSON for `fitq.load`, or by the name's ending a PDF, xlsx, CSV, SVG or PNG file.

        A figure takes `x_label`, `y_label` and `response`; `means`, `residuals`, `components`,
        `bands`, `title` and `stamp` as true or false; and by itself, `width` and `height` in mm.
        """
        ending, showing = Path(path).suffix.lower()[1:], Showing(**figure)
        for name in figure if ending not in FORMATS else ():
            if ending not in ("pdf", "xlsx") or name in ("width", "height"):
                raise InputError(name, "This is for a figure. Save an .svg or a .png file.")
        if ending in ("json", ""):
            content = self.to_json().encode()
        else:
            solved = self._solved if ending == "csv" else self._evaluable
            content = b"".join(file_of(ending, [solved], showing))
        Path(path).write_bytes(content)


class FitResult(Result):
    """Estimates, their uncertainty and the verdict, with the fitted curve to put to use.

    A figure that is undefined is `None`, or NaN in an array.
    """

    kind = "fit"

    def __init__(
        self, request: Request, solved: SolvedFit | Unfitted, member: Member | None = None
    ) -> None:
        """The fit of a `member` has the request of its whole job."""
        super().__init__(request, solved)
        self._member, self._result, self._history = member, solved.result, solved.history
        result = solved.result
        self.verdict: str = result["verdict"]
        """good, doubtful or failed."""
        self.converged: bool = result["converged"]
        self.iterations: int = result["iterations"]
        self.statistics: dict[str, Any] = result["statistics"]
        self.rss = float(np.nan if self.statistics["rss"] is None else self.statistics["rss"])
        parameters, derived = result["parameters"], result["derived"]
        self.values, self.derived = values_of(parameters), values_of(derived)
        self.stderr: dict[str, Any] = {name: each["stderr"] for name, each in parameters.items()}
        self.derived_stderr: dict[str, Any] = {n: each["stderr"] for n, each in derived.items()}
        both = parameters | derived
        self.classical_stderr: dict[str, Any] = {n: e["classical_stderr"] for n, e in both.items()}
        """The errors under the noise as stated, which are SciPy's and R's."""
        self.determined: dict[str, bool] = {n: e["determined"] for n, e in both.items()}
        self.noise_found: list[str] = result["noise_found"]
        self.intervals: dict[str, Any] = {n: e["interval"] for n, e in both.items()}
        self.terms: dict[str, Any] | None = result.get("terms")
        """With `terms: "auto"`, the `count` that was chosen, and how those `tried` fared."""
        self.alternatives: list[dict[str, Any]] = result.get("alternatives", [])
        self.random: dict[str, dict[str, Any]] = result.get("random", {})
        """Each random parameter's `sd`, its `interval`, and the values of the `subjects`."""
        self.lack_of_fit: dict[str, Any] | None = result.get("lack_of_fit")
        self.warnings = [
            FitWarning(w["code"], w["message"], tuple(w["parameters"]), tuple(w.get("rows", ())))
            for w in result["warnings"]
        ]

    def __repr__(self) -> str:
        names = (
            self.values if len(self.values) <= MOST_DENSE else self._result["covariance"]["names"]
        )
        values = ", ".join(f"{name}={self.values[name]:.6g}" for name in names)
        return f"<FitResult {self.verdict}: {values}, rss={self.rss:.6g}>"

    @property
    def _model(self) -> SolvedFit:
        solved: SolvedFit = self._solved
        call = solved.plan.model.call
        if call is not None and isinstance(call.function.call, Absent):
            raise call.function.call.error(call.function.name)
        return solved

    @property
    def _is_batch(self) -> bool:
        return self._member is not None and self._member.kind == "batch"

    def _contents(self) -> dict[str, Any]:
        member = self._member and list(self._member)
        return {"result": self._result, "history": self.history, "member": member}

    def to_dict(self) -> dict[str, Any]:
        """Give the result as the API gives it."""
        return copy.deepcopy(dict(self._result))

    @cached_property
    def history(self) -> list[dict[str, Any]]:
        """Every trial step, with the start first."""
        return list(self._history())

    @property
    def evaluation(self) -> str:
        """How the model was run: as a `formula`, or a function that was `traced` or `called`."""
        text = self._result["model"]["expression"]
        return next((way for way in ("traced", "called") if f"), {way} " in text), "formula")

    @property
    def covariance(self) -> "NamedMatrix":
        """The covariance of the free parameters: an array with `names`, which index it too."""
        matrix = np.array(self._result["covariance"]["matrix"], dtype=float).view(NamedMatrix)
        matrix.names = list(self._result["covariance"]["names"])
        return matrix

    @property
    def classical_covariance(self) -> Floats:
        """The same under the noise as stated, which is SciPy's and R's."""
        matrices = self._result["covariance"]
        return np.array(matrices.get("classical_matrix", matrices["matrix"]), dtype=float)

    @property
    def unknowns(self) -> list[dict[str, Any]]:
        """The samples that were read off the curve, with `columns.sample`."""
        return [dict(each) for each in self._result.get("unknowns", ())]

    def jacobian(self) -> Floats:
        """Compute the weighted derivatives by the free parameters, with a row for each value."""
        problem, x = self._model.plan.problem, self._model.x[None]
        if self._model.plan.layout.is_large:
            raise InputError("parameters", "So many groups have too large a Jacobian. Fit fewer.")
        with np.errstate(all="ignore"):
            return np.asarray(problem.objective.plain.dense(x, problem.curves)[0, :-1].T)

    @cached_property
    def fitted(self) -> Any:
        """The model's value in each row of the data, and NaN in rows that were not fitted.

        Several responses give a dictionary of such arrays, and replicates a value for each point.
        """
        return self._by_row(self._model.points().fitted)

    @cached_property
    def residuals(self) -> Any:
        """Observed minus fitted, laid out as `fitted` is."""
        return self._by_row(self._model.points().residual)

    def _by_row(self, values: Floats) -> Any:
        model, points = self._model, self._model.points()
        if not model.variables:
            return values
        column = model.plan.request.data[model.variables[0]][..., bool(model.plan.bins) :]
        size, stack = column.shape[-1] if column.shape[-1] > 1 else len(column), self._request.stack
        parts = {}
        for number, name in enumerate(model.responses or [""]):
            own = slice(None) if points.response is None else points.response == number
            rows, parts[name] = points.rows[own], values[own]
            if (np.diff(rows) > 0).all() and not (model.roles.group and not model.groups):
                parts[name] = np.full(size, np.nan)
                parts[name][rows] = values[own]
                if stack and model.groups:
                    parts[name] = stack.as_stack(parts[name].reshape(-1, *stack.curve_shape))
        return _joined(parts, model.is_complex)

    def predict(
        self, x: Any, *, group: Any = None, subject: Any = None, response: str | None = None
    ) -> Any:
        """Give the curve at new values of x, or at a table of variables and any new doses."""
        model, places = self._model, self._places(x, group=group, subject=subject)
        if not model.responses:
            raise InputError("model", "A residuals model has no response to predict.")
        found: Any = model.evaluate(places, response=response)
        if model.is_complex and response is None:
            found = found + 1j * model.evaluate(places, response=model.responses[1])
        shaped = len(self._variables) == 1 and not is_table(x)
        return found.reshape(np.shape(self._bare(self._variables[0], x)))[()] if shaped else found

    def bands(
        self, x: Any, *, group: Any = None, subject: Any = None, response: str | None = None
    ) -> dict[str, Any]:
        """Give `y`, and the `lower` and `upper` ends of its `confidence` and `prediction` bands."""
        return self._model.predict(self._places(x, group=group, subject=subject), response)

    def invert(self, y: Any, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Read the curve backwards: give each response's `x`, `lower`, `upper` and `notes`.

        Those ends are for a new measurement. `confidence` has the curve's own, as for an EC50.
        """
        y = self._bare(next(iter(self._model.roles.y), "y"), y)
        return self._model.invert(np.ravel(y), group, response)

    def components(self, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Give `x`, and as `components` each term or state: `expression`, `y` and `confidence`."""
        return self._model.components(group, response, bands=True)

    def _places(self, x: Any, **labels: Any) -> dict[str, Any]:
        model, places = self._model, self._named(x)
        if not is_table(x):
            places = {name: np.ravel(each) for name, each in places.items()}
        size = len(next(iter(places.values()), ()))
        known = model.plan.problem.objective.blocks[0].variables
        for name in set(model.variables) - {*self._variables, *places}:
            places[name] = np.full(size, known[name][0, 0])
        for role, label in labels.items():
            if label is not None and places:
                places[role] = np.ravel(label) if np.ndim(label) else [label] * size
        return places

    def residuals_frame(self) -> Any:
        """Give each point with its place, group, fitted value and residual, as a data frame."""
        return _frame(sheets.residuals_sheet(self._model))

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.chart import chart_of
        from fitq.plotting.drawing import draw_chart

        draw_chart(chart_of(self._model, showing=showing), ax)


class _Columns(dict[str, Any]):
    """Flat columns, as a data frame takes them. The API's sections can be looked up too."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        super().__init__(sheets.batch_sheet(table))
        self._table = table

    def __missing__(self, section: str) -> Any:
        return self._table[section]


class BatchResult(Result):
    """Arrays with one entry a curve, in which NaN is undefined. `batch[3]` is a `FitResult`.

    For a stack the arrays are maps, and `batch[3, 17]` is the fit at a place.
    """

    kind = "batch"

    def __init__(self, request: Request, solved: SolvedBatch) -> None:
        super().__init__(request, solved)
        self._figures, self._stack = solved.figures, request.stack
        self._samples = self._sampled()
        self.rss: Floats = self._map(solved.figures["rss"])
        self.values, self.stderr = self._maps("values"), self._maps("stderr")
        self.derived, self.derived_stderr = self._maps("derived"), self._maps("derived_stderr")
        self.classical_stderr = self._maps("classical_stderr")
        self.determined = self._maps("determined")
        self.noise_found: list[list[str]] = solved.figures["noise_found"]

    def _map(self, column: Array) -> Array:
        return self._stack.as_map(column) if self._stack else column

    def _maps(self, section: str) -> dict[str, Array]:
        return {name: self._map(column) for name, column in self._figures[section].items()}

    def _sampled(self) -> list[bytes]:
        """Sample the stacks that were too large to copy, so that a change to them is noticed."""
        large = (each for each in self._request.data.values() if each.nbytes > MOST_COPIED)
        return [each[spread(len(each), _SAMPLED_CURVES)].tobytes() for each in large]

    @property
    def _solved(self) -> Any:
        if self._sampled() != self._samples:
            message = "The stack has changed since it was fitted, and was too large to be copied."
            raise InputError("data", f"{message} Fit a copy of it, or read the results first.")
        return self._record

    def _contents(self) -> dict[str, Any]:
        solved = self._solved
        members = [solved.fit(index).result for index in range(len(self))]
        return {"result": solved.table, "members": members}

    def __len__(self) -> int:
        return len(self._figures["labels"])

    def __repr__(self) -> str:
        return f"<BatchResult {', '.join(f'{key}={n}' for key, n in self.counts().items())}>"

    def __iter__(self) -> Iterator[FitResult]:
        return map(self._numbered, range(len(self)))

    def __getitem__(self, curve: int | str | tuple[int, ...]) -> FitResult:
        return self.member(curve)

    def member(self, curve: int | str | tuple[int, ...]) -> FitResult:
        """Give the full result of one curve, by its number, its label or its place in the maps."""
        if isinstance(curve, str):
            if curve not in self.labels:
                advice = choices(curve, self.labels, "curves")
                raise KeyError(f"There is no curve {curve!r}. {advice}")
            return self._numbered(self.labels.index(curve))
        place = curve if isinstance(curve, tuple) else (curve,)
        if self._stack and len(self._stack.map_shape) == len(place):
            return self._numbered(self._stack.curve_at(place))
        if len(place) != 1:
            raise IndexError(f"The results have the shape {self.rss.shape}.")
        return self._numbered(range(len(self))[place[0]])

    def _numbered(self, index: int) -> FitResult:
        member = Member(self.kind, index, self._figures["labels"][index])
        return _member(self._request, self._solved.fit(index), member)

    @cached_property
    def labels(self) -> list[str]:
        return list(self._figures["labels"])

    @cached_property
    def verdict(self) -> Array:
        return self._map(np.array(self._figures["verdict"], dtype=object))

    @property
    def unknowns(self) -> list[dict[str, Any]]:
        """The samples that were read off each curve, with its label as `curve`."""
        return [dict(each) for each in readings_of(self._solved, "unknowns")]

    def counts(self) -> dict[str, int]:
        verdicts = self._figures["verdict"]
        return {"count": len(self), **{each: verdicts.count(each) for each in VERDICTS}}

    def table(self) -> dict[str, Any]:
        """Give a column for the label, the verdict, and each estimate, error and limit."""
        return _Columns(self._solved.table)

    def to_xarray(self) -> Any:
        """Give the columns of `table` as an xarray Dataset: maps, with the stack's coordinates."""
        try:
            import xarray
        except ImportError:
            raise ImportError("A Dataset needs xarray: pip install xarray") from None
        columns, stack = dict(self.table()), self._stack
        labels = columns.pop("label")
        dims, coords = ["curve"], {"curve": labels}
        if stack:
            names, given = stack.coordinates or ([f"dim_{n}" for n in range(len(stack.shape))], {})
            dims = [name for axis, name in enumerate(names) if axis not in stack.axis]
            coords = {name: each for name, each in given.items() if set(each.dims) <= set(dims)}
        # A parameter may be called as a dimension is, like the x of a spot.
        named = {n + "_" * (n in (*dims, *coords)): column for n, column in columns.items()}
        return xarray.Dataset({n: (dims, self._map(column)) for n, column in named.items()}, coords)

    @cached_property
    def fitted(self) -> Any:
        """The model's value at each point, shaped as the data, and NaN where none was fitted."""
        return self._by_response(
            None, lambda readings, n: self._as_data(readings.at_data(n, False))
        )

    @cached_property
    def residuals(self) -> Any:
        """Observed minus fitted, laid out as `fitted` is."""
        return self._by_response(None, lambda readings, n: self._as_data(readings.at_data(n, True)))

    def predict(self, x: Any, *, response: str | None = None) -> Any:
        """Give every curve at new places, laid out as the data are. One number gives a map.

        Places that have the dimensions of the maps, or of the data, are each curve's own.
        """
        plan, places = self._solved.plan, self._named(x)
        places = {plan.model.aliases.get(name, name): each for name, each in places.items()}
        for name in places.keys() - set(plan.model.variables):
            advice = choices(name, plan.model.variables, "variables")
            raise InputError("x", f"The model has no variable {name!r}. {advice}")
        rows, shape = self._rows_of(places)
        return self._by_response(
            response, lambda readings, n: self._shaped(readings.predict(rows, n), shape)
        )

    def invert(self, y: Any, *, response: str | None = None) -> Any:
        """Give the x at which every curve has a response, or NaN where there is no single one.

        `y` is laid out as for `predict`. A curve's own `invert` has intervals too.
        """
        rows, shape = self._rows_of({"y": self._bare(self._solved.plan.model.roles.y[0], y)})
        return self._by_response(
            response, lambda readings, n: self._shaped(readings.invert(rows["y"], n), shape)
        )

    def _by_response(self, response: str | None, read: Callable[[Readings, int], Array]) -> Any:
        solved = self._evaluable
        assert isinstance(solved, SolvedBatch)
        model, readings = solved.plan.model, Readings(solved)
        labels = [each.label for each in model.responses]
        if response is not None and response not in labels:
            advice = choices(response, labels, "responses")
            raise InputError("response", f"There is no response {response!r}. {advice}")
        wanted = [response] if response else labels
        return _joined({n: read(readings, labels.index(n)) for n in wanted}, model.is_complex)

    def _rows_of(self, given: Mapping[str, Any]) -> tuple[dict[str, Floats], tuple[int, ...]]:
        """Give each array as one row for all curves or a row for each, and the shape of a row."""
        plan, rows, shape = self._solved.plan, {}, tuple[int, ...]()
        stack = self._stack or Stack(axis=(1,), shape=(len(self), 1))
        try:
            arrays = np.broadcast_arrays(*given.values())
            for name, array in zip(given, arrays, strict=True):
                flat = read_columns({name: array.ravel()}, plan.request.limits)[name]
                flat = numbers_or_times(name, flat)
                if flat.dtype.kind != "f":
                    flat = plan.time_axis.numbers(flat)
                rows[name], shape = flat[None], array.shape
                if array.ndim > len(stack.axis):
                    is_map = array.ndim == len(stack.map_shape)
                    own = flat.reshape(array.shape)
                    rows[name] = stack.rows_of(np.expand_dims(own, stack.axis) if is_map else own)
                    shape = () if is_map else tuple(array.shape[axis] for axis in stack.axis)
        except InputError:
            raise
        except (ValueError, AttributeError):
            message = f"Give numbers: for all curves alike, or for each of {stack.map_shape}."
            raise InputError(next(iter(given)), message) from None
        return rows, shape

    def _shaped(self, rows: Array, shape: tuple[int, ...]) -> Array:
        curves = rows.reshape(len(self), *shape)
        return self._stack.as_stack(curves) if self._stack else curves

    def _as_data(self, values: Floats) -> Array:
        """Lay out (curves, replicates, rows) as a stack, as a matrix, or by a long table's rows."""
        plan, values = self._solved.plan, values[:, 0] if values.shape[1] == 1 else values
        if not plan.model.roles.group:
            return self._shaped(values, self._stack.curve_shape) if self._stack else values
        long = np.full(
            (len(self._request.data[plan.model.roles.group[0]]), *values.shape[1:-1]), np.nan
        )
        for curve, own in enumerate(values):
            rows = plan.series[0].rows(curve)
            long[rows] = own.T[: len(rows)]
        return long

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.maps import draw_maps
        from fitq.plotting.tiles import draw_tile, tile_places
        from fitq.reports.pictures import maps_of, tiles_note, tiles_of

        solved = self._evaluable
        assert isinstance(solved, SolvedBatch)
        ax.set_axis_off()
        if maps := maps_of(solved):
            draw_maps(ax, maps)
            return
        tiles = tiles_of(solved, showing)
        places = tile_places([tile.label for tile in tiles])
        height, width = 1 / (np.max(places, axis=0) + 1)
        for tile, (row, column) in zip(tiles, places, strict=True):
            box = ((column + 0.15) * width, 1 - (row + 0.85) * height, 0.8 * width, 0.68 * height)
            draw_tile(ax.inset_axes(box), tile)
        ax.text(0, 0, tiles_note(solved), fontsize=8, va="top", transform=ax.transAxes)


class Comparison(Result):
    """Several models on the same data, ranked, with a test of each nested pair."""

    kind = "comparison"

    def __init__(self, request: Request, solved: SolvedComparison) -> None:
        super().__init__(request, solved)
        self._result = result = solved.result
        self.ranking: list[dict[str, Any]] = result["ranking"]
        """The best first. `member` is a model's place among those given, and in `members`."""
        self.tests: list[dict[str, Any]] = result.get("tests", [])
        """The test of each nested pair."""

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} models: {self.ranking[0]['model']} is first>"

    def _contents(self) -> dict[str, Any]:
        members = [fit and fit.result for fit in map(self._solved.fit, range(len(self.ranking)))]
        return {"result": self._result, "members": members}

    def to_dict(self) -> dict[str, Any]:
        """Give the result as the API gives it."""
        return copy.deepcopy(dict(self._result))

    def _member(self, index: int) -> FitResult | None:
        member = Member(self.kind, index, self._solved.rank(index)["model"])
        return _member(self._request, fit, member) if (fit := self._solved.fit(index)) else None

    @cached_property
    def members(self) -> list[FitResult | None]:
        """The fit of each model in the order given, or `None` where there is none."""
        return list(map(self._member, range(len(self.ranking))))

    @property
    def best(self) -> FitResult | None:
        return self._member(self.ranking[0]["member"])

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.drawing import draw_overlay
        from fitq.reports.pictures import overlay_of

        solved = self._evaluable
        assert isinstance(solved, SolvedComparison)
        if not (models := overlay_of(solved, showing)):
            raise NothingToDraw
        draw_overlay(ax, models)


def result_of(request: Request, solved: Solved) -> Any:
    """Put the user's class over the record of a job."""
    if isinstance(solved, SolvedFit):
        return FitResult(request, solved)
    if isinstance(solved, SolvedBatch):
        return BatchResult(request, solved)
    return Comparison(request, solved)


def load(source: str | PathLike[str], *functions: Callable[..., Any]) -> Any:
    """Open the file that a result's `save` wrote, or the text that its `to_json` gave.

    Nothing in it is run. A Python function that could not be traced is not in the file, so give it
    again to predict or plot.
    """
    is_text = isinstance(source, str) and source.lstrip().startswith("{")
    text = str(source) if is_text else Path(source).read_text("utf-8")
    request, saved = read_saved(text, functions)
    result, members, history = saved["result"], saved.get("members", ()), saved.get("history", ())
    if saved.get("member"):
        member, stored = Member(*saved["member"]), Stored({}, lambda _: result, lambda _: history)
        fit = stored_member(plan_job(member.kind, request), stored, member.number)
        return _member(request, fit, member)
    stored = Stored(result, members.__getitem__, lambda _: history)
    return result_of(request, restore(plan_job(saved["kind"], request), stored))


def _member(request: Request, fit: SolvedFit | Unfitted, member: Member) -> FitResult:
    if isinstance(fit, SolvedFit):
        fit = replace(fit, origin=UNNAMED.of_member(member.label))
    return FitResult(request, fit, member)


def _joined(parts: Mapping[str, Any], is_complex: bool) -> Any:
    """Give one response's array, that of a complex response, or else a dictionary of them."""
    first, *others = parts.values()
    if is_complex and len(others) == 1:
        return first + 1j * others[0]
    return dict(parts) if others else first


def _frame(columns: Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("A data frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(dict(columns))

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

from fitq.arguments import is_table
from fitq.labelled import in_unit
from fitq.plotting.shapes import Showing
from fitq.reports import VERDICTS, sheets
from fitq.reports.files import NothingToDraw, file_of
from fitq.reports.text import html_report, text_report
from fitq.saving import Absent, read_saved, saved_text
from fitq.solver.arrays import Array, Floats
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
from fitq.solver.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Member(NamedTuple):
    """The place of a fit in a batch or a comparison."""

    kind: str
    number: int
    label: str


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

    def to_json(self) -> str:
        """Give the result with its request and data, as text that `fitq.load` reads."""
        return saved_text(self._request, self._is_batch, {"kind": self.kind, **self._contents()})

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON for `fitq.load`, or by the name's ending a PDF, xlsx, CSV, SVG or PNG file."""
        ending = Path(path).suffix.lower()[1:]
        if ending in ("json", ""):
            content = self.to_json().encode()
        else:
            solved = self._solved if ending == "csv" else self._evaluable
            content = b"".join(file_of(ending, [solved]))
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
        self.alternatives: list[dict[str, Any]] = result.get("alternatives", [])
        self.lack_of_fit: dict[str, Any] | None = result.get("lack_of_fit")
        self.warnings = [
            FitWarning(w["code"], w["message"], tuple(w["parameters"]), tuple(w.get("rows", ())))
            for w in result["warnings"]
        ]

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.values.items())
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
    def covariance(self) -> Floats:
        """The covariance of the free parameters, in the order of `values`."""
        return np.array(self._result["covariance"]["matrix"], dtype=float)

    def jacobian(self) -> Floats:
        """Compute the weighted derivatives by the free parameters, with a row for each value."""
        problem, x = self._model.plan.problem, self._model.x[None]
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
        size = self._request.data[model.variables[0]].shape[-1]
        size = len(self._request.data[model.variables[0]]) if size == 1 else size
        parts = {}
        for number, name in enumerate(model.responses or [""]):
            own = slice(None) if points.response is None else points.response == number
            rows, parts[name] = points.rows[own], values[own]
            if (np.diff(rows) > 0).all() and not (model.roles.group and not model.groups):
                parts[name] = np.full(size, np.nan)
                parts[name][rows] = values[own]
        first, *others = parts.values()
        return (
            first + 1j * others[0]
            if model.is_complex and len(others) == 1
            else parts
            if others
            else first
        )

    def predict(self, x: Any, *, group: Any = None, response: str | None = None) -> Any:
        """Give the curve at new values of x, or at a table of variables and any new doses."""
        model, places = self._model, self._places(x, group)
        if not model.responses:
            raise InputError("model", "A residuals model has no response to predict.")
        found: Any = model.evaluate(places, response=response)
        if model.is_complex and response is None:
            found = found + 1j * model.evaluate(places, response=model.responses[1])
        shaped = len(model.variables) == 1 and not is_table(x)
        return found.reshape(np.shape(self._bare(model.variables[0], x)))[()] if shaped else found

    def bands(self, x: Any, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Give `y`, and the `lower` and `upper` ends of its `confidence` and `prediction` bands."""
        return self._model.predict(self._places(x, group), response)

    def invert(self, y: Any, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Read the curve backwards: give each response's `x`, `lower`, `upper` and `notes`.

        Those ends are for a new measurement. `confidence` has the curve's own, as for an EC50.
        """
        y = self._bare(next(iter(self._model.roles.y), "y"), y)
        return self._model.invert(np.ravel(y), group, response)

    def components(self, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Give `x`, and as `components` each term or state with its `expression` and its `y`."""
        return self._model.components(group, response)

    def _bare(self, name: str, values: Any) -> Any:
        """Give a quantity as numbers, in the unit that a column had in the fit."""
        return in_unit(name, values, self._request.units.get(name))

    def _places(self, x: Any, group: Any) -> dict[str, Any]:
        model = self._model
        if is_table(x):
            places = {name: x[name] for name in getattr(x, "keys", lambda: x.dtype.names)()}
        elif len(model.variables) == 1:
            places = {model.variables[0]: np.ravel(self._bare(model.variables[0], x))}
        elif np.ndim(x) == 2 and len(x) == len(model.variables):
            places = dict(zip(model.roles.x or model.variables, x, strict=True))
        else:
            raise InputError("x", f"Give a table with the columns {', '.join(model.variables)}.")
        places = {name: self._bare(name, each) for name, each in places.items()}
        if group is not None and places:
            size = len(next(iter(places.values())))
            places["group"] = np.ravel(group) if np.ndim(group) else [group] * size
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
    """Arrays with one entry a curve, in which NaN is undefined. `batch[3]` is a `FitResult`."""

    kind = "batch"

    def __init__(self, request: Request, solved: SolvedBatch) -> None:
        super().__init__(request, solved)
        self._fit, table = solved.fit, solved.figures
        self.labels: list[str] = table["labels"]
        self.rss: Floats = table["rss"]
        self.values: dict[str, Floats] = dict(table["values"])
        self.stderr: dict[str, Floats] = dict(table["stderr"])
        self.derived: dict[str, Floats] = dict(table["derived"])
        self.derived_stderr: dict[str, Floats] = dict(table["derived_stderr"])
        self.classical_stderr: dict[str, Floats] = dict(table["classical_stderr"])
        self.determined: dict[str, Array] = dict(table["determined"])
        self.noise_found: list[list[str]] = table["noise_found"]

    def _contents(self) -> dict[str, Any]:
        members = [self._fit(index).result for index in range(len(self))]
        return {"result": self._solved.table, "members": members}

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<BatchResult {', '.join(f'{key}={n}' for key, n in self.counts().items())}>"

    def __iter__(self) -> Iterator[FitResult]:
        return map(self.member, range(len(self)))

    def __getitem__(self, curve: int | str) -> FitResult:
        return self.member(curve)

    def member(self, curve: int | str) -> FitResult:
        """Give the full result of one curve, by its number or its label."""
        if isinstance(curve, str) and curve not in self.labels:
            raise KeyError(f"There is no curve {curve!r}. {choices(curve, self.labels, 'curves')}")
        index = self.labels.index(curve) if isinstance(curve, str) else range(len(self))[curve]
        return _member(
            self._request, self._fit(index), Member(self.kind, index, self.labels[index])
        )

    @cached_property
    def verdict(self) -> Array:
        return np.array(self._solved.figures["verdict"], dtype=object)

    def counts(self) -> dict[str, int]:
        verdicts = self._solved.figures["verdict"]
        return {"count": len(self), **{each: verdicts.count(each) for each in VERDICTS}}

    def table(self) -> dict[str, Any]:
        """Give a column for the label, the verdict, and each estimate, error and limit."""
        return _Columns(self._solved.table)

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.tiles import draw_tile, tile_places
        from fitq.reports.pictures import tiles_note, tiles_of

        solved = self._evaluable
        assert isinstance(solved, SolvedBatch)
        tiles = tiles_of(solved, showing)
        places = tile_places([tile.label for tile in tiles])
        height, width = 1 / (np.max(places, axis=0) + 1)
        ax.set_axis_off()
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


def _frame(columns: Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("A data frame needs pandas: pip install pandas") from None
    return pandas.DataFrame(dict(columns))

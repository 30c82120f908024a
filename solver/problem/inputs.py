"""All the columns that a fit reads, as numbers, before any row is screened."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.censoring import SIDES, has_censored, read_censored
from fitq.solver.columns import TimeAxis, coded, read_numbers, repeating_labels
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.solver.noise.correlated import ROW
from fitq.solver.problem.controls import Normalisation, normalise
from fitq.solver.problem.matrices import by_row, covariance_of
from fitq.solver.problem.resolved import DESCRIBING, ModelKind, ResolvedModel
from fitq.solver.problem.selection import SELECTED, selections
from fitq.solver.problem.unknowns import unknown_columns
from fitq.solver.request import Request

_OF_A_MEASUREMENT = ("y", *DESCRIBING)
"""The roles that may have a column for each replicate, each curve or each response."""
LABEL = "\0label "
"""What begins the name of a column of labels that has no role."""
_MOST_LABELS = 4


class Inputs(NamedTuple):
    """A *series* is one y column with the columns that go with it: a replicate, or a curve.

    The first series' names stand for all. `paired` has the columns that differ between series, and
    `names` their own names.
    """

    shared: Mapping[str, Floats]
    paired: Mapping[str, Sequence[Floats]]
    names: Mapping[str, Sequence[str]]
    axis: TimeAxis | None
    normalisation: Normalisation | None
    unreadable: Mapping[str, InputError]
    """The columns of a batch's curves that hold text, which are given as gaps."""

    @property
    def series_count(self) -> int:
        return max(map(len, self.paired.values()), default=1)

    def series(self, index: int) -> dict[str, Floats]:
        return {**self.shared, **{name: each[index] for name, each in self.paired.items()}}

    def shown(self, index: int) -> dict[str, str]:
        """Give the names that a series' columns have in the data."""
        return {name: own[index] for name, own in self.names.items()}


def read_inputs(request: Request, model: ResolvedModel, many: bool = False) -> Inputs:
    """`many` allows for the curves of a batch, of which one may be unreadable."""
    correlated = covariance_of(request, model) is not None
    request, roles, several = by_row(request, model, many), model.roles, _several(model)
    others = dict.fromkeys(name for names in several.values() for name in names)
    names = dict.fromkeys([*model.numeric, *others])
    apart = dict.fromkeys(others if many else ())
    labelled = {n: coded(n, request.data[n], texts) for n, texts in model.labels.items()}
    responses = [*roles.y, *(each.column for each in model.responses)] if roles.y else []
    censored = [n for n in dict.fromkeys(responses) if n in names and has_censored(request.data[n])]
    apart |= dict.fromkeys(censored)
    numbers, axis = read_numbers(
        {**request.data, **labelled} if labelled else request.data,
        [name for name in names if name not in apart],
        model.variables,
        request.options.time_unit,
    )
    unreadable = {}
    for name in apart:
        try:
            if name in censored:
                numbers[name], numbers[SIDES + name] = _read_limits(request, model, name)
            else:
                numbers |= read_numbers(request.data, [name], (), None)[0]
        except InputError as error:
            if not (many and name in others and error.field.startswith("data")):
                raise
            unreadable[name], numbers[name] = error, np.full(len(request.data[name]), np.nan)
    if unreadable and unreadable.keys() >= set(roles.y):
        raise unreadable[roles.y[0]]
    normalisation = normalise(request, model, numbers)
    paired = {first: [numbers[name] for name in own] for first, own in several.items()}
    shared = {name: numbers[name] for name in names if name not in others}
    shared |= {SIDES + name: numbers[SIDES + name] for name in censored if name not in others}
    for first, own in several.items():
        if not set(own).isdisjoint(censored):
            paired[SIDES + first] = [numbers.get(SIDES + name, 0 * numbers[name]) for name in own]
    if model.variables and not model.used.issuperset(request.data):
        shared |= _spare_labels(request, model, numbers[model.variables[0]].shape[-1])
    if correlated:
        shared[ROW] = np.arange(float(len(numbers[roles.sigma[0]])))
    shared |= unknown_columns(request, model, numbers)
    if normalisation and normalisation.plates is not None:
        shared[LABEL + normalisation.column] = normalisation.plates.astype(np.float64)
    if request.select:
        if not numbers:
            raise InputError("select", "Equations with no data have no rows to select.")
        size = max(numbers.values(), key=np.ndim)
        found = selections(request, model, names, size.shape[-1] if many else len(size))
        if len(found) > 1 and paired:
            paired[SELECTED] = found
        else:
            shared[SELECTED] = found[0]
    return Inputs(shared, paired, several, axis, normalisation, unreadable)


def _read_limits(request: Request, model: ResolvedModel, name: str) -> tuple[Floats, Floats]:
    """Read a response that has censored values, unless the fit could not treat them as such."""
    options, counted = request.options, request.options.noise_model.counted
    obstacles = {
        "model": (
            model.kind is not ModelKind.CURVE or model.is_complex,
            "need a model of a real response, and not residuals or complex values",
        ),
        "columns.sigma_x": (model.roles.sigma_x, "cannot be fitted with errors in x"),
        "options.loss": (options.loss != "linear", "need a likelihood, which a robust loss lacks"),
        "options.weighting": (
            "y" in options.weighting,
            f"have no y for the weighting {options.weighting}; set noise to combined instead",
        ),
        "options.absolute_sigma": (
            counted and not options.absolute_sigma,
            "need a likelihood, which counts lack if absolute_sigma is false",
        ),
    }
    for field, (met, problem) in obstacles.items():
        if met:
            raise InputError(field, f"The censored values in column {quoted(name)} {problem}.")
    return read_censored(name, request.data[name], options.detection_limit, counted)


def _spare_labels(request: Request, model: ResolvedModel, rows: int) -> dict[str, Floats]:
    """Number the labels of the columns with no role that may say which experiment a row is of."""
    spare = repeating_labels(request.data, model.used.union(*request.columns.controls or ()), rows)
    return {LABEL + name: codes.astype(np.float64) for name, codes in islice(spare, _MOST_LABELS)}


def _several(model: ResolvedModel) -> dict[str, tuple[str, ...]]:
    """Find the roles that have a column for each series, and key them by the first."""
    roles, responses = model.roles, len(model.measured)
    listing = {r: names for r in _OF_A_MEASUREMENT if len(names := getattr(roles, r)) > 1}
    count, noun = max(len(roles.y), 1), "y column"
    if responses > 1:
        count, noun = responses, "response"
        columns = {each.column for each in model.responses}
        if stray := [name for name in listing.pop("y", ()) if name not in columns]:
            message = f"The model names its responses, and {quoted(stray[0])} is none of them."
            raise InputError("columns.y", f"{message} Give replicates as more rows.")
    if len(roles.y) > 1 and responses == 1 and len(roles.y_imag) == 1:
        listing["y_imag"] = roles.y_imag
    for role, names in listing.items():
        if len(names) != count:
            message = f"Name one {role} column for each {noun}: {count:,}, not {len(names):,}."
            raise InputError(f"columns.{role}", message)
    return {} if responses > 1 else {names[0]: names for names in listing.values()}

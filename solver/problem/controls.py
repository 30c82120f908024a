"""Responses as percentages of their controls. Each plate is scaled by its own."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices
from fitq.solver.censoring import SIDES
from fitq.solver.columns import read_labels, read_numbers, repeating_labels
from fitq.solver.errors import Choice, InputError
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.roles import plate_column
from fitq.solver.request import Request

_FIELD = "columns.controls.plate"
_POOLED = Choice("All controls are of one plate", {"columns": {"controls": {"plate": []}}})
_APART, _BY_CHANCE = 0.1, 0.01
"""Controls differ if their means lie this share of the range apart, and that is unlikely luck."""
_MOST_TRIED = 4


class Normalisation(NamedTuple):
    """The controls that stand for 0% and 100%. Their figures are arrays of (2, plates)."""

    means: Floats
    counts: Floats
    squares: Floats
    """The sum of squares about each mean."""
    column: str = ""
    """The column that tells plates apart, if there are several."""
    labels: Sequence[str] = ()
    plates: Indices | None = None
    """The plate of each row."""

    def of_rows(self, rows: Indices | slice) -> list[int]:
        return [0] if self.plates is None else np.unique(self.plates[rows]).tolist()

    def to_dict(self, rows: Indices | slice) -> dict[str, Any]:
        """Describe the controls of these rows. Those of several plates are also listed."""
        plates = self.of_rows(rows)
        low, high = self.means[:, plates].tolist()
        found: dict[str, Any] = {"low": float(np.mean(low)), "high": float(np.mean(high))}
        if self.labels:
            each = zip(plates, low, high, strict=True)
            found["plates"] = [{"plate": self.labels[n], "low": a, "high": b} for n, a, b in each]
        return found

    @property
    def differ(self) -> bool:
        """Whether the controls differ among plates, by an analysis of variance at either end."""
        span = abs(np.nanmean(self.means[1]) - np.nanmean(self.means[0]))
        for means, counts, squares in zip(self.means, self.counts, self.squares, strict=True):
            means, counts = means[counts > 0], counts[counts > 0]
            if len(means) > 1 and np.ptp(means) > _APART * span:
                between = counts @ (means - np.average(means, weights=counts)) ** 2
                among, within = len(means) - 1, counts.sum() - len(means)
                ratio = (between / among) / (squares.sum() / within)
                if not special.fdtrc(among, within, ratio) > _BY_CHANCE:
                    return True
        return False


def normalise(
    request: Request, model: ResolvedModel, numbers: dict[str, Floats]
) -> Normalisation | None:
    """Turn the responses and their errors, in place, into percentages of the controls' range."""
    if (controls := request.columns.controls) is None:
        return None
    roles = model.roles
    if len(model.responses) > 1 or not model.responses[0].observed:
        raise InputError("columns.controls", "Controls need a model of one real response.")
    ends = [_wells(request, "low", controls.low), _wells(request, "high", controls.high)]
    rows = numbers[roles.y[0]].shape[-1]
    if controls.plate is not None:
        column = "".join(controls.plate)
    else:
        column = request.resolution.resolve(
            _FIELD, lambda: _find_plates(request, model, ends, rows), str, str
        )
    found = _by_plate(request, column, ends, rows) if column else _summary(ends, [], 1)
    for plate, (low, high) in enumerate(found.means.T):
        if not abs(high - low) > 1e-12 * abs(high):
            message = f"The controls for 0% and for 100% both have the mean {high:.6g}"
            message = "There are no controls" if np.isnan(high - low) else message
            place = f" where {quoted(column)} is {quoted(found.labels[plate])}" if column else ""
            raise InputError(
                "columns.controls", f"{message}{place}.", choices=[_POOLED][: len(place)]
            )
    low, high = found.means[:, 0 if found.plates is None else found.plates]
    scale = 100 / (high - low)
    numbers |= {name: (numbers[name] - low) * scale for name in roles.y}
    numbers |= {n: numbers[n] * np.sign(scale) for n in numbers if n.startswith(SIDES)}
    numbers |= {name: numbers[name] * abs(scale) for name in roles.sigma}
    numbers |= {name: numbers[name] / scale**2 for name in roles.weight}
    return found


def _wells(request: Request, end: str, names: Sequence[str]) -> list[Floats]:
    field = f"columns.controls.{end}"
    for name in names:
        if name not in request.data:
            advice = choices(name, request.data, "columns")
            raise InputError(field, f"There is no column {quoted(name)}. {advice}")
    columns = list(read_numbers(request.data, names, (), None)[0].values())
    if names and not any(np.isfinite(each).any() for each in columns):
        raise InputError(field, f"There is no value in {listed([quoted(n) for n in names])}.")
    return columns


def _summary(ends: list[list[Floats]], places: list[Indices], count: int) -> Normalisation:
    """Sum up the controls. `places` has the plate of each well at each end, if any."""
    figures = np.zeros((3, 2, count))
    for end in (n for n, columns in enumerate(ends) if columns):
        wells = np.concatenate([each.ravel() for each in ends[end]])
        plates = places[end] if places else np.zeros(len(wells), dtype=np.intp)
        wells, plates = wells[np.isfinite(wells)], plates[np.isfinite(wells)]
        counts = np.bincount(plates, minlength=count)
        means = np.bincount(plates, wells, count) / counts
        figures[:, end] = means, counts, np.bincount(plates, (wells - means[plates]) ** 2, count)
    return Normalisation(figures[0], figures[1], figures[2])


def _by_plate(request: Request, column: str, ends: list[list[Floats]], rows: int) -> Normalisation:
    if column not in request.data:
        advice = choices(column, request.data, "columns")
        raise InputError(_FIELD, f"There is no column {quoted(column)}. {advice}")
    labels, plates = read_labels(column, request.data[column])
    if any(each.shape != (rows,) for each in (plates, *ends[0], *ends[1])):
        message = f"Column {quoted(column)} and the controls must have {rows:,} rows, as y has."
        raise InputError(_FIELD, f"{message} Use null for a gap.", choices=[_POOLED])
    if len(blank := np.flatnonzero(plates < 0)):
        message = f"Column {quoted(column)} must say which plate every row is of."
        raise InputError(_FIELD, message, column=column, rows=blank, choices=[_POOLED])
    found = _summary(ends, [np.tile(plates, len(columns)) for columns in ends], len(labels))
    return found._replace(column=column, labels=labels, plates=plates)


def _find_plates(
    request: Request, model: ResolvedModel, ends: list[list[Floats]], rows: int
) -> str:
    """Find the column that tells plates apart: by its name, or as the groups' controls differ."""
    if (named := plate_column(request.data)) and len(
        read_labels(named, request.data[named])[0]
    ) > 1:
        return named
    if all(each.shape == (rows,) for columns in ends for each in columns):
        used = model.used.union(*request.columns.controls or ()) - {*model.roles.group}
        spare = islice(repeating_labels(request.data, used, rows), _MOST_TRIED)
        for column in dict.fromkeys([*model.roles.group, *(name for name, _ in spare)]):
            if (read_labels(column, request.data[column])[1] < 0).any():
                continue
            if (found := _by_plate(request, column, ends, rows)).differ:
                if column in model.roles.group and np.isfinite(found.means).all():
                    return column
                own = {"columns": {"controls": {"plate": column}}}
                message = (
                    f"The controls differ with {quoted(column)}, as those of several plates would. "
                    f"Name it in {_FIELD} to scale each by its own, or give [] to pool them."
                )
                by_plate = Choice(f"Each {column} is a plate with its own controls", own)
                raise InputError(_FIELD, message, choices=[by_plate, _POOLED])
    places = [
        np.repeat(np.arange(len(each)), [c.size for c in each]) if each else np.arange(0)
        for each in ends
    ]
    if _summary(ends, places, max(map(len, ends))).differ:
        message = (
            "The columns of controls differ, as those of several plates would. Fit each plate by "
            f"itself, or put them one below the other. To pool them, set {_FIELD} to []."
        )
        raise InputError(_FIELD, message, choices=[_POOLED])
    return ""

"""The tables of a report, as text that is rounded for reading."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import isfinite, sqrt
from typing import Any

from fitq.reports.sentences import statistic_name
from fitq.reports.sheets import quantities
from fitq.reports.solved import Result, SolvedBatch, SolvedComparison
from fitq.rounding import UNDEFINED, figure, round_estimate
from fitq.solver.options import COUNTS

_STATISTICS = {
    "n": "Rows used",
    "dof": "Degrees of freedom",
    "rss": "Sum of squares",
    "rmse": "RMSE",
    "reduced_chi_square": "Reduced chi-square",
    "r_squared": "R-squared",
    "aicc": "AICc",
    "bic": "BIC",
}
_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 6
_MOST_ALTERNATIVES = 4
_MOST_TESTS = 20
_MOST_ESTIMATES = 5000
"""In the table of a batch, which takes seconds to set in a PDF at this size."""
_RANK_FIGURES = {"aicc": ",.2f", "delta_aicc": ",.2f", "weight": ".1%"}
_FULL_DIGITS = 10
_ROUNDED, _ERROR, _INTERVAL = 1, 2, 3
"""Columns of the table of estimates."""


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """A row of one cell is a heading for the rows after it."""
    sides: str
    """A < or > for each column: the side on which it is flush."""
    note: str = ""
    together: int = 0
    """A grid too wide for its page may be cut after the first column and then each so many.

    Every part repeats the first column. With 0 it is never cut.
    """

    def parts(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """The columns of each part, where columns have these `widths`, gaps included."""
        if not self.together:
            return [list(range(len(widths)))]
        parts = [[0]]
        for start in range(1, len(widths), self.together):
            more = list(range(start, min(start + self.together, len(widths))))
            if len(parts[-1]) > 1 and sum(widths[at] for at in parts[-1] + more) > room:
                parts.append([0])
            parts[-1] += more
        return parts


def fit_grids(result: Result) -> Iterator[Grid]:
    yield _estimates(result)
    if result.get("alternatives"):
        yield _alternatives(result)
    if correlations := _correlations(result["covariance"]):
        yield correlations
    yield _statistics(result)
    if len(responses := result.get("responses") or ()) > 1:
        rows = [(each["name"], f"{each['n']:,}", figure(each["rmse"])) for each in responses]
        yield Grid(("Response", "Values", _STATISTICS["rmse"]), rows, "<>>")


def _interval_name(confidence: float, kind: str) -> str:
    return f"{100 * confidence:g}% {'' if kind == 'asymptotic' else f'{kind} '}interval"


def _rss_name(noise: str | None) -> str:
    return "Deviance" if noise in COUNTS else _STATISTICS["rss"]


def _estimates(result: Result) -> Grid:
    """Rounded values of correlated parameters do not give the curve back, so both are shown."""
    interval = _interval_name(result["confidence"], result["intervals"])
    header = ["Parameter", "Value", "Std. error", interval, f"To {_FULL_DIGITS} digits", ""]
    parameters, derived = (
        [_estimate(name, each) for name, each in result[section].items()]
        for section in ("parameters", "derived")
    )
    known = (any(row[at] not in ("", UNDEFINED) for row in parameters + derived) for at in range(6))
    shown = [at for at, is_known in enumerate(known) if is_known]
    # Equations solved exactly have no errors at all.
    if not {_ERROR, _INTERVAL} & set(shown):
        header[4], shown = "Value", [at for at in shown if at != _ROUNDED]
    rows = [[row[at] for at in shown] for row in parameters + derived]
    if derived:
        rows.insert(len(parameters), ["Derived"])
    return Grid([header[at] for at in shown], rows, "".join("<>>><<"[at] for at in shown))


def _estimate(name: str, estimate: Result) -> tuple[str, ...]:
    rounded = round_estimate(estimate["value"], estimate["stderr"], estimate["interval"])
    if estimate.get("expression"):
        remark = f"= {estimate['expression']}"
    else:
        remark = "fixed" if estimate.get("fixed") else ""
    in_full = figure(estimate["value"], _FULL_DIGITS)
    return name, rounded.value, rounded.stderr, rounded.interval, in_full, remark


def _alternatives(result: Result) -> Grid:
    others = result["alternatives"][:_MOST_ALTERNATIVES]
    rows = [
        [name, figure(estimate["value"]), *(figure(other[section].get(name)) for other in others)]
        for section in ("parameters", "derived")
        for name, estimate in result[section].items()
    ]
    rows.append([_STATISTICS["rss"], *(figure(o["rss"]) for o in (result["statistics"], *others))])
    header = ["Solutions that fit as well", "This one", *map(str, range(2, len(others) + 2))]
    return Grid(header, rows, "<" + ">" * (len(others) + 1), _more(result["alternatives"], others))


def _correlations(covariance: Result | None) -> Grid | None:
    names, matrix = (covariance["names"], covariance["matrix"]) if covariance else ((), ())
    pairs = [
        (matrix[i][j] / sqrt(matrix[i][i]) / sqrt(matrix[j][j]), names[i], names[j])
        for i, j in combinations(range(len(names)), 2)
        if matrix[i][j] and matrix[i][i] and matrix[j][j]
    ]
    strong = [pair for pair in pairs if abs(pair[0]) >= _STRONG_CORRELATION]
    strong.sort(key=lambda pair: -abs(pair[0]))
    rows = [(f"{a} and {b}", f"{r:.4f}") for r, a, b in strong[:_MOST_CORRELATIONS]]
    return Grid(("Strong correlations", ""), rows, "<>", _more(strong, rows)) if rows else None


def _statistics(result: Result) -> Grid:
    figures = result["statistics"]
    labels = _STATISTICS | {"rss": _rss_name(result.get("noise"))}
    if result["model"]["kind"] == "system":
        labels["n"] = "Equations"
    elif len(result.get("responses") or ()) > 1:
        labels["n"] = "Values used"
    rows = [
        (label, f"{value:,}" if isinstance(value, int) else figure(value))
        for key, label in labels.items()
        if (value := figures.get(key)) is not None
    ]
    return Grid(("Statistics", ""), rows, "<<")


def batch_grid(batch: SolvedBatch, most: int) -> Grid:
    """A row for each curve, with the value and the interval of each quantity that was fitted."""
    table, options = batch.table, batch.design.options
    fixed = {name for name, spec in batch.design.request.parameters.items() if spec.fixed}
    shown = {name: each for name, each in quantities(table).items() if name not in fixed}
    most = min(most, max(1, _MOST_ESTIMATES // max(len(shown), 1)))
    header = ["Curve", "Verdict", _rss_name(options.noise)]
    for name in shown:
        header += [name, _interval_name(options.confidence, options.intervals)]
    rows = []
    for at, label in enumerate(table["labels"][:most]):
        row = [label, table["verdict"][at], figure(table["rss"][at], 5)]
        for value, error, *ends in ([column[at] for column in each] for each in shown.values()):
            rounded = round_estimate(value, error, [end if isfinite(end) else None for end in ends])
            row += [rounded.value, rounded.interval]
        rows.append(row)
    count = len(table["labels"])
    note = f"These are the first {most:,} of {count:,} curves. A workbook or CSV file has them all."
    return Grid(header, rows, "<<" + ">" * (len(header) - 2), note * (count > most), together=2)


def comparison_grids(solved: SolvedComparison, most: int) -> Iterator[Grid]:
    ranking, tests = solved.result["ranking"], solved.result.get("tests", ())
    rows = [
        (
            *(rank["model"], rank["verdict"], figure(rank["rss"])),
            *(_fixed_point(rank[key], form) for key, form in _RANK_FIGURES.items()),
        )
        for rank in ranking[:most]
    ]
    misfit = _rss_name(solved.plan.request.options.noise)
    header = ("Model", "Verdict", misfit, "AICc", "ΔAICc", "Weight")
    yield Grid(header, rows, "<<>>>>", _more(ranking, rows))
    pairs = [
        (
            *(solved.rank(test[side])["model"] for side in ("simpler", "fuller")),
            *(statistic_name(test), figure(test["statistic"], 4), figure(test["p_value"], 2)),
        )
        for test in tests[:_MOST_TESTS]
    ]
    if len(pairs) > 1:
        titles = ("Simpler model", "Fuller model", "Test", "Statistic", "p")
        yield Grid(titles, pairs, "<<<>>", _more(tests, pairs))


def _fixed_point(value: float | None, form: str) -> str:
    return UNDEFINED if value is None else format(value, form)


def _more(whole: Sequence[Any], shown: Sequence[Any]) -> str:
    return f"and {len(whole) - len(shown):,} more" * (len(whole) > len(shown))

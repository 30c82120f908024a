"""The tables of a report, as text that is rounded for reading."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from fitq.reports import Result
from fitq.reports.sentences import statistic_name
from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate
from fitq.solver.arrays import Floats
from fitq.solver.censoring import has_censored
from fitq.solver.expression.functions import COEFFICIENT
from fitq.solver.jobs import SolvedBatch, SolvedComparison, SolvedFit
from fitq.solver.noise import NOISES

_STATISTICS = {
    "n": "Rows used",
    "dof": "Degrees of freedom",
    "rss": "Sum of squares",
    "rmse": "RMSE",
    "reduced_chi_square": "Reduced chi-square",
    "r_squared": "R-squared",
    "misfit": "Misfit (share of the curve)",
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
}
_BY_DIFFERENCE = ("log_likelihood", "aic", "aicc", "bic")
"""These matter by their differences, so they keep their decimals however large they are."""
_MARKS = {
    "?": "A value with ? is not determined by the data.",
    "*": "An interval with * is a profile.",
}
_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 6
_MOST_ALTERNATIVES = 4
_MOST_TESTS = 20
_MOST_SUBJECTS = 30
_MOST_ESTIMATES = 5000
"""In the table of a batch, which takes seconds to set in a PDF at this size."""
_MOST_LISTED, _LISTED_GROUPS = 250, 20
"""A longer section of a fit's estimates shows only so many groups of each quantity."""
_RANK_FIGURES = {"aicc": ",.2f", "delta_aicc": ",.2f", "weight": ".1%"}
_FULL_DIGITS = 10
_ROUNDED, _ERROR, _INTERVAL = 1, 2, 3
"""Columns of the table of estimates."""


@dataclass(frozen=True)
class Grid:
    """A table of text."""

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
        """Give the columns of each part, for columns of these `widths`, gaps included."""
        if not self.together:
            return [list(range(len(widths)))]
        parts = [[0]]
        for start in range(1, len(widths), self.together):
            more = list(range(start, min(start + self.together, len(widths))))
            if len(parts[-1]) > 1 and sum(widths[at] for at in parts[-1] + more) > room:
                parts.append([0])
            parts[-1] += more
        return parts


@dataclass(frozen=True)
class Estimate:
    """A parameter or a derived value, as a report shows it."""

    name: str
    value: float | None
    rounded: Rounded
    remark: str
    """How it was constrained, or what else sets it apart from the others."""


def fit_grids(result: Result) -> dict[str, Grid]:
    """Give the tables of a fit by name. One that is added here appears in every kind of report."""
    grids = {
        "peaks": _peaks(result),
        "counts": _counts(result),
        "estimates": _estimates(result),
        "spreads": _spreads(result),
        "noise": _noise_parameters(result),
        "subjects": _subjects(result),
        "unknowns": unknowns_grid(result.get("unknowns", ()), result["confidence"]),
        "standards": _standards(result.get("standards", ())),
        "alternatives": _alternatives(result),
        "correlations": _correlations(result),
        "statistics": _statistics(result),
        "responses": _responses(result),
    }
    return {name: grid for name, grid in grids.items() if grid.rows}


def readings_of(solved: SolvedFit | SolvedBatch, key: str) -> Iterator[Result]:
    """Yield the `unknowns` or the `standards` of a fit, or of a batch with each one's `curve`."""
    if isinstance(solved, SolvedFit):
        yield from solved.result.get(key, ())
    elif solved.plan.model.roles.sample:
        for at, label in enumerate(solved.table["labels"]):
            if isinstance(fit := solved.member(at), SolvedFit):
                doubt = f"Its standard curve is {fit.verdict}." * (fit.verdict != "good")
                for each in fit.result.get(key, ()):
                    noted = (
                        {"note": f"{each['note'] or ''} {doubt}".strip()} if "note" in each else {}
                    )
                    yield {"curve": label, **each, **noted}


def unknowns_grid(unknowns: Iterable[Result], confidence: float, most: int = 400) -> Grid:
    def row(each: Result) -> tuple[str, ...]:
        name = " · ".join(each[key] for key in ("curve", "group", "sample") if key in each)
        ends = " to ".join(figure(each[end], 4) for end in ("lower", "upper"))
        interval = ends if each["x"] is not None else ""
        return (
            name,
            str(each["n"]),
            figure(each["x"], 4),
            interval,
            _percent(each["cv"]),
            each["note"] or "",
        )

    rows = [row(each) for each in islice(unknowns, most + 1)]
    note = f"These are the first {most:,}. A CSV file has them all." * (len(rows) > most)
    header = ("Sample", "n", "Value", interval_name(confidence, ""), "CV", "")
    return Grid(header, rows[:most], "<>>>><", note)


def _standards(standards: Iterable[Result]) -> Grid:
    rows = [
        (
            " · ".join(filter(None, (each.get("group"), figure(each["x"])))),
            str(each["n"]),
            figure(each["found"], 4),
            _percent(each["recovery"]),
        )
        for each in standards
    ]
    return Grid(("Standard", "n", "Read back", "Recovery"), rows, "<>>>")


def _percent(share: float | None) -> str:
    return UNDEFINED if share is None else f"{share:.1%}"


def interval_name(confidence: float, kind: str) -> str:
    return f"{100 * confidence:g}% {f'{kind} ' * (kind in ('profile', 'bootstrap'))}interval"


def rss_name(result: Result) -> str:
    """Name what a fit's `rss` holds. A population's is a sum of squares, whatever the noise."""
    plain = NOISES[result.get("noise") or "normal"].normal and not result.get("censored")
    return _STATISTICS["rss"] if plain or "random" in result else "Deviance"


def statistic_names(result: Result) -> dict[str, str]:
    """Give the label of each of a fit's `statistics` that reports show."""
    labels = _STATISTICS | {"rss": rss_name(result)}
    if result["model"]["kind"] == "system":
        return {"n": "Equations", "rss": labels["rss"]}
    return labels | {"n": "Values used"} if len(result.get("responses") or ()) > 1 else labels


def estimates_of(result: Result, section: str) -> list[Estimate]:
    """Give the `parameters` or the `derived` values of a fit."""

    def estimate(name: str, entry: Result) -> Estimate:
        rounded = round_estimate(entry["value"], entry["stderr"], entry["interval"])
        return Estimate(
            name, entry["value"], rounded, ", ".join(_remarks(entry, result["intervals"]))
        )

    return [estimate(name, result[section][name]) for name in _listed(result, section)]


def _listed(result: Result, section: str) -> list[str]:
    """Name the estimates to show: of many groups the first few, and a few that are undetermined."""
    if len(shown := _shown(result, section)) <= _MOST_LISTED:
        return list(shown)
    seen, names = Counter[tuple[str, bool]](), []
    for name, entry in shown.items():
        seen[kind := (name.partition("[")[0], entry["determined"])] += 1
        names += [name] * (seen[kind] <= _LISTED_GROUPS)
    return names


def unlisted(result: Result) -> str:
    """Say how many of a fit's estimates a report leaves out, if any."""
    count = sum(
        len(_shown(result, each)) - len(_listed(result, each)) for each in ("parameters", "derived")
    )
    return f"Other groups have {count:,} more. A workbook or CSV file has them all." * (count > 0)


def _shown(result: Result, section: str) -> dict[str, Result]:
    """Give a section without the coefficients of a spline, which mean nothing one by one."""
    has_spline = "knots" in result["model"]
    return {n: e for n, e in result[section].items() if not (has_spline and _of_spline(n))}


def _of_spline(name: str) -> bool:
    return name.startswith(COEFFICIENT) and name.removeprefix(COEFFICIENT)[:1].isdigit()


def _peaks(result: Result) -> Grid:
    """Tabulate the peaks that a fit has counted, one in each row."""
    entries, rows = result["parameters"] | result["derived"], []
    for number in range(1, result["terms"]["count"] + 1) if "terms" in result else ():
        own = [entries.get(f"{name}{number}") for name in ("center", "height", "fwhm", "area")]
        if all(own):
            rounded = [round_estimate(e["value"], e["stderr"], e["interval"]) for e in own]
            rows.append([str(number), *(e.value for e in rounded), *astuple(rounded[-1])[1:]])
    interval = interval_name(result["confidence"], result["intervals"])
    return Grid(
        ("Peak", "Center", "Height", "FWHM", "Area", "Std. error", interval), rows, "<>>>>>>"
    )


def _counts(result: Result) -> Grid:
    """Tabulate how the chosen number of terms and its neighbours fared."""
    terms, rows = result.get("terms", {"tried": ()}), []
    for each in terms["tried"]:
        remark = "chosen" if each["count"] == terms["count"] else ""
        remark = remark if each["admissible"] else "has a spike, or a part of the baseline"
        rows.append((str(each["count"]), figure(each["rss"]), f"{each['delta']:,.1f}", remark))
    return Grid(("Terms", rss_name(result), "Δ criterion", ""), rows, "<>><")


def _remarks(entry: Result, intervals: str) -> Iterator[str]:
    if entry.get("expression"):
        yield f"= {entry['expression']}"
    elif entry.get("fixed"):
        yield "fixed"
    if not entry["determined"] and entry["value"] is not None:
        yield "not determined"
    if intervals == "auto" and entry["interval_method"] == "profile":
        yield "profile interval"


def _estimates(result: Result) -> Grid:
    """Tabulate the estimates, also in full: rounded ones may not give the curve back."""
    interval = interval_name(result["confidence"], result["intervals"])
    header = ["Parameter", "Value", "Std. error", interval, f"To {_FULL_DIGITS} digits", ""]
    parameters, derived = (
        [
            (each.name, *astuple(each.rounded), figure(each.value, _FULL_DIGITS), each.remark)
            for each in estimates_of(result, section)
        ]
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
    sides = "".join("<>>><<"[at] for at in shown)
    return Grid([header[at] for at in shown], rows, sides, unlisted(result))


def _spreads(result: Result) -> Grid:
    rows = [
        (
            f"ln {name}" if each["law"] == "lognormal" else name,
            figure(each["sd"], 3),
            " to ".join(figure(end, 3) for end in each["interval"] or ()) or UNDEFINED,
        )
        for name, each in result.get("random", {}).items()
    ]
    interval = interval_name(result["confidence"], "asymptotic")
    return Grid(("Spread among subjects", "Std. deviation", interval), rows, "<>>")


def _noise_parameters(result: Result) -> Grid:
    found = result.get("noise_parameters", ())
    rows = [(each["response"], figure(each["a"], 3), figure(each["b"], 3)) for each in found]
    return Grid(("Noise", "Constant", "Proportional"), rows, "<>>")


def _subjects(result: Result) -> Grid:
    own = {name: each["subjects"] for name, each in result.get("random", {}).items()}
    labels = list(next(iter(own.values()), ()))
    rows = [(n, *(figure(e[n], 4) for e in own.values())) for n in labels[:_MOST_SUBJECTS]]
    return Grid(("Subject", *own), rows, "<" + ">" * len(own), _more(labels, rows), together=1)


def _alternatives(result: Result) -> Grid:
    others = result.get("alternatives", [])[:_MOST_ALTERNATIVES]
    rows = [
        [
            name,
            figure(result[section][name]["value"]),
            *(figure(e[section].get(name)) for e in others),
        ]
        for section in ("parameters", "derived")
        for name in _listed(result, section)
    ]
    sums = (figure(each["rss"]) for each in (result["statistics"], *others))
    rows.append([rss_name(result), *sums])
    header = ["Solutions that fit as well", "This one", *map(str, range(2, len(others) + 2))]
    note = _more(result.get("alternatives", []), others)
    return Grid(header, rows if others else [], "<" + ">" * (len(others) + 1), note)


@np.errstate(all="ignore")
def correlations_of(result: Result) -> tuple[list[str], Floats]:
    """Give the free parameters and their correlations, which are NaN where they are unknown."""
    covariance = result["covariance"] or {"names": [], "matrix": []}
    names = list(covariance["names"])
    matrix = np.array(covariance["matrix"], dtype=np.float64).reshape(len(names), len(names))
    if "knots" in result["model"]:
        kept = [at for at, name in enumerate(names) if not _of_spline(name)]
        names, matrix = [names[at] for at in kept], matrix[np.ix_(kept, kept)]
    errors = np.sqrt(np.diag(matrix))
    return names, np.clip(matrix / errors / errors[:, None], -1, 1)


def _correlations(result: Result) -> Grid:
    names, matrix = correlations_of(result)
    strong = np.argwhere(np.triu(np.abs(matrix) >= _STRONG_CORRELATION, 1)).tolist()
    strong.sort(key=lambda pair: -abs(matrix[tuple(pair)]))
    rows = [
        (f"{names[i]} and {names[j]}", f"{matrix[i, j]:.4f}")
        for i, j in strong[:_MOST_CORRELATIONS]
    ]
    return Grid(("Strong correlations", ""), rows, "<>", _more(strong, rows))


def _statistics(result: Result) -> Grid:
    def written(key: str, value: float) -> str:
        if key in _BY_DIFFERENCE:
            return f"{value:,.2f}"
        return f"{value:,}" if isinstance(value, int) else figure(value)

    rows = [
        (label, written(key, value))
        for key, label in statistic_names(result).items()
        if (value := result["statistics"].get(key)) is not None
    ]
    return Grid(("Statistics", ""), rows, "<<")


def _responses(result: Result) -> Grid:
    responses = result.get("responses") or ()
    rows = [(each["name"], f"{each['n']:,}", figure(each["rmse"])) for each in responses]
    return Grid(("Response", "Values", _STATISTICS["rmse"]), rows if rows[1:] else [], "<>>")


def quantities(table: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats, Floats, Floats]]:
    """Give the values, errors and limits of each parameter and derived value of a batch."""
    return {name: _quantity(table, name) for name in (*table["values"], *table["derived"])}


def _quantity(table: Mapping[str, Any], name: str) -> tuple[Floats, Floats, Floats, Floats]:
    own = ("values", "stderr") if name in table["values"] else ("derived", "derived_stderr")
    return table[own[0]][name], table[own[1]][name], table["lower"][name], table["upper"][name]


def rounded_at(table: Mapping[str, Any], name: str, curve: int) -> Rounded:
    """Round one curve's estimate of one of a batch's `quantities`, and add its marks."""
    value, error, *ends = (float(column[curve]) for column in _quantity(table, name))
    rounded = round_estimate(value, error, [end if isfinite(end) else None for end in ends])
    is_loose = isfinite(value) and not table["determined"][name][curve]
    is_profiled = name in table["profiled"][curve]
    return replace(
        rounded, value=rounded.value + "?" * is_loose, interval=rounded.interval + "*" * is_profiled
    )


def marks_explained(estimates: Iterable[Rounded]) -> str:
    """Say what the marks on these estimates of a batch mean."""
    ends = {text[-1] for each in estimates for text in (each.value, each.interval)}
    return " ".join(meaning for mark, meaning in _MARKS.items() if mark in ends)


def batch_grid(batch: SolvedBatch, most: int) -> Grid:
    """Tabulate the value and the interval of each fitted quantity, with a row for each curve."""
    table, options = batch.table, batch.plan.options
    fixed = {name for name, spec in batch.plan.request.parameters.items() if spec.fixed}
    shown = [name for name in quantities(table) if name not in fixed]
    shown = [name for name in shown if not (batch.plan.model.knots and _of_spline(name))]
    most = min(most, max(1, _MOST_ESTIMATES // max(len(shown), 1)))
    data, model = batch.plan.request.data, batch.plan.model
    responses = data.keys() & {*model.roles.y, *(each.column for each in model.responses)}
    censored = any(has_censored(data[name]) for name in responses)
    header = ["Curve", "Verdict", rss_name({"noise": options.noise, "censored": censored})]
    for name in shown:
        header += [name, interval_name(options.confidence, options.intervals)]
    rows, estimates = [], []
    for at, label in enumerate(table["labels"][:most]):
        row = [label, table["verdict"][at], figure(table["rss"][at], 5)]
        for name in shown:
            estimates.append(rounded := rounded_at(table, name, at))
            row += [rounded.value, rounded.interval]
        rows.append(row)
    count = len(table["labels"])
    note = f"These are the first {most:,} of {count:,} curves. A workbook or CSV file has them all."
    note = f"{marks_explained(estimates)} {note * (count > most)}".strip()
    return Grid(header, rows, "<<" + ">" * (len(header) - 2), note, together=2)


def comparison_grids(solved: SolvedComparison, most: int) -> dict[str, Grid]:
    ranking, tests = solved.result["ranking"], solved.result.get("tests", ())
    if sum(rank["weight"] is not None for rank in ranking) == 1:  # It would have all the weight.
        ranking = [dict(rank, weight=None) for rank in ranking]
    rows = [
        (
            *(rank["model"], rank["verdict"], figure(rank["rss"])),
            *(_fixed_point(rank[key], form) for key, form in _RANK_FIGURES.items()),
        )
        for rank in ranking[:most]
    ]
    best = next((fit.result for fit in solved.leaders(1).values()), None)
    misfit = rss_name(best or {"noise": solved.plan.request.options.noise})
    header = ("Model", "Verdict", misfit, "AICc", "ΔAICc", "Weight")
    grids = {"ranking": Grid(header, rows, "<<>>>>", _more(ranking, rows))}
    pairs = [
        (
            *(solved.rank(test[side])["model"] for side in ("simpler", "fuller")),
            *(statistic_name(test), figure(test["statistic"], 4), figure(test["p_value"], 2)),
        )
        for test in tests[:_MOST_TESTS]
    ]
    if len(pairs) > 1:
        titles = ("Simpler model", "Fuller model", "Test", "Statistic", "p")
        grids["tests"] = Grid(titles, pairs, "<<<>>", _more(tests, pairs))
    return grids


def _fixed_point(value: float | None, form: str) -> str:
    return UNDEFINED if value is None else format(value, form)


def _more(whole: Sequence[Any], shown: Sequence[Any]) -> str:
    return f"and {len(whole) - len(shown):,} more" * (len(whole) > len(shown))

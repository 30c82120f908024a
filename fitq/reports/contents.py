"""What a report says of a job, whether it becomes text, a page, a PDF or a workbook.

A sentence or a table that is added here appears in them all.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from fitq.reports import VERDICTS, Result
from fitq.reports.facts import Facts, facts_of, places
from fitq.reports.grids import (
    Grid,
    batch_grid,
    comparison_grids,
    fit_grids,
    readings_of,
    unknowns_grid,
)
from fitq.reports.sentences import (
    counted,
    fit_findings,
    nested_sentences,
    ranking_sentence,
    ranking_verdict,
)
from fitq.solver.jobs import Solved, SolvedBatch, SolvedComparison, SolvedFit, Unfitted
from fitq.solver.naming import listed
from fitq.solver.version import __version__
from fitq.tables import Table


@dataclass(frozen=True)
class Extent:
    """How much a report tells."""

    full: bool
    """Whether it also states what was left at its default, as a record must."""
    rows: int
    """The most curves or models in a table."""
    warned: int
    """The most curves whose warnings are spelt out."""
    models: int
    """The most models of a comparison that get a report of their own."""


BRIEF = Extent(full=False, rows=100, warned=10, models=1)
FULL = Extent(full=True, rows=400, warned=50, models=4)


@dataclass(frozen=True)
class Contents:
    """The report on one job."""

    title: str
    verdict: str
    """Sets the colour of the headline."""
    headline: str
    detail: str
    """Follows the headline, after a colon."""
    warnings: list[str]
    findings: list[str]
    """What was found of the data, and the outcomes of tests, in sentences."""
    facts: Facts
    grids: dict[str, Grid]
    members: tuple[tuple[SolvedFit, "Contents"], ...] = ()


def contents_of(solved: Solved, extent: Extent = BRIEF) -> Contents:
    if isinstance(solved, SolvedFit):
        facts = facts_of(solved, extent.full) | _version(solved, extent)
        contents = replace(result_contents(solved.result, solved.origin.table), facts=facts)
    elif isinstance(solved, SolvedBatch):
        contents = _batch(solved, extent)
    else:
        contents = _comparison(solved, extent)
    return replace(contents, title=solved.origin.title or contents.title)


def _version(fit: SolvedFit | Unfitted | None, extent: Extent) -> Facts:
    release = fit.result["version"] if isinstance(fit, SolvedFit) else __version__
    return {"Version": [f"fitq {release}"]} if extent.full else {}


def result_contents(result: Result, table: Table | None = None) -> Contents:
    """Give all that a fit's result tells by itself, which is everything but the `facts`."""
    steps = f"after {counted(result['iterations'], 'iteration')} (method {result['method']})"
    if result["converged"]:
        detail = f"converged {steps}"
    elif result["termination"] == "bad_data":
        detail = "these data could not be fitted"
    else:
        detail = f"stopped {steps}, so the values are only where it got to"
    noun = "solution" if result["model"]["kind"] == "system" else "fit"
    return Contents(
        title="Fit",
        verdict=result["verdict"],
        headline=f"{result['verdict'].capitalize()} {noun}",
        detail=detail,
        warnings=list(_warnings(result, table)),
        findings=fit_findings(result),
        facts={},
        grids=fit_grids(result),
    )


def _warnings(result: Result, table: Table | None) -> Iterator[str]:
    for warning in result["warnings"]:
        rows = warning.get("rows") if table else None
        yield warning["message"] + (f" In the file, see {places(rows, table)}." if rows else "")


def _curve_warnings(fit: SolvedFit | Unfitted) -> Iterable[str]:
    return [fit.reason] if isinstance(fit, Unfitted) else _warnings(fit.result, fit.origin.table)


def _batch(batch: SolvedBatch, extent: Extent) -> Contents:
    table, tally = batch.table, Counter(batch.table["verdict"])
    rows = enumerate(zip(table["verdict"], table["warnings"], strict=True))
    warned = [
        (-VERDICTS.index(verdict), at)
        for at, (verdict, codes) in rows
        if codes or verdict != "good"
    ]
    warnings = [
        f"{table['labels'][at]}: {message}"
        for _, at in sorted(warned)[: extent.warned]
        for message in _curve_warnings(batch.member(at))
    ]
    if len(warned) > extent.warned > 0:
        warnings.append(
            f"There are warnings for {counted(len(warned) - extent.warned, 'more curve')}."
        )
    facts = facts_of(batch, extent.full)
    unknowns = unknowns_grid(readings_of(batch, "unknowns"), batch.plan.options.confidence)
    return Contents(
        title="Batch",
        verdict="doubtful" if len(tally) > 1 else batch.verdict,
        headline=counted(len(table["labels"]), "curve"),
        detail=", ".join(f"{tally[verdict]:,} {verdict}" for verdict in VERDICTS if tally[verdict]),
        warnings=warnings,
        findings=list(_noise_of_curves(table["noise_found"])),
        facts=facts | _version(batch.member(0) if extent.full else None, extent),
        grids={
            "curves": batch_grid(batch, extent.rows),
            **({"unknowns": unknowns} if unknowns.rows else {}),
        },
    )


def _noise_of_curves(found: Iterable[list[str]]) -> Iterator[str]:
    if tally := Counter(kind for kinds in found for kind in kinds):
        kinds = listed([f"{kind} in {counted(count, 'curve')}" for kind, count in tally.items()])
        yield f"The noise is {kinds}. The standard errors and intervals allow for that."


def _comparison(solved: SolvedComparison, extent: Extent) -> Contents:
    ranking = solved.result["ranking"]
    failures = (f"{rank['model']}: {rank['error']}" for rank in ranking if rank["error"])
    members = [
        (fit, replace(contents_of(fit, extent), title=solved.rank(member)["model"]))
        for member, fit in solved.leaders(extent.models).items()
    ]
    # All models are fitted to the same rows in the same way, so the first speaks for the others.
    own = ("Model", "Known")
    shared = (
        {k: v for k, v in members[0][1].facts.items() if k not in own}
        if members
        else _version(None, extent)
    )
    return Contents(
        title="Comparison",
        verdict=ranking_verdict(ranking),
        headline=counted(len(ranking), "model"),
        detail=ranking_sentence(ranking),
        warnings=list(islice(failures, extent.warned)),
        findings=nested_sentences(solved),
        facts=shared,
        grids=comparison_grids(solved, extent.rows),
        members=tuple(
            (fit, replace(each, facts={k: v for k, v in each.facts.items() if v != shared.get(k)}))
            for fit, each in members
        ),
    )

"""What a report says of a job, before it takes the form of text, a page or a workbook."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from fitq.reports.facts import Facts, facts_of, places
from fitq.reports.grids import Grid, batch_grid, comparison_grids, fit_grids
from fitq.reports.sentences import (
    counted,
    lack_of_fit_sentence,
    nested_sentences,
    ranking_sentence,
)
from fitq.reports.solved import (
    VERDICTS,
    Solved,
    SolvedBatch,
    SolvedComparison,
    SolvedFit,
    Unfitted,
)
from fitq.solver.version import __version__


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
    title: str
    verdict: str
    headline: str
    detail: str
    """Follows the headline, after a colon."""
    warnings: list[str]
    findings: list[str]
    """The outcomes of tests, in sentences."""
    facts: Facts
    grids: list[Grid]
    members: tuple[tuple[SolvedFit, "Contents"], ...] = ()


def contents_of(solved: Solved, extent: Extent = BRIEF) -> Contents:
    if isinstance(solved, SolvedFit):
        contents = _fit(solved, extent)
    elif isinstance(solved, SolvedBatch):
        contents = _batch(solved, extent)
    else:
        contents = _comparison(solved, extent)
    return replace(contents, title=solved.origin.title or contents.title)


def _version(fit: SolvedFit | Unfitted | None, extent: Extent) -> Facts:
    release = fit.result["version"] if isinstance(fit, SolvedFit) else __version__
    return {"Version": [f"fitq {release}"]} if extent.full else {}


def _fit(fit: SolvedFit, extent: Extent) -> Contents:
    result = fit.result
    ending = "converged" if result["converged"] else "stopped"
    steps = counted(result["iterations"], "iteration")
    facts = facts_of(fit, extent.full) | _version(fit, extent)
    return Contents(
        title="Fit",
        verdict=fit.verdict,
        headline=f"{fit.verdict.capitalize()} fit",
        detail=f"{ending} after {steps} (method {result['method']})",
        warnings=list(_warnings(fit)),
        findings=list(filter(None, [lack_of_fit_sentence(result)])),
        facts=facts,
        grids=list(fit_grids(result)),
    )


def _warnings(fit: SolvedFit | Unfitted) -> Iterator[str]:
    if isinstance(fit, Unfitted):
        yield fit.reason
        return
    table = fit.origin.table
    for warning in fit.result["warnings"]:
        rows = warning.get("rows") if table else None
        yield warning["message"] + (f" In the file, see {places(rows, table)}." if rows else "")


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
        for message in _warnings(batch.member(at))
    ]
    if len(warned) > extent.warned:
        warnings.append(
            f"There are warnings for {counted(len(warned) - extent.warned, 'more curve')}."
        )
    facts = facts_of(batch, extent.full)
    return Contents(
        title="Batch",
        verdict=batch.verdict,
        headline=counted(len(table["labels"]), "curve"),
        detail=", ".join(f"{tally[verdict]:,} {verdict}" for verdict in VERDICTS if tally[verdict]),
        warnings=warnings,
        findings=[],
        facts=facts | _version(batch.member(0) if extent.full else None, extent),
        grids=[batch_grid(batch, extent.rows)],
    )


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
        verdict=solved.verdict,
        headline=counted(len(ranking), "model"),
        detail=ranking_sentence(ranking),
        warnings=list(islice(failures, extent.warned)),
        findings=nested_sentences(solved),
        facts=shared,
        grids=list(comparison_grids(solved, extent.rows)),
        members=tuple(
            (fit, replace(each, facts={k: v for k, v in each.facts.items() if v != shared.get(k)}))
            for fit, each in members
        ),
    )

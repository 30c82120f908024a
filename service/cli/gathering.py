"""The fits of several files, gathered into one batch."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from fitq.reports import Result
from fitq.reports.facts import facts_of
from fitq.solver.batch.table import UNSET, withheld_potencies
from fitq.solver.inference.fits import Concern
from fitq.solver.jobs import (
    Origin,
    Solved,
    SolvedBatch,
    SolvedFit,
    Unfitted,
    with_arrays,
)


def gathered(outcomes: dict[str, Solved | Unfitted]) -> SolvedBatch:
    """Show the fits of several files as one batch, noting what sets a file apart from the first."""
    members = [each for each in outcomes.values() if isinstance(each, SolvedFit | Unfitted)]
    first, *others = (each for each in members if isinstance(each, SolvedFit))

    def told(fit: SolvedFit) -> list[str]:
        facts = facts_of(fit, full=False)
        facts["Data"] = facts["Data"][1:]  # Its first line differs anyway, by the file's name.
        return [line for lines in facts.values() for line in lines]

    usual = told(first)
    notes = [f"{f.origin.source}: {line}" for f in others for line in told(f) if line not in usual]
    source = f"{len(members):,} files, such as {first.origin.source}"
    title = (
        first.origin.title if all(f.origin.title == first.origin.title for f in others) else None
    )
    origin = Origin(title, source, first.origin.table, tuple(notes))
    return SolvedBatch(first.plan, _table_of(list(outcomes), members), members.__getitem__, origin)


def _screened(fit: SolvedFit) -> Result:
    """Take from a result each potency that the data do not determine, as a batch's table does."""
    result, layout = fit.result, fit.plan.layout
    codes = {concern.code for concern in Concern(int(UNSET))}
    named = {n for each in result["warnings"] if each["code"] in codes for n in each["parameters"]}
    undetermined = np.array([name in named or not result["converged"] for name in layout.names])
    flags = withheld_potencies(layout, undetermined)
    withheld = set(compress((*layout.parameters, *layout.derived), flags))
    unknown = dict.fromkeys(("value", "stderr", "classical_stderr", "interval"))
    return dict(result) | {
        section: {
            name: estimate | unknown if name in withheld else estimate
            for name, estimate in result[section].items()
        }
        for section in ("parameters", "derived")
    }


def _profiled(result: Result) -> Iterator[str]:
    for name, estimate in (result.get("parameters", {}) | result.get("derived", {})).items():
        if estimate.get("interval_method") == "profile":
            yield name


def _table_of(labels: Sequence[str], fits: Sequence[SolvedFit | Unfitted]) -> dict[str, Any]:
    results = [_screened(fit) if isinstance(fit, SolvedFit) else {} for fit in fits]

    def by_name(section: str, read: Callable[[Result], float | None]) -> dict[str, list[Any]]:
        parts = [result.get(section, {}) for result in results]
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: [read(p[name]) if name in p else None for p in parts] for name in names}

    def of_both(read: Callable[[Result], float | None]) -> dict[str, list[Any]]:
        return by_name("parameters", read) | by_name("derived", read)

    def limits(side: int) -> dict[str, list[Any]]:
        return of_both(lambda each: each["interval"][side] if each["interval"] else None)

    units = [(result.get("time_axis") or {}).get("unit") for result in results]
    return with_arrays(
        {
            "labels": list(labels),
            "verdict": [result.get("verdict", "failed") for result in results],
            "rss": [result.get("statistics", {}).get("rss") for result in results],
            "values": by_name("parameters", itemgetter("value")),
            "stderr": by_name("parameters", itemgetter("stderr")),
            "derived": by_name("derived", itemgetter("value")),
            "derived_stderr": by_name("derived", itemgetter("stderr")),
            "lower": limits(0),
            "upper": limits(1),
            "profiled": [list(_profiled(result)) for result in results],
            "warnings": [[w["code"] for w in result.get("warnings", ())] for result in results],
            "noise_found": [result.get("noise_found", []) for result in results],
            "misfit": [result.get("statistics", {}).get("misfit") for result in results],
            "classical_stderr": of_both(itemgetter("classical_stderr")),
            "determined": of_both(itemgetter("determined")),
            "reasons": [fit.reason if isinstance(fit, Unfitted) else None for fit in fits],
            **({"time_unit": units} if any(units) else {}),
        }
    )

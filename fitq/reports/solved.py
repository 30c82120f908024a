"""Separate fits gathered into the table of a batch."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np

from fitq.solver.batch.table import UNDETERMINED, withheld_potencies
from fitq.solver.inference.fits import Concern
from fitq.solver.jobs import (
    Origin,
    Solved,
    SolvedBatch,
    SolvedComparison,
    SolvedFit,
    Unfitted,
    with_arrays,
)

__all__ = ["Origin", "Solved", "SolvedBatch", "SolvedComparison", "SolvedFit", "Unfitted"]

Result = Mapping[str, Any]
"""A result as the API gives it."""
VERDICTS = ("good", "doubtful", "failed")


def gathered(
    labels: Sequence[str], fits: Sequence[SolvedFit | Unfitted], origin: Origin
) -> SolvedBatch:
    """Show separate fits of one model, as to many files, as a batch. One must have a result."""
    design = next(fit.design for fit in fits if isinstance(fit, SolvedFit))
    return SolvedBatch(design, _table_of(labels, fits), fits.__getitem__, origin)


def _screened(fit: SolvedFit) -> Result:
    """The result without a potency that the data do not determine, as in the table of a batch."""
    result, layout = fit.result, fit.design.layout
    codes = {concern.code for concern in Concern(int(UNDETERMINED))}
    named = {n for each in result["warnings"] if each["code"] in codes for n in each["parameters"]}
    undetermined = np.array([name in named or not result["converged"] for name in layout.names])
    flags = withheld_potencies(layout, undetermined)
    withheld = set(compress((*layout.parameters, *layout.derived), flags))
    unknown = dict.fromkeys(("value", "stderr", "interval"))
    return dict(result) | {
        section: {
            name: unknown if name in withheld else estimate
            for name, estimate in result[section].items()
        }
        for section in ("parameters", "derived")
    }


def _table_of(labels: Sequence[str], fits: Sequence[SolvedFit | Unfitted]) -> dict[str, Any]:
    results = [_screened(fit) if isinstance(fit, SolvedFit) else {} for fit in fits]

    def by_name(section: str, read: Callable[[Result], float | None]) -> dict[str, list[Any]]:
        parts = [result.get(section, {}) for result in results]
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: [read(p[name]) if name in p else None for p in parts] for name in names}

    def limits(side: int) -> dict[str, list[Any]]:
        def read(estimate: Result) -> float | None:
            return estimate["interval"][side] if estimate["interval"] else None

        return by_name("parameters", read) | by_name("derived", read)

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
            "warnings": [[w["code"] for w in result.get("warnings", ())] for result in results],
            "reasons": [fit.reason if isinstance(fit, Unfitted) else None for fit in fits],
        }
    )

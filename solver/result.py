"""The result of one fit."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import plain
from fitq.solver.errors import MOST_ROWS
from fitq.solver.history import History, Trace
from fitq.solver.inference.advice import FitWarning, alternatives_of, warnings_of
from fitq.solver.inference.fits import VERDICTS, Concern, Fits, verdict_numbers
from fitq.solver.inference.intervals import asymptotic
from fitq.solver.inference.statistics import statistics
from fitq.solver.methods.stopping import Ending
from fitq.solver.particulars import Particulars
from fitq.solver.problem.design import Design
from fitq.solver.version import __version__

__all__ = ["FitResult", "Particulars"]


class FitResult:
    """Parameters, their uncertainty and the verdict. What is undefined is `None`."""

    def __init__(
        self, design: Design, fit: Fits, particulars: Particulars, trace: Trace, member: int = 0
    ) -> None:
        self._design = design
        self._fit = fit
        self._particulars = particulars
        self._trace = trace
        self._member = member

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.values.items())
        return f"<FitResult {self.verdict}: {values}, rss={self.rss:.6g}>"

    @cached_property
    def history(self) -> History:
        return self._trace.history(self._member, self._design.layout.names)

    @property
    def verdict(self) -> str:
        return str(VERDICTS[verdict_numbers(self._fit.concerns[0])])

    @property
    def converged(self) -> bool:
        return not self._fit.concerns[0] & int(Concern.NOT_CONVERGED)

    @property
    def iterations(self) -> int:
        return int(self._fit.iterations[0])

    @property
    def rss(self) -> float:
        return float(self._fit.rss[0])

    @cached_property
    def values(self) -> dict[str, float]:
        return dict(zip(self._design.layout.parameters, self._fit.values[0].tolist(), strict=False))

    @cached_property
    def stderr(self) -> dict[str, float | None]:
        return dict(zip(self._design.layout.parameters, plain(self._fit.errors[0]), strict=False))

    @cached_property
    def intervals(self) -> dict[str, list[float | None] | None]:
        """Of parameters and derived quantities. An open end is `None`."""
        layout, fit = self._design.layout, self._fit
        limits = (fit.limits if fit.limits.size else asymptotic(self._design, fit))[0]
        known = (~np.isnan(limits[:, 0]) | ~np.isnan(limits[:, 1])).tolist()
        names = [*layout.parameters, *layout.derived]
        return {
            n: ends if k else None for n, ends, k in zip(names, plain(limits), known, strict=True)
        }

    @cached_property
    def derived(self) -> dict[str, float]:
        layout = self._design.layout
        return dict(
            zip(layout.derived, self._fit.values[0, len(layout.parameters) :].tolist(), strict=True)
        )

    @cached_property
    def derived_stderr(self) -> dict[str, float | None]:
        layout = self._design.layout
        return dict(
            zip(layout.derived, plain(self._fit.errors[0, len(layout.parameters) :]), strict=True)
        )

    @cached_property
    def statistics(self) -> dict[str, float | None]:
        fit = self._fit
        figures = statistics(
            self.rss,
            float(fit.total[0]),
            int(fit.count[0]),
            fit.x.shape[1],
            self._particulars.goodness,
        )
        return {name: _finite(figure) for name, figure in figures.items()}

    @property
    def misfit(self) -> float:
        """The term that the information criteria share."""
        return self._particulars.goodness.misfit

    @property
    def lack_of_fit(self) -> dict[str, Any] | None:
        """The test of the model against the scatter of the replicates, if there are any."""
        test = self._particulars.lack_of_fit
        return test and test.to_dict()

    @cached_property
    def warnings(self) -> list[FitWarning]:
        if (refusal := self._particulars.refusal) is not None:
            return [FitWarning(Concern.NOT_CONVERGED.code, refusal)]
        particulars = self._particulars
        found = warnings_of(self._design, self._fit, particulars.dropped, particulars.outliers)
        return found + particulars.remarks

    @property
    def alternatives(self) -> list[dict[str, Any]]:
        """Other solutions that fit as well and mean something else, each with its values."""
        return alternatives_of(self._design, self._fit)

    def to_dict(self) -> dict[str, Any]:
        """As the service reports it: strict JSON."""
        design, fit, particulars = self._design, self._fit, self._particulars
        binding, layout = design.binding, design.layout
        return {
            "verdict": self.verdict,
            "converged": self.converged,
            "termination": Ending(fit.ending[0]).name.lower(),
            "method": design.options.method,
            "iterations": self.iterations,
            "model": {
                "name": binding.catalogue and binding.catalogue.name,
                "expression": binding.text,
                "read_as": binding.reading,
                "kind": binding.kind.value,
            },
            "noise": design.options.noise,
            "parameters": self._parameters(),
            "derived": {
                name: self._estimate(name, value, self.derived_stderr[name])
                for name, value in self.derived.items()
            },
            "confidence": design.options.confidence,
            "intervals": design.options.intervals,
            "covariance": {"names": list(layout.names), "matrix": plain(particulars.covariance)},
            "statistics": dict(self.statistics),
            "lack_of_fit": self.lack_of_fit,
            "responses": particulars.responses,
            "left_out": particulars.left_out,
            "normalisation": design.normalisation and design.normalisation._asdict(),
            "warnings": [warning.to_dict() for warning in self.warnings],
            "alternatives": self.alternatives,
            "loss_scale": _finite(float(fit.loss_scale[0])),
            "downweighted_rows": (particulars.downweighted[:MOST_ROWS] + 1).tolist(),
            "time_axis": design.time_axis and design.time_axis.to_dict(),
            "history_thinned": self.history.thinned,
            "version": __version__,
        }

    def _estimate(self, name: str, value: float, error: float | None) -> dict[str, Any]:
        return {"value": _finite(value), "stderr": error, "interval": self.intervals[name]}

    def _parameters(self) -> dict[str, Any]:
        layout = self._design.layout
        initial = dict(zip(layout.names, plain(self._fit.initial[0]), strict=True))
        return {
            name: self._estimate(name, self.values[name], self.stderr[name])
            | {"initial": initial.get(name, spec.initial), "fixed": spec.fixed}
            | ({"expression": spec.expression} if spec.expression else {})
            for name, spec in layout.specs.items()
        }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None

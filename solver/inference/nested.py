"""Tests of a model against a fuller one."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitq.solver.options import Options


class Test(NamedTuple):
    statistic: float
    dof: tuple[float, ...]
    """An F test has two numbers, and a likelihood ratio one."""
    p_value: float

    def to_dict(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "dof": list(self.dof), "p_value": self.p_value}


def nested_test(
    options: Options, gain: float, extra: int, squares: float, degrees: int
) -> Test | None:
    """Test whether `extra` parameters lower the deviance by more than chance would.

    `squares` estimates the dispersion, on `degrees` degrees of freedom, where it is not known.
    """
    gain = max(gain, 0.0)
    if options.absolute_sigma:
        return Test(gain, (extra,), float(special.chdtrc(extra, gain)))
    if degrees < 1 or not squares > 0 or not np.isfinite(ratio := gain / extra / squares * degrees):
        return None
    return Test(ratio, (extra, degrees), float(special.fdtrc(extra, degrees, ratio)))

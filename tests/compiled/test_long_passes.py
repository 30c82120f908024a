"""A pass over a large J ends when the time does. Work is counted here, and not timed."""

from types import SimpleNamespace

import numpy as np
import pytest

from fitq import fit
from fitq.solver import monitor
from fitq.solver.model import Block

ROWS, TERMS = 60_000, 60


@pytest.mark.parametrize("options", [{}, {"jacobian": "finite_difference"}], ids=str)
def test_the_time_limit_holds_within_one_pass(options, monkeypatch):
    """The clock moves on by 10 s in the evaluation of one whole J."""
    cells, predictions = [0], Block.predictions

    def counted(*given):
        for tile in predictions(*given):
            cells[0] += tile.values.size
            yield tile

    def now():
        return 10 * cells[0] / (ROWS * TERMS)

    monkeypatch.setattr(Block, "predictions", counted)
    monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=now))
    x = np.linspace(0, 1, ROWS)
    model = " + ".join(f"a{n}*exp(-{n + 1}*x)" for n in range(TERMS))
    result = fit(model, {"x": x, "y": np.cos(x)}, time_limit=1, **options)
    assert now() < 2.2
    assert (result.verdict, result.to_dict()["termination"]) == ("failed", "time_limit")
    assert result.rss == pytest.approx(np.square(np.cos(x)).sum())

"""A batch gives each curve what it would get alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.curves import FAMILIES
from fitq import fit, fit_batch
from fitq.solver.batch import BatchPart, plan_batch, run_batch, table_of
from fitq.solver.errors import Cancelled
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor
from fitq.solver.request import Request

PEAK = FAMILIES[0]
OPTIONS = [
    {},
    {"method": "lm"},
    {"method": "hybrid"},
    {"method": "gauss_newton"},
    {"method": "lm", "jacobian": "broyden"},
    {"weighting": "1/y"},
    {"loss": "soft_l1"},
    {"intervals": "profile"},
]


def peaks(count, **rest):
    body = {"model": PEAK.expression, "data": {"x": PEAK.x, "y": PEAK.curves(count)}, **rest}
    return plan_batch(Request.from_dict(body, Limits()))


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    st.sampled_from(FAMILIES),
    st.sampled_from(OPTIONS),
    st.integers(1, 6),
    st.integers(0, 99),
    st.booleans(),
)
def test_each_member_gets_what_it_gets_alone(family, options, count, seed, started):
    curves = family.curves(count)
    curves[np.random.default_rng(seed).random(curves.shape) < 0.1 * (seed % 3)] = np.nan
    settings = {"parameters": family.start if started else None, **options}
    table = fit_batch(family.expression, {"x": family.x, "y": curves}, **settings)
    for index, y in enumerate(curves):
        alone, member = (
            fit(family.expression, {"x": family.x, "y": y}, **settings),
            table.member(index),
        )
        assert member.warnings == alone.warnings
        for name, error in alone.stderr.items():
            assert table.values[name][index] == pytest.approx(alone.values[name], abs=5e-3 * error)
            assert table.stderr[name][index] == pytest.approx(error, rel=5e-3)
            assert member.intervals[name] == pytest.approx(alone.intervals[name], abs=0.02 * error)
        assert member.history[-1]["parameters"] == member.values


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_a_large_batch_with_no_start_reaches_the_same_minima(family):
    data = {"x": family.x, "y": family.curves(5000)}
    started, unguided = (
        fit_batch(family.expression, data, parameters=p) for p in (family.start, None)
    )
    np.testing.assert_allclose(unguided.rss, started.rss, rtol=1e-7)
    np.testing.assert_allclose(
        unguided.values[name := list(family.start)[1]], started.values[name], rtol=1e-3
    )


def test_peaks_that_the_common_start_misses_are_rescued():
    random, x = np.random.default_rng(0), np.linspace(0, 100, 200)
    centres = random.uniform(5, 95, 150)
    y = 5 * np.exp(-0.5 * ((x - centres[:, None]) / 1.5) ** 2) + random.normal(0, 0.1, (150, 200))
    table = fit_batch(
        PEAK.expression, {"x": x, "y": y}, parameters={"h": 5, "c": 50, "s": 1.5, "b": 0}
    )
    np.testing.assert_allclose(table.values["c"], centres, atol=0.2)
    assert "restarted" in table.table()["warnings"][int(centres.argmax())]


def test_a_long_table_may_hold_curves_of_any_length_and_range():
    random = np.random.default_rng(0)
    lengths, spans = random.integers(12, 200, 60), 10 ** random.uniform(-1, 2, 60)
    x = np.concatenate([np.linspace(0, span, n) for n, span in zip(lengths, spans, strict=True)])
    y = 2 * np.exp(-4 * x / spans.repeat(lengths)) + random.normal(0, 0.01, len(x))
    rows = random.permutation(len(x))
    data = {"x": x[rows], "y": y[rows], "group": np.arange(60).repeat(lengths)[rows]}
    table = fit_batch("a*exp(-k*x)", data)
    np.testing.assert_allclose(table.values["k"] * spans[np.array(table.labels, int)], 4, rtol=0.05)


def test_bad_curves_fail_alone_and_say_why():
    curves = PEAK.curves(5)
    curves[1], curves[2, 3:], curves[3] = np.nan, np.nan, 1e-170 * curves[3]
    table = fit_batch(PEAK.expression, {"x": PEAK.x, "y": curves})
    assert table.verdict.tolist() == ["good", "failed", "failed", "failed", "good"]
    assert np.isnan(table.rss[1:4]).all()
    assert "3 usable rows" in table.member(2).warnings[0].message
    assert "too small" in table.member(3).warnings[0].message


def test_a_robust_loss_does_not_take_a_steep_first_point_for_a_spike():
    family = FAMILIES[2]
    x = family.grid(16)
    data = {"x": x, "y": family.curves(300, x)}
    plain, robust = (
        fit_batch(family.expression, data, parameters=family.start, loss=loss)
        for loss in ("linear", "huber")
    )
    assert robust.counts()["failed"] == 0
    assert np.median(robust.rss / plain.rss) < 1.1
    np.testing.assert_array_less(robust.rss, 3 * plain.rss)
    assert robust.member(robust.rss.argmax()).history[0]["step"] == "start"


def test_a_part_comes_back_whole_from_its_arrays():
    plan = peaks(30, parameters=PEAK.start, derived={"area": "h*s*sqrt(2*pi)"})
    whole, arrays = run_batch(plan), run_batch(plan, start=10, stop=20).to_arrays()
    part = BatchPart.from_arrays(plan, 10, arrays)
    assert part.table()["labels"] == whole.table()["labels"][10:20]
    assert table_of(arrays, plan, 10)["derived"]["area"] == pytest.approx(
        whole.table()["derived"]["area"][10:20]
    )
    assert part.member(3).values == pytest.approx(whole.member(13).values)
    assert part.member(3).history()[0]["parameters"] == PEAK.start
    assert len(part.member(3).history()) == part.member(3).result["iterations"] + 1


def test_a_stored_history_keeps_the_trials_that_were_refused():
    plan = peaks(12, parameters=PEAK.start | {"c": 8}, options={"method": "lm"})
    fresh = run_batch(plan)
    stored = BatchPart.from_arrays(plan, 0, fresh.to_arrays())
    histories = [fresh.member(index).history().entries() for index in range(12)]
    assert any(entry["trial"] != entry["parameters"] for each in histories for entry in each)
    assert [stored.member(index).history().entries() for index in range(12)] == histories


def test_a_batch_reports_progress_and_can_be_cancelled():
    class Halfway(Monitor):
        progress = 0.0

        def report(self, progress, history):
            self.progress = progress

        def cancelled(self):
            return self.progress > 0

    monitor = Halfway()
    with pytest.raises(Cancelled):
        run_batch(peaks(30000, parameters=PEAK.start), monitor)
    assert monitor.progress == 0.25


def test_curves_that_the_time_limit_cuts_short_have_not_converged():
    table = run_batch(peaks(50), seconds=1e-9)
    assert table.counts() == {"count": 50, "good": 0, "doubtful": 0, "failed": 50}
    assert table.member(0).result["termination"] == "time_limit"

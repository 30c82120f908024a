"""Choosing rows, replicates in columns, and controls."""

import numpy as np
import pytest
from scipy import stats

import fitq
from fitq import InputError, compare, fit, fit_batch
from fitq.solver.batch import plan_batch, run_batch
from fitq.solver.fitting import run_fit
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

MODEL = "V*x/(K + x)"
X = np.geomspace(0.2, 30, 9)


def rates(seed, top=5.0, half=2.0):
    return top * X / (half + X) + np.random.default_rng(seed).normal(0, 0.05, len(X))


def request(**body):
    return Request.from_dict({"model": MODEL, **body}, LIBRARY_LIMITS)


def test_a_selection_gives_the_fit_of_those_rows_and_keeps_the_rest_for_drawing():
    y = rates(0)
    plan = plan_fit(request(data={"x": X, "y": y}, select={"where": "x > 0.3", "exclude": [4]}))
    fitted, kept = run_fit(plan), [1, 2, 4, 5, 6, 7, 8]
    assert fitted.values == pytest.approx(fit(MODEL, {"x": X[kept], "y": y[kept]}).values)
    assert (fitted.result["warnings"], fitted.result["left_out"]) == ([], 2)
    assert fitted.points().rows.tolist() == kept
    assert fitted.left_out().rows.tolist() == [0, 3]
    assert fitted.left_out().observed.tolist() == y[[0, 3]].tolist()


def test_warnings_number_the_rows_as_the_data_do():
    y = np.where(np.isin(np.arange(9), [0, 6]), np.nan, rates(0))
    (warning,) = fit(MODEL, {"x": X, "y": y}, select={"where": "x > 0.5"}).warnings
    assert (warning.code, warning.rows) == ("rows_dropped", (7,))


def test_a_row_that_is_left_out_is_not_checked():
    data = {"x": X, "y": [-1, 1, 2, 2, 3, 4, 4, 5, 5]}
    assert fit(MODEL, data, noise="poisson", select={"exclude": [1]}).statistics["n"] == 8


@pytest.mark.parametrize("run", [fit, fit_batch])
@pytest.mark.parametrize(
    ("select", "words"),
    [
        ({"where": "x > 25"}, "keeps 1 of 9"),
        ({"where": "x > 99"}, "keeps 0 of 9"),
        ({"exclude": [10]}, "no row 10: the data have 9"),
        ({"exclude": [0]}, "count from 1"),
        ({"where": "z > 1"}, "no column 'z'"),
        ("x > 1", "where"),
    ],
)
def test_a_selection_that_cannot_be_met_is_refused(run, select, words):
    with pytest.raises(InputError, match=words):
        run(MODEL, {"x": X, "y": rates(0)}, select=select)


@pytest.mark.parametrize("shape", ["wide", "matrix", "long"])
def test_a_condition_on_y_is_met_by_each_curve_of_a_batch_for_itself(shape):
    curves = {"a": rates(0), "b": rates(1, top=8)}
    data = {
        "wide": {"x": X, **curves},
        "matrix": {"x": X, "y": np.array([*curves.values()])},
        "long": {"x": [*X, *X], "y": [*curves["a"], *curves["b"]], "group": [*"a" * 9, *"b" * 9]},
    }[shape]
    batch = fit_batch(MODEL, data, select={"where": "y < 4.3"})
    for index, y in enumerate(curves.values()):
        alone = fit(MODEL, {"x": X[y < 4.3], "y": y[y < 4.3]})
        assert batch.member(index).values == pytest.approx(alone.values, rel=1e-6)
        assert batch.table()["warnings"][index] == ""


def test_a_curve_that_a_condition_reads_stays_in_its_batch_and_a_flag_does_not():
    data = {"x": X, "a": rates(0), "b": rates(1), "ok": [1, 0] * 4 + [1]}
    assert fit_batch(MODEL, data, select={"where": "a > 1 and ok == 1"}).labels == ["a", "b"]


def test_a_condition_on_labels_removes_whole_groups_and_curves():
    data = {"x": np.tile(X, 3), "y": np.ravel([rates(n) for n in range(3)])}
    data["group"], select = np.repeat(["a", "b", "c"], 9), {"where": "group != 'b'"}
    together = fit(MODEL, data, select=select, parameters={"V": {"per_group": True}})
    assert list(together.values) == ["V[a]", "V[c]", "K"]
    assert fit_batch(MODEL, data, select=select).labels == ["a", "c"]


def test_replicates_are_fitted_as_more_rows_and_give_the_lack_of_fit_test():
    columns = {"r1": rates(0), "r2": rates(1), "r3": np.where(X < 1, np.nan, rates(2))}
    result = fit(MODEL, {"x": X, **columns}, columns={"y": [*columns]})
    y = np.array([*columns.values()])
    long = fit(MODEL, {"x": np.tile(X, 3), "y": y.ravel()})
    assert result.values == pytest.approx(long.values)
    assert result.warnings == []
    pure = np.nansum((y - np.nanmean(y, axis=0)) ** 2)
    ratio = ((result.rss - pure) / 7) / (pure / 15)
    assert result.lack_of_fit == {
        "statistic": pytest.approx(ratio),
        "dof": [7, 15],
        "p_value": pytest.approx(stats.f.sf(ratio, 7, 15)),
    }
    assert long.lack_of_fit["statistic"] == pytest.approx(ratio)
    assert fit(MODEL, {"x": X, "y": rates(0)}).lack_of_fit is None


PLATE = {"x": X, "A1": rates(0), "B1": rates(1), "A2": rates(2, half=6)}
COMPOUNDS = {"aspirin": ["A1", "B1"], "other": ["A2"]}


def test_a_batch_names_its_curves_and_their_replicates():
    batch = fit_batch(MODEL, PLATE, columns={"y": COMPOUNDS})
    assert batch.labels == ["aspirin", "other"]
    for index, wells in enumerate(COMPOUNDS.values()):
        alone = fit(MODEL, PLATE, columns={"x": "x", "y": wells})
        assert batch.member(index).values == pytest.approx(alone.values, rel=1e-6)
        assert batch.member(index).statistics["n"] == 9 * len(wells)


def test_several_y_columns_of_a_long_table_are_replicates():
    data = {"x": [*X, *X], "r1": [*rates(0), *rates(2)], "r2": [*rates(1), *rates(3)]}
    batch = fit_batch(MODEL, data | {"group": [*"a" * 9, *"b" * 9]}, columns={"y": ["r1", "r2"]})
    alone = fit(MODEL, PLATE, columns={"y": ["A1", "B1"]})
    assert batch.member(0).values == pytest.approx(alone.values, rel=1e-6)


def test_named_curves_are_the_groups_of_a_fit_and_can_be_tested_for_a_difference():
    separate = {"expression": MODEL, "parameters": {"K": {"per_group": True}}, "label": "Own K"}
    found = compare([MODEL, separate], PLATE, columns={"y": COMPOUNDS})
    assert list(found.members[1].values) == ["V", "K[aspirin]", "K[other]"]
    assert found.ranking[0]["model"] == "Own K"
    assert [(test["dof"], test["p_value"] < 1e-9) for test in found.tests] == [([1, 24], True)]


def test_a_member_of_a_wide_batch_is_called_by_its_own_name():
    data = {"x": X, "first": rates(0), "second": np.where(X < 0.3, np.nan, rates(1))}
    plan = plan_batch(request(data=data))
    fitted = run_batch(plan).member(1)
    assert "'second' is missing" in fitted.result["warnings"][0]["message"]
    assert (fitted.response_label, fitted.roles.y) == ("second", ("second",))


def test_a_curve_of_text_or_of_gaps_is_listed_with_its_reason():
    data = {"x": X, "a": rates(0), "b": ["OVRFLW", *rates(1)[1:]], "c": [None] * 9}
    table = fit_batch(MODEL, data).table()
    assert (table["labels"], list(table["verdict"])) == (
        ["a", "b", "c"],
        ["good", "failed", "failed"],
    )
    assert table["reasons"][0] is None
    assert "'OVRFLW' in row 1" in table["reasons"][1]
    assert "'c' is missing" in table["reasons"][2]


def test_controls_turn_every_curve_into_percentages():
    data = PLATE | {"blank": [0.9, 1.1, *[None] * 7], "full": [6.0] * 9}
    batch = fit_batch(MODEL, data, columns={"controls": {"low": "blank", "high": ["full"]}})
    assert batch.labels == ["A1", "B1", "A2"]
    alone = fit(MODEL, {"x": X, "y": 20 * (PLATE["A2"] - 1)})
    assert batch.member(2).values == pytest.approx(alone.values, rel=1e-6)
    assert batch.member(2).to_dict()["normalisation"] == {"low": 1.0, "high": 6.0}


@pytest.mark.parametrize(
    ("controls", "words"),
    [
        ({"low": "A1"}, "100%"),
        ({"high": "nowhere"}, "no column 'nowhere'"),
        ({"low": "A1", "high": "A1"}, "both have the mean"),
    ],
)
def test_controls_that_set_no_scale_are_refused(controls, words):
    with pytest.raises(InputError, match=words):
        fit_batch(MODEL, PLATE, columns={"controls": controls})


@pytest.mark.parametrize("intervals", ["asymptotic", "profile", "bootstrap"])
def test_the_table_has_the_intervals_asked_for_and_a_potencys_stays_above_zero(intervals):
    doses = np.geomspace(1e-10, 1e-4, 10)
    y = 100 / (1 + (1e-7 / doses) ** 0.6) + np.random.default_rng(4).normal(0, 5, (1, 10))
    batch = fit_batch("logistic4", {"x": doses, "y": y}, intervals=intervals)
    table = batch.table()
    assert table["lower"]["ec50"] > 0 > table["values"]["ec50"] - 3 * table["stderr"]["ec50"]
    for name in ("top", "log_ec50"):
        ends = np.array([table["lower"][name][0], table["upper"][name][0]])
        wanted = np.array(batch.member(0).intervals[name], dtype=float)
        assert ends == pytest.approx(wanted)


def test_a_potencys_interval_is_that_of_its_logarithm():
    doses = np.geomspace(1e-9, 1e-5, 12)
    y = 100 / (1 + 1e-7 / doses) + np.random.default_rng(4).normal(0, 5, 12)
    intervals = fit("logistic4", {"x": doses, "y": y}).intervals
    assert intervals["ec50"] == pytest.approx(10 ** np.array(intervals["log_ec50"]))


def test_a_request_keeps_its_selection_replicates_and_priors_when_stored():
    body = {
        "model": MODEL,
        "columns": {"y": COMPOUNDS, "controls": {"high": ["A2"]}},
        "select": {"where": "x > 1", "exclude": [3]},
        "parameters": {"K": {"prior": {"mean": 2.0, "sigma": 0.5}}},
        "options": {"noise": "poisson", "absolute_sigma": False},
    }
    assert request(**body, data=PLATE).spec() == body


@pytest.mark.parametrize("run", [fit, fit_batch])
@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (f"q = {MODEL}", ["p", "q"], "fits 'q', and not 'p'"),
        (f"s = {MODEL}", ["p", "q"], "fits 's', and not 'p'"),
        (f"s = {MODEL}", {"first": ["p"], "second": ["q"]}, "fits 's', and not 'p'"),
        (MODEL, ["p", "x"], "reads 'x' as a variable"),
        ({"residuals": [f"s = {MODEL}"]}, ["p", "q"], "No residual uses y"),
        (MODEL, {"first": []}, "at least 1 item"),
    ],
)
def test_listed_responses_that_the_model_would_not_fit_are_refused(run, model, y, cause):
    data = {"x": X, "p": rates(0), "q": rates(1), "s": rates(2)}
    with pytest.raises(InputError, match=cause):
        run(model, data, columns={"y": y})


def test_replicates_stand_for_y_in_an_equation_too():
    data = {"x": X, "p": rates(0), "q": np.where(X > 20, np.nan, rates(1))}
    implicit, explicit = (
        fit(model, data, columns={"y": ["p", "q"]})
        for model in ({"residuals": [f"y = {MODEL}"]}, MODEL)
    )
    assert implicit.values == pytest.approx(explicit.values)
    assert implicit.statistics["n"] == 2 * len(X) - 1


def test_each_curve_of_complex_replicates_has_its_own_imaginary_columns():
    data = {"x": X} | {n + part: rates(0) for n in "pqrs" for part in ("", "_imag")}
    columns = {"y": {"first": ["p", "q"], "second": ["r", "s"]}}
    plan = plan_batch(request(model=f"(1 + 1j)*{MODEL}", data=data, columns=columns)).member(1)
    assert run_fit(plan).responses == ("second", "r_imag, s_imag")


DAYS = {"day": [f"2026-01-0{n}" for n in range(1, 10)], "y": rates(0)}


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("day >= '2026-01-03'", 7),
        ("x < 2026-01-06", 5),
        ("'2026-01-02T12:00' < `day` <= '2026-01-08'", 6),
    ],
)
def test_rows_are_chosen_by_date(where, count):
    assert fit("linear", DAYS, select={"where": where}).statistics["n"] == count


@pytest.mark.parametrize(
    ("where", "cause"), [("day > '2026-13-03'", "no valid date"), ("y > 2026-01-03", "of dates")]
)
def test_a_date_that_cannot_be_compared_is_refused(where, cause):
    with pytest.raises(InputError, match=cause):
        fit("linear", DAYS, select={"where": where})


@pytest.mark.parametrize("where", ["channel > 19", "quality == 'fine'"])
def test_a_kernel_counts_in_rows_that_another_column_leaves_out(where):
    x = np.arange(64) / 10
    irf = np.exp(-(((x - 2) / 0.2) ** 2))
    y = np.convolve(50 * np.exp(-x / 1.5), irf / irf.sum())[:64]
    data = {"x": x, "y": y, "irf": irf, "channel": np.arange(64)}
    data["quality"] = np.where(x > 1.95, "fine", "scatter")
    result = fit("convolve((x >= 0)*a*exp(-x/tau), irf)", data, select={"where": where})
    assert result.values == pytest.approx({"a": 50, "tau": 1.5})


@pytest.mark.slow
def test_doses_count_when_only_measurements_are_chosen_but_not_those_of_another_subject():
    t = np.array([0, 1, 2, 3, 5.0])
    dosed, model = t == 0, "dA/dt = -k*A; A += amt; A(0) = 0; conc = A/V"
    one = {"t": t, "event": dosed * 1.0, "amt": np.where(dosed, 10, np.nan)}
    one["conc"] = np.where(dosed, np.nan, 5 * np.exp(-t / 2))
    two = {name: np.tile(column, 2) for name, column in one.items()} | {"id": np.repeat([1, 2], 5)}
    for data, where in ((one, "event == 0"), (two, "id == 1"), (two, "id == 1 and event == 0")):
        found = fit(model, data, select={"where": where})
        assert found.values == pytest.approx({"k": 0.5, "V": 2})


@pytest.mark.parametrize("where", [None, "x > 1", "y < 900"])
def test_one_cell_is_left_out_of_replicates_and_of_a_batch(where):
    x = np.arange(1.0, 9)
    data = {"x": x, **{name: 2 * x + np.sin(x + at) for at, name in enumerate("abc")}}
    gap = data | {"b": np.where(x == 5, np.nan, data["b"])}
    spoilt = data | {"b": np.where(x == 5, 99, data["b"])}
    for run in (fitq.fit, fitq.fit_batch):
        given = {"model": "linear", "columns": {"x": "x", "y": list("abc")}}
        found = run(data=spoilt, select={"where": where, "cells": {"b": [5]}}, **given)
        assert found.rss == pytest.approx(run(data=gap, select={"where": where}, **given).rss)
        for cells, told in (({"x": [5]}, "no replicate"), ({"b": [9]}, "no row 9")):
            with pytest.raises(fitq.InputError, match=told):
                run(data=spoilt, select={"cells": cells}, **given)

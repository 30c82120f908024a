"""Data that can be read in two ways are refused with both, and their plain neighbours are not."""

import numpy as np
import pytest

from fitq import InputError, compare, fit, fit_batch
from fitq.solver.jobs import plan_job
from fitq.solver.limits import Limits
from fitq.solver.request import Request

T = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
GAPS = [np.nan] * (len(T) - 1)
PUMPED = "dA/dt = rate - k*A; A(0) = 0; y = A/V"
BINDING = "dR/dt = kon*C*(Rmax - R) - koff*R; R(0) = 0"
DOSES = np.geomspace(0.01, 100, 10)


def noisy(values, size=0.002):
    values = np.asarray(values, dtype=float)
    return values + np.random.default_rng(0).normal(0, size * values.max(), values.shape)


def oral(dose=100, t=T):
    return dose / 20 * 1.1 / (1.1 - 0.1) * (np.exp(-0.1 * t) - np.exp(-1.1 * t))


def planned(body, kind="fit", resolved=None):
    return plan_job(kind, Request.from_dict(body, Limits(), resolved))


def refusal(body, kind="fit"):
    with pytest.raises(InputError) as caught:
        planned(body, kind)
    return caught.value


def patched(body, patch):
    """Apply a JSON merge patch."""
    if not isinstance(patch, dict):
        return patch
    body = body if isinstance(body, dict) else {}
    return body | {key: patched(body.get(key), part) for key, part in patch.items()}


def fitted(body):
    parts = {key: body.get(key) for key in ("columns", "parameters", "select")}
    return fit(body["model"], body["data"], **parts, **body.get("options", {}))


def chosen(body, number=0):
    """Fit a request that is refused, under one of the readings that the refusal offers."""
    return fitted(patched(body, refusal(body).choices[number].request))


def subjects(doses=(100, 200, 150), copied=False):
    return {
        "id": np.repeat(np.arange(len(doses)), len(T)),
        "x": np.tile(T, len(doses)),
        "dose": np.concatenate([[each] * len(T) if copied else [each, *GAPS] for each in doses]),
        "y": noisy(np.concatenate([oral(each) for each in doses])),
    }


def reordered(data, order):
    return {name: np.asarray(column)[order] for name, column in data.items()}


def pump(rate):
    t = np.array([0, 2, 5, 10, 20, 22, 25, 30, 40, 60.0])
    y = 12.5 * (1 - np.exp(-0.1 * np.minimum(t, 20))) * np.exp(-0.1 * np.maximum(t - 20, 0))
    return {"model": PUMPED, "data": {"t": t, "rate": rate, "y": noisy(y)}}


def runs(levels=(1, 2, 5), grids=None):
    times = grids or [T] * len(levels)
    c = np.concatenate([np.full(len(t), level) for t, level in zip(times, levels, strict=True)])
    t = np.concatenate(times)
    bound = 50 * 0.1 * c / (0.1 * c + 0.2) * (1 - np.exp(-(0.1 * c + 0.2) * t))
    return {"model": BINDING, "data": {"t": t, "C": c, "R": noisy(bound)}}


def plates(label="plate", gains=(0.75, 1.25)):
    curve = 100 / (1 + DOSES)
    gain = np.repeat(gains, len(DOSES))
    data = {
        label: np.repeat(["a", "b"], len(DOSES)).tolist(),
        "dose": np.tile(DOSES, 2),
        "signal": noisy(gain * np.tile(curve, 2)),
        "vehicle": noisy(gain * 100),
    }
    columns = {"x": "dose", "y": "signal", "controls": {"high": "vehicle"}}
    return {"model": "logistic4", "data": data, "columns": columns}


def two_columns(**data):
    return {"model": "power_law", "data": data}


COPIED = {"model": "pk_oral", "data": {"x": T, "dose": [100] * len(T), "y": noisy(oral())}}
STACKED = {"model": "pk_oral", "data": subjects()}
BY_TIME = np.argsort(np.tile(T, 3), kind="stable")
N = np.arange(1.0, 11)
FALLEN = noisy(4.9 * N**2)
RESPONSE = noisy(100 / (1 + DOSES))
MASSES = 60 + 3 * N
LETTERED = dict.fromkeys("ABCDEFGH", RESPONSE)
BOLUS = {"x": T, "dose": [100, *GAPS], "y": noisy(5 * np.exp(-0.1 * T))}
SURFACE = {"x": N, "y": N % 3, "z": 2 * N + 5 * (N % 3)}

AMBIGUOUS = {
    "copied dose": (COPIED, "options.doses"),
    "copied dose that changes": (
        patched(COPIED, {"data": {"dose": [5] * 6 + [9] * 5}}),
        "options.doses",
    ),
    "copied doses of groups": (
        {"model": "pk_oral", "data": subjects(copied=True), "columns": {"group": "id"}},
        "options.doses",
    ),
    "subjects": (STACKED, "columns.group"),
    "subjects in order of time": (
        STACKED | {"data": reordered(subjects(), BY_TIME)},
        "columns.group",
    ),
    "subjects dosed at other times": (
        patched(STACKED, {"data": {"x": np.concatenate([T, T + 0.1, T + 0.2])}}),
        "columns.group",
    ),
    "a placebo": (STACKED | {"data": subjects((100, 0))}, "columns.group"),
    "concentrations": (runs(), "columns.group"),
    "concentrations in order of time": (
        runs() | {"data": reordered(runs()["data"], BY_TIME)},
        "columns.group",
    ),
    "concentrations at other times": (runs(grids=[T, T + 0.1, T + 0.2]), "columns.group"),
    "pump": (pump([10] * 4 + [0] * 6), "model"),
    "pump with gaps": (pump([10, None, None, None, 0, *[None] * 5]), "model"),
    "pump read back": (pump([10.02, 9.97, 10.01, 9.99, 0.01, 0, 0.02, 0, 0.01, 0]), "model"),
    "sample at a bolus": ({"model": "pk_intravenous", "data": BOLUS}, "data.y"),
    "controls that differ by day": (plates("day"), "columns.controls.plate"),
    "logDose": ({"model": "logistic4", "data": {"logDose": N, "response": RESPONSE}}, "model"),
    "negative logarithms": ({"model": "hill", "data": {"log10 [M]": -N, "y2": RESPONSE}}, "model"),
    "logarithms in a call": (
        {"model": "logistic4(x, b, t, e, h)", "data": {"log_conc": N, "response": RESPONSE}},
        "model",
    ),
    "a plate's columns": (
        {"model": "logistic4", "data": {"Column": N, "OD": RESPONSE}},
        "columns.x",
    ),
    "a plate's grid": (
        {"model": "logistic4", "data": {"x": N, **LETTERED}, "columns": {"y": [*LETTERED]}},
        "columns.x",
    ),
    "errors in x alone": (two_columns(x=N, y=FALLEN, sigma_x=N / 10), "columns.sigma"),
    "body weight": (two_columns(Age=N, Height=FALLEN, Weight=MASSES), "columns.weight"),
    "time second": (two_columns(distance=FALLEN, time=N), "columns.x"),
    "uneven time second": (two_columns(**{"v (m/s)": FALLEN, "t (s)": N + N % 3 / 7}), "columns.x"),
    "sampling times second": (two_columns(conc=oral().round(1), Time=T), "columns.x"),
    "standards second": (two_columns(OD=FALLEN[:5], conc=[0.5, 1, 2, 5, 20]), "columns.x"),
    "setting second": (two_columns(force=FALLEN, position=N), "columns.x"),
    "trials": (two_columns(x=N, y=N, trials=20 + N % 2), "columns.trials"),
    "a formula in x and y": ({"model": "a*x + b*y", "data": SURFACE}, "model"),
    "labels in first rows only": (
        {"model": "a*x", "data": {"x": N, "y": N, "group": ["a", *[None] * 4, "b", *[None] * 4]}},
        "data.group",
    ),
}

TWICE = np.where(np.isin(T, (0, 12)), 100, np.nan)
PLAIN = {
    "repeated doses": patched(COPIED, {"data": {"dose": TWICE}}),
    "zeros between doses": patched(COPIED, {"data": {"dose": np.nan_to_num(TWICE)}}),
    "a different dose in each row": patched(COPIED, {"data": {"dose": 1 + T}}),
    "shuffled rows": COPIED
    | {"data": reordered(COPIED["data"] | {"dose": TWICE}, [4, 0, 7, 2, 9, 10, 1, 8, 3, 6, 5])},
    "doses listed below": COPIED
    | {"data": {"x": [*T, 0, 12], "dose": [None] * 11 + [9, 9], "y": [*oral(), None, None]}},
    "replicates of one dosing": COPIED
    | {"data": {"x": [*T, *T], "dose": [9] + [None] * 21, "y": [*oral(), *oral()]}},
    "a loading dose": COPIED
    | {"data": {"x": [0, *T], "dose": [50, 9, *GAPS], "y": [None, *oral()]}},
    "subjects in groups": STACKED | {"columns": {"group": "id"}},
    "one subject selected": STACKED | {"select": {"where": "id == 1"}},
    "a run repeated": runs((2, 2, 2)),
    "a measured input": pump([3, 3.9, 5.2, 7.1, 6.4, 5.6, 4.1, 3.3, 2.2, 1.6]),
    "a steady input, rounded": pump([20.1, 20.1, 20.2, 20.2, 20.2, 20.1, 20.1, 20.1, 20.2, 20.2]),
    "a ramp and then a plateau": pump([20, 30, 40, 50, 50, 50, 50, 50, 50, 50]),
    "a step in two rows": {
        "model": PUMPED,
        "data": {"t": [0, 5, 9, 9, 20, 30], "rate": [4, 4, 4, 0, 0, 0], "y": [0, 3, 4, None, 2, 1]},
    },
    "a blank before a bolus": {
        "model": "pk_intravenous",
        "data": BOLUS | {"y": BOLUS["y"] * (T > 0)},
    },
    "doses from one to ten": {"model": "logistic4", "data": {"dose": N, "response": RESPONSE}},
    "doses by lettered curves": {
        "model": "logistic4",
        "data": {"dose": N, **LETTERED},
        "columns": {"x": "dose", "y": [*LETTERED]},
    },
    "an analogue's doses": {"model": "logistic4", "data": {"analog": DOSES, "response": RESPONSE}},
    "logarithms undone": {
        "model": "logistic4(10^logDose, b, t, e, h)",
        "data": {"logDose": N, "response": RESPONSE},
    },
    "errors in both": two_columns(x=N, y=FALLEN, sigma_x=N / 10, sigma=N),
    "weights beside x and y": two_columns(x=N, y=FALLEN, weight=MASSES),
    "weight as the response": two_columns(Age=N, Weight=MASSES),
    "weight in the formula": {
        "model": "Height = a*Weight",
        "data": {"Age": N, "Height": N, "Weight": MASSES},
    },
    "a concentration by depth": two_columns(depth=N + N % 3 / 7, conc=FALLEN),
    "time first": two_columns(time=N, distance=FALLEN),
    "a time that was measured": two_columns(length=N / 10, time=noisy(2 * np.sqrt(N / 10))),
    "a running count": two_columns(day=FALLEN, cases=N),
    "equal trials": two_columns(x=N, y=N, trials=np.full(10, 20)),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_ambiguous_data_are_refused_with_choices_that_settle_the_matter(name):
    body, field = AMBIGUOUS[name]
    error = refusal(body)
    assert error.field == field
    for choice in error.choices:
        settled = patched(body, choice.request)
        if name.startswith("concentrations") and settled["columns"] == {"group": []}:
            settled = patched(settled, refusal(settled).choices[0].request)  # Steps or lines?
        planned(settled)


@pytest.mark.parametrize("name", PLAIN)
def test_their_plain_neighbours_are_not(name):
    assert planned(PLAIN[name]).problem.counts[0] >= 5


@pytest.mark.parametrize("name", [name for name in AMBIGUOUS if "controls" not in name])
def test_a_stored_job_meets_none_of_these_checks(name):
    assert planned(AMBIGUOUS[name][0], resolved={"resolved": []}).problem.counts[0] >= 2


@pytest.mark.parametrize("rows", [slice(None), slice(1, None), slice(None, None, -1)])
def test_a_copied_dose_is_given_once_at_the_initial_time(rows):
    body = COPIED | {"data": reordered(COPIED["data"], rows)}
    result = chosen(body)
    assert result.derived["half_life"] == pytest.approx(np.log(2) / 0.1, rel=0.02)
    assert "100 into G at x = 0\n" in str(result)
    assert result.predict(body["data"]) == pytest.approx(result.fitted)


def test_a_dose_in_each_row_is_given_again_and_reported():
    data = {"x": N - 1, "dose": [100] * 10, "y": noisy([oral(t=N[:n]).sum() for n in range(10)])}
    result = chosen(
        {"model": "pk_oral", "data": data, "parameters": {"ka": {"initial": 1.1, "fixed": True}}}, 1
    )
    assert result.values["ke"] == pytest.approx(0.1, rel=0.02)
    assert "100 into G at x = 0, 1, 2, 3, 4 and 5; and 4 more" in str(result)


def test_each_curve_of_a_batch_has_its_copied_dose_once():
    data, columns = subjects(copied=True), {"group": "id"}
    assert refusal({"model": "pk_oral", "data": data, "columns": columns}, "batch").choices
    batch = fit_batch("pk_oral", data, columns=columns, doses="once")
    assert batch.values["V"] == pytest.approx([20] * 3, rel=0.02)
    assert "200 into G at x = 0" in str(batch)


def test_doses_is_refused_where_there_are_none():
    assert refusal(two_columns(x=N, y=N) | {"options": {"doses": "once"}}).field == "options.doses"


def test_the_first_choice_gives_the_true_values():
    assert chosen(STACKED).values["V"] == pytest.approx(20, rel=0.01)
    assert chosen(runs()).values["kon"] == pytest.approx(0.1, rel=0.02)
    assert chosen(AMBIGUOUS["time second"][0]).values["exponent"] == pytest.approx(2, rel=0.01)
    assert chosen(AMBIGUOUS["sample at a bolus"][0]).values["V"] == pytest.approx(20, rel=0.01)
    assert chosen(AMBIGUOUS["a formula in x and y"][0]).values == pytest.approx({"a": 2, "b": 5})


@pytest.mark.parametrize("name", ["pump", "pump with gaps"])
def test_a_held_input_lasts_until_its_next_value(name):
    result = chosen(AMBIGUOUS[name][0])
    assert result.values == pytest.approx({"k": 0.1, "V": 8}, rel=0.01)
    assert result.predict([15.0]) == pytest.approx(12.5 * (1 - np.exp(-1.5)), rel=0.01)


def test_a_ramped_input_runs_in_straight_lines():
    data = {"t": N - 1, "u": [0, *[None] * 8, 9], "A": 3 * (N - 1) ** 2 / 2}
    assert fit("dA/dt = a*ramp(u); A(0) = 0", data).values["a"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("y = a*hold(rate)", "in the rate of a differential equation"),
        ("dy/dt = hold(2*rate) - k*y", "takes a column"),
        ("dy/dt = hold(t) - k*y", "not the time"),
        ("dy/dt = hold(rate) - k*ramp(rate)", "both hold and ramp"),
        ("dy/dt = hold(rate) - k*y", "no value yet"),
    ],
)
def test_hold_is_refused_where_it_has_no_meaning(model, words):
    assert words in refusal(pump([None, *range(9)]) | {"model": model}).message


def test_an_ambiguous_model_refuses_its_whole_comparison():
    body = pump([10] * 4 + [0] * 6)
    models = ["y = a*t + b", {"expression": body.pop("model"), "label": "pump"}]
    with pytest.raises(InputError) as caught:
        compare(models, body["data"])
    held = {"expression": PUMPED.replace("rate", "hold(rate)"), "label": "pump"}
    assert caught.value.choices[0].request == {"models": [models[0], held]}


@pytest.mark.parametrize("label", ["plate", "Plate ID", "file", "run"])
def test_each_plate_has_its_own_controls(label):
    body = plates(label)
    batch = fit_batch("logistic4", body["data"], columns=body["columns"] | {"group": label})
    assert batch.values["top"] == pytest.approx([100, 100], rel=0.01)
    assert batch.member(1).to_dict()["normalisation"]["high"] == pytest.approx(125, rel=0.01)


def test_plates_one_below_the_other_are_scaled_apart_in_one_fit():
    for result in (fitted(plates()), chosen(plates("day"))):
        found = result.to_dict()
        assert found["statistics"]["rmse"] < 0.5
        assert [each["plate"] for each in found["normalisation"]["plates"]] == ["a", "b"]


def test_the_compounds_of_one_plate_share_its_controls():
    body = plates("compound", (1, 1))
    batch = fit_batch("logistic4", body["data"], columns=body["columns"] | {"group": "compound"})
    pooled = {"low": 0, "high": body["data"]["vehicle"].mean()}
    assert batch.member(0).to_dict()["normalisation"] == pytest.approx(pooled)


def test_controls_of_plates_side_by_side_or_of_no_plate_are_refused():
    data = {"x": DOSES, "y": RESPONSE, "c1": noisy([75] * 10), "c2": noisy([125] * 10)}
    body = {"model": "logistic4", "data": data, "columns": {"controls": {"high": ["c1", "c2"]}}}
    assert "columns of controls differ" in refusal(body).message
    body = patched(plates(), {"data": {"vehicle": [80] * 10 + [None] * 10}})
    assert "no controls where 'plate' is 'b'" in refusal(body).message


def advice(result):
    return " ".join(each.message for each in result.warnings)


def test_advice_does_not_point_the_wrong_way():
    wrong = fit("dR/dt = kon*C; R(0) = 0", runs()["data"], columns={"group": "C"})
    assert wrong.verdict != "good"
    assert "per_group" not in advice(wrong)
    wrong = fit("v = V*s", {"s": np.arange(30.0), "v": np.sqrt(np.arange(30.0))})
    assert wrong.verdict != "good"
    assert "did you mean" not in advice(wrong)
    data = {"east": N, "north": N % 3, "z": N}
    error = refusal({"model": "a*x + b*y", "data": data, "columns": {"x": "east", "y": "z"}})
    assert "by its column's name" in error.message

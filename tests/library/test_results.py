"""`fitq.fit`, `fit_batch` and `compare`, and what their results can do."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fitq

MODEL = "V*x/(Km + x)"
X = np.geomspace(0.1, 20, 16)
NOISE = np.random.default_rng(0).normal(0, 0.03, (6, len(X)))
CURVES = 2 * X / (0.5 + X) + NOISE
Y = CURVES[0]


@pytest.fixture(scope="module")
def results():
    return {
        "fit": fitq.fit(MODEL, X, Y),
        "batch": fitq.fit_batch(MODEL, X, CURVES),
        "comparison": fitq.compare([MODEL, f"{MODEL} + c", "linear"], X, Y),
    }


@pytest.fixture(params=["fit", "batch", "comparison"])
def result(request, results):
    return results[request.param]


@pytest.mark.parametrize(
    "call",
    [
        lambda: fitq.fit(MODEL, X.tolist(), Y.tolist()),
        lambda: fitq.fit(MODEL, x=X, y=Y),
        lambda: fitq.fit(MODEL, pd.Series(X, name="dose"), pd.Series(Y)),
        lambda: fitq.fit(MODEL, {"x": X, "y": Y}),
        lambda: fitq.fit(MODEL, data=pd.DataFrame({"x": X, "y": Y})),
        lambda: fitq.fit(MODEL, pd.DataFrame({"a": Y, "b": X, "c": X}), x="b", y="a"),
        lambda: fitq.fit(MODEL, X, Y, sigma=0.5),
    ],
)
def test_every_way_to_give_the_data_gives_the_same_fit(call):
    wanted = fitq.fit(MODEL, {"x": X, "y": Y})
    found = call()
    assert found.values == pytest.approx(wanted.values)
    assert found.stderr == pytest.approx(wanted.stderr)


def test_a_parameter_called_sigma_is_not_taken_for_the_errors():
    result = fitq.fit("V*x/(sigma + x)", X, Y, sigma=np.full(len(X), 0.03), absolute_sigma=True)
    assert list(result.values) == ["V", "sigma"]
    assert result.statistics["reduced_chi_square"] == pytest.approx(1, abs=0.6)


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        ((X,), {}, "Give x and y"),
        ((X, Y[2:]), {}, "differ in length"),
        ((X, Y), {"p0": [1, 1]}, "by name"),
        ((X, Y), {"nosie": "poisson"}, "Did you mean 'noise'"),
        ((X, CURVES), {}, "batch"),
        ((np.column_stack([X, X]), Y), {}, "x.T"),
    ],
)
def test_a_mistake_in_a_call_is_named(arguments, keywords, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit(MODEL, *arguments, **keywords)


def test_a_fit_predicts_and_reads_its_curve_backwards(results):
    fit = results["fit"]
    top, half = fit.values.values()
    assert fit.predict(X) == pytest.approx(top * X / (half + X))
    assert fit.predict(half) == pytest.approx(top / 2)
    assert fit.fitted + fit.residuals == pytest.approx(Y)
    bands = fit.bands([1.0])
    assert bands["prediction"]["lower"] < bands["confidence"]["lower"] < bands["y"]
    assert fit.invert(top / 2)["x"] == pytest.approx([half])
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx([*fit.stderr.values()])
    assert fit.history[0]["step"] == "start"


def test_fitted_values_stand_in_the_rows_of_the_data():
    fit = fitq.fit(MODEL, X, np.where(X < 0.11, np.nan, Y), select={"exclude": [5]})
    assert np.flatnonzero(np.isnan(fit.residuals)).tolist() == [0, 4]
    assert fit.residuals_frame()["row"].tolist() == [2, 3, 4, *range(6, 17)]


def test_complex_values_come_back_complex():
    z = 1 + 4 / (1 + 0.7j * X) + NOISE[0] + 1j * NOISE[1]
    fit = fitq.fit("c + R/(1 + 1j*t*x)", X, z)
    assert fit.fitted + fit.residuals == pytest.approx(z)
    assert fit.predict(X) == pytest.approx(fit.fitted)


def test_groups_responses_and_components_are_asked_for_by_name():
    data = pd.DataFrame({"x": np.tile(X, 2), "group": np.repeat(["a", "b"], len(X))})
    data["A"], data["B"] = CURVES[:2].ravel() * np.repeat([1, 3], len(X)), 5 + CURVES[2:4].ravel()
    fit = fitq.fit(
        f"A = {MODEL}; B = c + W*x/(Km + x)", data, parameters={"V": {"per_group": True}}
    )
    assert fit.predict(1e9, group="b") == pytest.approx(fit.values["V[b]"])
    assert fit.predict(data, response="B") == pytest.approx(fit.fitted["B"])
    terms = fit.components(group="a", response="B")["components"]
    assert terms[0]["y"] == pytest.approx(fit.values["c"])


def test_a_result_prints_its_report_and_shows_a_table_in_a_notebook(result):
    assert "Km" in str(result)
    assert len(str(result).splitlines()) > 5
    assert "<table>" in result._repr_html_()


def test_results_are_data_frames(results):
    fit, batch, comparison = results.values()
    assert fit.to_frame().loc["Km", "stderr"] == fit.stderr["Km"]
    assert batch.to_frame()["Km"].tolist() == batch.values["Km"].tolist()
    assert pd.DataFrame(batch.table()).shape[0] == len(CURVES)
    assert batch.table()["values"]["Km"].tolist() == batch.values["Km"].tolist()
    assert comparison.to_frame()["model"].tolist() == [e["model"] for e in comparison.ranking]


def test_members_are_whole_fits(results):
    _, batch, comparison = results.values()
    assert batch["2"].residuals == pytest.approx(CURVES[2] - batch[2].predict(X))
    assert [each.verdict for each in batch] == batch.verdict.tolist()
    assert comparison.best.values == comparison.members[comparison.ranking[0]["member"]].values
    assert [(test["simpler"], test["fuller"]) for test in comparison.tests] == [(0, 1)]


def test_a_result_draws_on_given_axes_or_on_a_new_figure(result):
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax
    assert ax.lines or ax.child_axes
    figure = result.plot().figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


def test_a_result_is_saved_and_loaded_as_json(result, tmp_path):
    result.save(tmp_path / "result.json")
    for again in (fitq.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert str(again) == str(result)
        pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())
        assert again.to_json() == result.to_json()


def test_a_member_is_saved_as_the_fit_that_it_is(results):
    for member in (results["batch"][3], results["comparison"].members[1]):
        again = fitq.load(member.to_json())
        assert again.bands(X)["prediction"]["upper"] == pytest.approx(
            member.bands(X)["prediction"]["upper"]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "opening"),
    [("pdf", b"%PDF"), ("xlsx", b"PK"), ("png", b"\x89PNG"), ("csv", b"\xef")],
)
def test_a_result_is_saved_as_a_report(results, tmp_path, ending, opening):
    results["fit"].save(tmp_path / f"fit.{ending}")
    assert (tmp_path / f"fit.{ending}").read_bytes().startswith(opening)


def test_what_is_no_saved_result_is_refused():
    with pytest.raises(ValueError, match="not a result"):
        fitq.load('{"model": "a*x"}')


def test_a_batch_shows_its_progress_when_asked(capsys):
    fitq.fit_batch(MODEL, X, CURVES, progress=True)
    assert "Fitting" in capsys.readouterr().err
    fitq.fit_batch(MODEL, X, CURVES)
    assert capsys.readouterr().err == ""


ONLY_NUMPY_AND_SCIPY = """
import sys

allowed = {*sys.stdlib_module_names, "numpy", "scipy", "fitq", "solver"}

class Refuse:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] not in allowed and not name.startswith("_"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Refuse())
import numpy as np
import fitq

x = np.linspace(0, 5, 40)
y = 2 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.01, (3000, 40))
print(fitq.fit(lambda x, a, k: a * np.exp(-k * x), x, y[0]))
print(fitq.fit_batch("a*exp(-k*x)", x, y, progress=True).counts()["failed"])
print(fitq.curve_fit(lambda x, a, k: a * np.exp(-k * x), x, y[0])[0].round(1))
"""


@pytest.mark.slow
def test_a_fit_needs_only_numpy_and_scipy():
    done = subprocess.run(
        [sys.executable, "-c", ONLY_NUMPY_AND_SCIPY], capture_output=True, text=True
    )
    assert done.stdout.endswith("0\n[2. 1.]\n"), done.stderr


def test_a_data_frame_as_y_has_a_curve_in_each_column_even_if_it_is_square():
    x = np.arange(1.0, 5.0)
    frame = pd.DataFrame({f"well {slope}": slope * x for slope in range(1, 5)})
    batch = fitq.fit_batch("a*x", x, frame, sigma=frame * 0 + 0.1)
    assert list(batch.labels) == list(frame.columns)
    assert batch.values["a"] == pytest.approx([1, 2, 3, 4])
    assert fitq.fit("a*x", x, frame).values["a"] == pytest.approx(2.5)


def test_true_and_false_are_outcomes():
    x = np.arange(12.0)
    hits = np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1])
    found, expected = (
        fitq.fit("1/(1 + exp(a - b*x))", x, y, trials=np.array(1), noise="binomial").values
        for y in (hits > 0, hits)
    )
    assert found == expected


def test_a_decay_never_reaches_zero_although_rounding_lets_it():
    x = np.linspace(0, 4, 9)
    found = fitq.fit("a*exp(-k*x)", x, np.exp(-x) + 0.01 * np.cos(9 * x)).invert([0, 0.001])
    assert np.isnan(found["x"]).tolist() == [True, False]
    assert "never reaches it" in found["notes"][0]


def test_the_weights_of_lmfit_are_explained():
    with pytest.raises(fitq.InputError, match="sigma=1/weights"):
        fitq.fit("a*x", [1, 2], [1, 2], weights=[1, 1])


def test_each_place_may_have_its_own_group():
    parameters = {"a": {"per_group": True}}
    result = fitq.fit("a*x", [1, 2, 1, 2], [1, 2, 3, 6], group=list("ppqq"), parameters=parameters)
    assert result.predict([5, 5], group=["q", "p"]) == pytest.approx([15, 5])


def test_a_role_that_is_given_twice_is_refused():
    with pytest.raises(fitq.InputError, match="y is given twice"):
        fitq.fit("a*x", {"x": [1, 2], "p": [1, 2], "q": [2, 4]}, y="p", columns={"y": "q"})

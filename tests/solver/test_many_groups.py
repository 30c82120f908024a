"""A global fit of many groups gives what dense algebra gives, with no matrix of all parameters."""

import numpy as np
import pytest

import fitq
from fitq.solver.objective import groups, objective

OWN = {"per_group": True}
T = np.linspace(0, 8, 30)
DECAY = "a*exp(-k*x) + c"


def long(y, x=T):
    return {"x": np.tile(x, len(y)), "y": y.ravel(), "group": np.arange(len(y)).repeat(len(x))}


def decays(count, deviation=0.02, seed=0):
    random = np.random.default_rng(seed)
    heights = random.uniform(0.5, 2, (count, 1))
    curves = heights * np.exp(-0.7 * T) + 0.2
    scatter = deviation(curves, random) if callable(deviation) else deviation
    return heights[:, 0], curves + scatter * random.normal(size=curves.shape)


def fitted(y, **more):
    parameters = {"a": OWN, "c": OWN} | more.pop("parameters", {})
    return fitq.fit(DECAY, long(y), parameters=parameters, **more)


@pytest.mark.parametrize(
    "more",
    [
        {"derived": {"ratio": "a[1]/a[2]", "top": "a + c", "half": "ln(2)/k"}},
        {"parameters": {"a[3]": {"initial": 1, "fixed": True}, "c": OWN | {"min": 0.19}}},
        {"parameters": {"k": {"prior": {"mean": 0.7, "sigma": 0.002}}}, "loss": "huber"},
        {"noise": "combined"},
    ],
    ids=["derived", "constrained", "robust", "combined"],
)
def test_errors_and_bands_are_those_of_dense_algebra(more, monkeypatch):
    y = decays(20)[1]
    y[5, ::4] = y[6, 1:] = np.nan
    more = {"noise": "normal", "intervals": "asymptotic"} | more
    dense = fitted(y, **more)
    band = dense.bands([1.0, 2.0], group=[2, 9])["confidence"]["upper"]
    for module in (groups, objective):
        monkeypatch.setattr(module, "MOST_DENSE", 10)
    large = fitted(y, **more)
    known = [name for name in dense.values if "[6]" not in name]
    assert large.to_dict()["covariance"]["names"] == ["a[0]", "k", "c[0]"]
    assert large.determined == dense.determined
    for figures in ("values", "stderr"):
        ours, theirs = ([getattr(each, figures)[n] or 0 for n in known] for each in (large, dense))
        assert ours == pytest.approx(theirs, rel=2e-3)
    assert large.derived_stderr == pytest.approx(dense.derived_stderr, rel=1e-5)
    assert large.bands([1.0, 2.0], group=[2, 9])["confidence"]["upper"] == pytest.approx(band, 1e-4)


def test_five_hundred_wavelengths_share_three_rates_and_stay_small(tmp_path):
    t, colours = np.geomspace(0.01, 50, 40), np.linspace(0, 1, 500)[:, None]
    spectra = np.exp(-(((colours - [0.2, 0.5, 0.7]) / 0.15) ** 2)) * [1, -0.7, 0.5]
    y = spectra @ np.exp(-np.outer([5, 0.8, 0.1], t))
    y += np.random.default_rng(0).normal(0, 0.02, y.shape)
    names = [f"{400 + n} nm" for n in range(500)]
    result = fitq.fit(
        "a*exp(-k1*t) + b*exp(-k2*t) + c*exp(-k3*t)",
        {"t": t, **dict(zip(names, y, strict=True))},
        columns={"y": {name: [name] for name in names}},
        parameters=dict.fromkeys("abc", OWN),
    )
    assert result.verdict == "good"
    rates = sorted(result.values[name] for name in ("k1", "k2", "k3"))
    assert rates == pytest.approx([0.1, 0.8, 5], rel=0.03)
    assert result.covariance.shape == (6, 6)
    assert len(result.history[-1]["parameters"]) == 6
    assert "1,440 more" in str(result)
    assert len(str(result)) < 20_000
    result.save(tmp_path / "fit.json")
    again = fitq.load(tmp_path / "fit.json")
    assert again.predict([1.0], group="650 nm") == result.predict([1.0], group="650 nm")


def test_each_group_finds_its_own_peak():
    random = np.random.default_rng(0)
    places = random.uniform(1, 7, (120, 1))
    y = np.exp(-((T - places) ** 2) / 0.32) + random.normal(0, 0.02, (120, len(T)))
    result = fitq.fit("a*exp(-(x - m)^2/(2*s^2))", long(y), parameters={"a": OWN, "m": OWN})
    assert result.verdict == "good"
    assert result.values["s"] == pytest.approx(0.4, abs=0.003)
    assert [result.values[f"m[{n}]"] for n in range(120)] == pytest.approx(places[:, 0], abs=0.03)


@pytest.mark.parametrize(
    "deviation",
    [lambda y, random: 0.02 * random.lognormal(0, 0.7, (len(y), 1)), lambda y, _: 0.04 * y],
    ids=["by group", "by level"],
)
def test_the_errors_of_quiet_and_of_noisy_groups_both_hold(deviation):
    heights, y = decays(400, deviation)
    result = fitted(y, parameters={"k": 0.6})
    values, errors = (
        np.array([each[f"a[{n}]"] for n in range(400)]) for each in (result.values, result.stderr)
    )
    scores = ((values - heights) / errors)[np.argsort(errors)]
    assert result.noise_found == ["uneven"]
    assert scores.reshape(2, -1).std(axis=1) == pytest.approx([1, 1], abs=0.15)


def test_a_misfit_and_one_groups_outlier_are_not_lost_among_many():
    y = decays(150)[1]
    bent = fitted(y + 0.04 * np.exp(-((T - 4) ** 2)))
    assert [each.code for each in bent.warnings] == ["structured_residuals"]
    y[7, 9] += 0.5
    assert [each.rows for each in fitted(y).warnings if each.code == "outliers"] == [(220,)]


def test_many_groups_are_asked_whether_they_differ():
    y = decays(110, lambda y, random: 0.02 * random.lognormal(0, 0.5, (len(y), 1)))[1]
    models = [
        {"expression": DECAY, "label": label, "parameters": {"c": {"per_group": apart}}}
        for label, apart in (("alike", False), ("apart", True))
    ]
    (test,) = fitq.compare(models, long(y), parameters={"a": OWN}).to_dict()["tests"]
    assert test["adjusted_for"] == ["noise"]
    assert test["p_value"] > 0.01


@pytest.mark.parametrize("options", [{"intervals": "bootstrap"}, {"method": "hybrid"}])
def test_what_needs_a_dense_matrix_is_refused(options):
    with pytest.raises(fitq.InputError, match="over 200 parameters in all cannot have"):
        fitted(decays(110)[1], **options)

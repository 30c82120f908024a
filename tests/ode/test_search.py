"""Systems fitted with no starts."""

import json

import numpy as np
import pytest

from benchmarks import reference
from benchmarks.ode_systems import TUNING, Experiment, simulate
from fitq import fit
from fitq.solver.catalogue import dynamics
from tests.cases import check_case


def reaches_the_best(experiment, data):
    best = fit(experiment.model, data, parameters=experiment.truth, search="never")
    return fit(experiment.model, data).statistics["aic"] < best.statistics["aic"] + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("experiment", TUNING, ids=lambda each: each.name)
def test_the_best_minimum_is_found(experiment):
    assert reaches_the_best(experiment, experiment.data())


@pytest.mark.slow
def test_a_long_record_is_searched_on_some_of_its_rows():
    cycles = TUNING[1]
    long = Experiment("", cycles.model, cycles.truth, np.linspace(0, 35, 20_000), cycles.responses)
    assert reaches_the_best(long, long.data())


@pytest.mark.slow
def test_the_search_needs_no_compiler(interpreted):
    t = np.arange(5.0)
    result = fit("dy/dt = -k*y; y(0) = 2", {"t": t, "y": 2 * np.exp(-0.4 * t)})
    assert result.values["k"] == pytest.approx(0.4)
    assert interpreted


TRUTHS = {
    "pk_intravenous": (0.2, 30),
    "pk_oral": (1.3, 0.2, 30),
    "pk_intravenous_two_compartments": (0.3, 0.9, 0.4, 12),
    "pk_oral_two_compartments": (3.0, 0.3, 0.5, 0.2, 12),
    "pk_saturable": (9, 2, 15),
    "reaction_chain": (4e-3, 0.7, 0.1),
    "sir": (0.9, 0.3, 5e4, 20),
    "seir": (1.6, 0.8, 0.25, 5e4, 20),
    "monod": (0.3, 2.0, 0.02, 6.0),
}


@pytest.mark.parametrize("entry", dynamics.ENTRIES, ids=lambda each: each.name)
def test_the_catalogue_recovers_its_parameters(entry):
    t = np.arange(0, 36, 0.25)
    truth = dict(zip([each.name for each in entry.parameters], TRUTHS[entry.name], strict=True))
    data = {"t": t} | ({"dose": np.where(t % 12, np.nan, 100)} if "dose" in entry.variables else {})
    data["y"] = simulate(entry.name, truth, data, ["y"])["y"][-1]
    assert fit(entry.name, data).values == pytest.approx(truth, rel=1e-4)


def test_derived_values_of_two_compartments():
    t, name = np.arange(0, 60.0), "pk_intravenous_two_compartments"
    truth = dict(zip(("ke", "k12", "k21", "V"), TRUTHS[name], strict=True))
    data = {"t": t, "dose": np.where(t, np.nan, 100)}
    data["y"] = y = simulate(name, truth, data, ["y"])["y"][-1]
    derived = fit(name, data, parameters=truth).derived
    assert derived["half_life"] == pytest.approx(np.log(2) / np.log(y[-2] / y[-1]))
    assert (derived["clearance"], derived["v_steady"]) == pytest.approx((3.6, 39))


@pytest.mark.skipif(not reference.available(), reason=reference.MISSING)
@pytest.mark.slow
def test_the_published_cases():
    cases = json.loads((reference.FOLDER / "wider_published.json").read_text())
    systems = [case for case in cases if case["id"].startswith("ode-")]
    assert systems
    for case in systems:
        request = dict(case["request"])
        options = request.pop("options", {})
        check_case(case["expect"], fit(**request, **options).to_dict(), [])

"""Any request comes back from the form with its meaning, or the form names what it cannot hold."""

import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from fitq.service.app import create_app
from fitq.service.dashboard.form.draft import Draft
from fitq.service.dashboard.form.earlier import chosen, reopened
from fitq.service.dashboard.form.entries import Entries
from fitq.service.store import JobKind, StoredRequest
from fitq.service.submission import check_body
from fitq.solver.columns import read_columns
from fitq.solver.comparison import ComparisonPlan
from fitq.solver.jobs import plan_job
from fitq.solver.plan import FitPlan
from tests.dashboard.pages import Form, words
from tests.solver.test_ambiguous_data import AMBIGUOUS

ROUTES = {"fit": "fits", "batch": "batches", "comparison": "comparisons"}
T = np.tile(np.arange(1.0, 7), 2)
CURVES = ["A 1", "A 2", "B, left", "B, right"]
DATA = {
    "t": T,
    **{name: 9 / T + at for at, name in enumerate(CURVES)},
    "lo": T / 99,
    "hi": 20 + T / 9,
    "sd": T / 7,
    "sd2": T / 5,
}
EXTRAS = {"lot": ["a"] * 6 + ["b"] * 6, "sigma": T / 3, "weight": T, "group": ["u", "v"] * 6}
MODELS = ["a*exp(-k*x)", "u = k*t  # rate\na/(1 + u)", {"expression": "a + k*x"}, "a*e^(-k*x)"]
PARTS = {
    "columns": [
        {"y": ["B, left", "A 1"]},
        {"y": CURVES},
        {"y": {"A": CURVES[:2], "B": CURVES[2:]}},
        {"y": {"first": ["A 2"], "second": CURVES[2:]}},
        {"controls": {"low": "lo", "high": ["hi"]}},
        {"controls": {"high": "hi"}},
        {"sigma": "sd"},
        {"sigma": []},
        {"weight": "sd"},
        {"group": "lot"},
        {"subject": "lot"},
        {"group": []},
        {"controls": {"high": "hi", "plate": "lot"}},
        {"controls": {"high": "hi", "plate": []}},
        {"sigma": "sd", "sigma_x": "sd2"},
    ],
    "select": [
        *({"where": text} for text in ("2 <= t <= 5", "2.0 <= t", "t < 6 and lo > 0", "x > 1")),
        {"exclude": [9, 2]},
        {"cells": {"A 1": [3]}},
    ],
    "parameters": [
        {"a": 0.1 + 0.2},
        {"a": {"initial": 9, "fixed": True}},
        {"a": {"expression": "20*k"}},
        {"k": {"min": 0, "max": 1e9}},
        {"k": {"prior": {"mean": 1, "sigma": 2}}},
        {"k": {"per_group": True}},
        {"a": {"random": "lognormal"}},
        {"k": {}},
        {"e": {}},
    ],
    "derived": [{"tau": "1/k"}, {"twice a": "2*a"}],
    "options": [
        *({"noise": name} for name in ("normal", "proportional")),
        {"weighting": "1/y"},
        {"loss": "huber", "loss_scale": 0.5},
        {"absolute_sigma": False},
        {"intervals": "profile", "confidence": 0.9},
        {"method": "lm", "xtol": 1e-13, "seed": 2**60 + 1},
    ],
}
UNHELD = {
    "a sigma column for each curve": {
        "columns": {"x": "t", "y": CURVES[:2], "sigma": ["sd", "sd2"]}
    },
    "derived.a = b": {"derived": {"a = b": "2*k"}},
    "tags": {"tags": ["one, two"]},
    "columns.y.a=1": {"columns": {"x": "t", "y": {"a=1": ["A 1"], "b": ["A 2"]}}},
}


@pytest.fixture(scope="module")
def app(install_for_module):
    installation = install_for_module()
    installation.store  # noqa: B018
    return create_app(installation.settings).test_client(), installation.settings


def random_request(choose, kind):
    extras = {name: EXTRAS[name] for name in choose.sample(list(EXTRAS), choose.randrange(3))}
    body = {"data": {name: np.asarray(column).tolist() for name, column in (DATA | extras).items()}}
    body["columns"] = {"x": "t", "y": "A 1"}
    for section, parts in PARTS.items():
        for part in choose.sample(parts, choose.randrange(3)):
            body[section] = body.get(section, {}) | part
    if kind != "comparison":
        return body | {"model": choose.choice(MODELS)}
    own = {"expression": MODELS[0], "label": "own", "parameters": {"k": {"max": 9}}}
    return body | {"models": choose.sample([*MODELS, own, {"name": "polynomial", "degree": 1}], 2)}


def meaning(new, settings):
    """All that the fits of a job are given: their values, weights, parameters and options."""
    request = StoredRequest(new.spec, new.data, new.resolved).request(settings.limits)
    plan = plan_job(new.kind.value, request)
    fits = [plan] if isinstance(plan, FitPlan) else map(plan.member, range(plan.count))
    names = [each.label for each in plan.specs] if isinstance(plan, ComparisonPlan) else plan.labels
    described = [
        (
            (fit.options, fit.layout.specs, list(fit.layout.derived), fit.model.parameters),
            [
                (b.variables, b.response, b.root_weight, b.sigma_x)
                for b in fit.problem.objective.blocks
            ],
        )
        for fit in fits
    ]
    return repr((names, described))


def reopen(app, kind, body):
    """The page of the form for a request, or None if the request is refused."""
    response = app[0].post(
        f"/v1/{ROUTES[kind]}", data=json.dumps(body), content_type="application/json"
    )
    return (
        None if response.status_code == 422 else app[0].get(f"/new?like={response.json['id']}").text
    )


@pytest.mark.parametrize("kind", ROUTES)
def test_a_random_request_comes_back_with_its_meaning(app, kind):
    choose, settings, accepted = random.Random(kind), app[1], 0
    while accepted < 20:
        body = random_request(choose, kind)
        if (page := reopen(app, kind, body)) is None:
            continue
        accepted += 1
        first, sent = check_body(JobKind(kind), body, settings.limits), Form(page).values
        draft = Draft(
            Entries({n: v[0] for n, v in sent.items()}, ticked=sent), settings, first.data
        )
        second = draft.job()
        # A comparison is accepted though per_group fails one of its models for want of groups.
        if "has no place for parameters.k.per_group," in page and not draft.roles.grouped:
            continue
        assert "has no place" not in page, body
        assert draft.errors == {}, body
        assert meaning(second, settings) == meaning(first, settings), body


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        ("fit", {"model": {"name": "exponentials", "terms": "auto", "baseline": "linear"}}),
        ("batch", {"model": {"name": "exponential", "baseline": "constant"}}),
        ("comparison", {"models": [{"name": "gaussians", "terms": 1, "baseline": "spline"}]}),
    ],
)
def test_counted_terms_and_baselines_come_back(app, kind, given):
    data = {name: np.asarray(column).tolist() for name, column in DATA.items()}
    body = {"data": data, "columns": {"x": "t", "y": "A 1"}} | given
    first, sent = (
        check_body(JobKind(kind), body, app[1].limits),
        Form(reopen(app, kind, body)).values,
    )
    draft = Draft(Entries({n: v[0] for n, v in sent.items()}, ticked=sent), app[1], first.data)
    assert given.items() <= draft.job().spec.items()


@pytest.mark.parametrize("name", UNHELD)
def test_what_the_form_cannot_hold_is_named(app, name):
    data = {name: np.asarray(column).tolist() for name, column in DATA.items()}
    body = {"model": MODELS[0], "data": data, "columns": {"x": "t", "y": "A 1"}} | UNHELD[name]
    assert f"has no place for {name}" in words(reopen(app, "batch", body))


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_each_reading_of_an_ambiguous_request_can_be_chosen_and_comes_back(app, name):
    body, settings = AMBIGUOUS[name][0], app[1]
    data = read_columns(body["data"], settings.limits)
    entries = Entries({"choice.all": json.dumps({k: v for k, v in body.items() if k != "data"})})
    draft = Draft(chosen(entries), settings, data)
    assert draft.job() is None
    for choice in (each for choices in draft.choices.values() for each in choices):
        picked = chosen(draft.entries.changed({"choice.one": json.dumps(choice.request)}))
        settled = Draft(picked, settings, data)
        if new := settled.job():
            job = SimpleNamespace(id="id", kind=new.kind, name=None, tags=(), webhook=None)
            assert reopened(job, StoredRequest(new.spec, new.data, new.resolved), settings)[1] == []
        else:
            assert settled.errors.keys().isdisjoint(draft.errors), choice

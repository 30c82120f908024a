"""A stored job keeps its meaning, and so does a text that the first release accepted."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from fitq.solver import catalogue
from fitq.solver.comparison import plan_comparison
from fitq.solver.expression import parser
from fitq.solver.limits import Limits
from fitq.solver.problem import resolving
from fitq.solver.request import Request
from tests.solver.language import ONLY, X, planned

RELEASE = json.loads((Path(__file__).parents[1] / "data" / "first_release.json").read_bytes())
"""Random requests that the first release accepted, with what it made of them."""


def arbitrary(name):
    return 0.5 + zlib.crc32(name.encode()) % 1000 / 1000


@np.errstate(all="ignore")
def outcome(plan):
    layout, roles = plan.layout, plan.model.roles
    point = np.array([[arbitrary(name) for name in layout.names]])
    return {
        "names": list(layout.names),
        "derived": list(layout.derived),
        "roles": {role: list(names) for role, names in vars(roles).items() if names},
        "residuals": plan.problem.objective.residuals(point, ONLY)[0, :4].tolist(),
    }


def replanned(case, resolved):
    data = {
        name: [None if name == "empty" else arbitrary(name + str(row) * 3) for row in range(8)]
        for name in case["data"]
    }
    return outcome(planned(**case["request"], data=data, resolved=resolved))


def assert_as_released(case, found):
    expected = case["outcome"]
    assert found == expected | {"residuals": pytest.approx(expected["residuals"], rel=1e-10)}, case


def test_a_new_request_means_the_same_apart_from_misreadings():
    kept = [case for case in RELEASE["cases"] if not case["misread"]]
    assert 0 < len(RELEASE["cases"]) - len(kept) < len(kept)
    for case in kept:
        assert_as_released(case, replanned(case, None))


def as_stored(request):
    return json.loads(json.dumps(request.resolved(), allow_nan=False, sort_keys=True))


@pytest.fixture
def forget(monkeypatch):
    """Take away the parser, the catalogue and the inference of roles."""

    def gone(*_, **__):
        raise AssertionError("A stored job was interpreted again.")

    def forgetting():
        monkeypatch.setattr(parser.Parser, "__init__", gone)
        monkeypatch.setattr(resolving, "_interpreted", gone)
        monkeypatch.setattr("fitq.solver.problem.layout._formula", gone)
        monkeypatch.setattr("fitq.solver.comparison.plan._suitable", gone)
        monkeypatch.setattr(catalogue, "CATALOGUE", {})

    return forgetting


DATA = {"dose": X, "out": 2 + X, "kind": ["u", "v"] * 4}


@pytest.mark.parametrize(
    ("model", "data", "parts"),
    [
        ("Y = a·e^(−k X)", DATA, {"derived": {"t": "ln(2)/k"}, "select": {"where": "kind == 'u'"}}),
        ("logistic4", DATA, {"parameters": {"top": {"expression": "2*bottom"}}}),
        ("gaussian(x, h, c, s) + b*(kind == 'v')", DATA, {}),
        ("k = 1/tau; A = a*exp(-k*t); log(B) = b + A", {"t": X, "A": X, "B": X}, {}),
        ("randles", {"f": X, "re": X, "im": -X}, {}),
        ("lifetimes", {"t": X, "n": X, "irf": X}, {}),
        ("dA/dt = -k*A; A(0) = 0; A += amt", {"t": X, "A": X, "amt": [1] + [None] * 7}, {}),
        ({"residuals": ["(x - a)² + y² = r²"]}, DATA, {}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_stored_job_needs_no_parser_and_no_catalogue(forget, model, data, parts):
    first = planned(model, data, **parts)
    stored = as_stored(first.request)
    forget()
    again = planned(model, data, resolved=stored, **parts)
    assert outcome(again) == outcome(first)
    for fact in ("specs", "derived", "potencies"):
        assert getattr(again.layout, fact) == getattr(first.layout, fact)
    for fact in ("roles", "outputs", "aliases", "dynamics", "labels", "derived", "guide"):
        assert getattr(again.model, fact) == getattr(first.model, fact)
    assert as_stored(again.request) == stored


def test_a_stored_comparison_keeps_its_list(forget):
    body = {"data": {"x": X, "y": X}, "derived": {"twice": "2*rate"}}
    first = plan_comparison(Request.from_dict(body, Limits()))
    stored = as_stored(first.request)
    forget()
    again = plan_comparison(Request.from_dict(body, Limits(), stored))
    assert list(again.specs) == list(first.specs)
    assert all(outcome(again.member(n))["names"] for n in range(again.count))


def test_a_stored_model_keeps_its_guesses_only_while_its_formula_is_the_same():
    stored = as_stored(planned("gaussian").request)
    assert planned("gaussian", resolved=stored).model.catalogue.estimate
    dict(stored["resolved"])["model"]["text"] += " + 0"
    assert planned("gaussian", resolved=stored).model.catalogue.estimate is None

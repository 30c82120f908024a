"""A request's size after expansion is limited, and so is the memory that caches keep."""

import gc
import tracemalloc

import numpy as np
import pytest

from fitq import fit
from fitq.solver.expression import cache
from tests.solver.language import ONLY, X, planned, refusal


def grouped(count):
    labels = np.repeat([f"g{n}" for n in range(count)], len(X)).tolist()
    return {"x": np.tile(X, count), "y": np.tile(X, count), "group": labels}


def terms(count, first=0):
    return "+".join(f"sin(a*{first + n}.5)" for n in range(count))


PER_GROUP = {"a": {"per_group": True}}
DERIVED = {f"d{n}": terms(30, 30 * n) for n in range(40)}
TIES = {f"p{n}": {"expression": f"sin(p{n - 1})" if n else "a"} for n in range(90)}


@pytest.mark.parametrize(
    ("model", "data", "parts", "words"),
    [
        ("a*x", grouped(4000), {"parameters": PER_GROUP, "derived": DERIVED}, "for each group"),
        ("a*x + p89", grouped(4000), {"parameters": PER_GROUP | TIES}, "for each group"),
        ("a*x", None, {"derived": {f"d{n}": terms(300) for n in range(200)}}, "characters in all"),
        ({"residuals": [terms(300)] * 1000}, {}, {}, "characters in all"),
        ("u0=a*x;" + ";".join(f"u{n + 1}=sin(u{n})" for n in range(101)), None, {}, "100 deep"),
        ("+".join(f"abs(a/(1j*x + {n})^2)" for n in range(200)), None, {}, "on complex values"),
    ],
    ids=["derived", "ties", "long", "residuals", "statements", "complex"],
)
def test_what_multiplies_is_refused(model, data, parts, words):
    assert words in refusal(model, data, **parts)


SLOW = "+".join(f"besselj(1.5, {n}*y)" for n in range(1, 100))
LONG = {"x": np.arange(1.0, 50_001), "y": np.arange(1.0, 50_001)}


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        (f"{SLOW} = a*x", {}),
        ("a*x", {"select": {"where": f"{SLOW} > 0"}}),
        ({"residuals": ["a"] * 999 + ["a*x"]}, {"columns": {"group": "g"}}),
        ("dA/dx = -k*A; y = A;" + ";".join(f"A += {n}*g" for n in range(1, 700)), {}),
    ],
    ids=["left side", "condition", "equations in groups", "doses"],
)
def test_what_would_take_long_to_check_is_refused(model, parts):
    assert "too long to check" in refusal(model, LONG | {"g": LONG["x"] // 50.5}, **parts)


def test_a_check_that_the_fit_would_repeat_is_left_out_where_it_is_dear():
    dear = SLOW.replace("y)", "a*x)")
    assert "not finite" in refusal("a*log(-x)", LONG)
    assert planned(f"log(-x) + {dear}", LONG).problem.size == 1


def test_planning_integrates_no_system():
    model = "dy/dx = k*y^2 + 0.123; y(0) = 1"
    plan = planned(model, LONG, parameters={"k": 50}, options={"search": "never"})
    assert "integrator" not in vars(plan.problem.objective.blocks[0].model.system)


def test_a_job_that_was_accepted_is_never_refused_for_its_size():
    model = "a*x" + "+x" * 300
    assert planned(model, grouped(100), resolved={"resolved": []}).problem.size == 1


def test_parts_that_double_at_each_step_cost_only_their_statements():
    text = "u0 = a*x + b/x;" + ";".join(f"u{n + 1} = u{n} + u{n}" for n in range(50))
    plan = planned(text)
    assert len(plan.model.responses[0].model.components) <= 201
    assert fit(text, {"x": X, "y": 2.0**50 * (X + 1 / X)}).values == pytest.approx({"a": 1, "b": 1})


@pytest.mark.slow
def test_memory_is_flat_over_distinct_models(monkeypatch):
    generation = 1 << 17
    monkeypatch.setattr(cache, "_GENERATION_BYTES", generation)

    def held_after(numbers):
        for n in numbers:
            plan = planned(f"a*exp(-x/{n}.5) + {terms(8, 8 * n)}", derived={"d": f"a + {n}"})
            plan.problem.objective.linearise(np.ones((1, 1)), ONLY)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first, second = held_after(range(10)), held_after(range(10, 40))
    finally:
        tracemalloc.stop()
    assert second - first < 2 * generation

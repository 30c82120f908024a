"""Tests between models keep their level. `benchmarks.levels` measures it on many more data."""

import numpy as np
import pytest

from benchmarks.levels import QUESTIONS, shares
from fitq import compare

ASKED = {question.name: question for question in QUESTIONS}
X = np.linspace(0, 10, 50)
NOISE = np.random.default_rng(0).normal(0, 0.1, 50)


@pytest.mark.parametrize(
    "name", ["A wave, 50 rows", "A peak, 50 rows", "A wave at uneven x, 30 rows"]
)
def test_a_feature_that_the_search_found_in_noise_is_seldom_believed(name):
    rejected, first = shares(ASKED[name], 0, 12)
    assert max(rejected, first) <= 0.25
    assert shares(ASKED[name], 1, 4)[0] >= 0.75


@pytest.mark.parametrize(
    ("term", "added"),
    [("a*sin(2*x + p)", 0), ("a*exp(-k*x)", 0.1 * np.exp(-X)), ("a*sin(w*x + p)", np.sin(3 * X))],
    ids=["a known frequency", "a decay", "a plain wave"],
)
def test_other_terms_have_the_textbooks_test_and_aicc(term, added):
    found = compare(["constant", f"c + {term}"], X, 1 + added + NOISE, noise="normal")
    assert [test.get("adjusted_for") for test in found.tests] == [None]
    for rank in found.ranking:
        assert rank["aicc"] == found.members[rank["member"]].statistics["aicc"]


def test_a_difference_in_a_shared_parameter_is_not_taken_for_another():
    question = ASKED["EC50, tops unlike but shared"]
    data = question.data(np.random.default_rng(0), 0)
    (plain,) = compare(question.models, **data, noise="normal").tests
    (test,) = compare(question.models, **data).tests
    assert plain["p_value"] < 0.001 < 0.05 < test["p_value"]
    assert sorted(test["separate"]) == ["bottom", "h", "top"]

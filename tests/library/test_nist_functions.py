"""NIST's problems as plain Python functions, through `curve_fit` with no start."""

import pytest

import fitq
from benchmarks import reference
from benchmarks.functions import solves


@pytest.mark.slow
@pytest.mark.skipif(not reference.available(), reason=reference.MISSING)
def test_every_problem_is_solved():
    problems = reference.load("nist")
    assert [each["name"] for each in problems if not solves(fitq.curve_fit, each)[0]] == []

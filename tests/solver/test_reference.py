"""NIST's certified problems, and other published ones."""

import pytest

from benchmarks import reference
from fitq import fit

if not reference.available():
    pytest.skip(reference.MISSING, allow_module_level=True)

NIST, PUBLISHED = reference.load("nist"), reference.load("published")


def name_of(problem):
    return problem["name"]


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("problem", NIST, ids=name_of)
def test_a_published_start_gives_the_certified_digits(problem, start):
    result = fit(
        problem["expression"],
        problem["columns"],
        parameters=problem[start],
        search="never",
        noise="normal",
    )
    assert reference.digits(result.values, problem["certified"]) >= 10
    # Residuals of 1e-13 on data near 1 have three digits, and so have errors made from them.
    wanted = 8 if problem["certified_rss"] > 1e-20 else 2
    assert reference.digits(result.stderr, problem["certified_stderr"]) >= wanted


@pytest.mark.parametrize("problem", NIST + PUBLISHED, ids=name_of)
def test_no_start_reaches_the_least_sum_of_squares(problem):
    result = fit(problem["expression"], problem["columns"])
    assert result.converged
    assert reference.reaches(result.rss, problem["target"])


@pytest.mark.parametrize("problem", NIST, ids=name_of)
def test_the_textbook_method_from_a_blind_start_is_never_wrong_and_good(problem):
    start = dict.fromkeys(problem["certified"], 1.5)
    result = fit(
        problem["expression"], problem["columns"], parameters=start, method="lm", max_iterations=200
    )
    assert reference.reaches(result.rss, problem["target"]) or result.verdict != "good"

"""NIST's certified digits on the compiled path."""

import pytest

from benchmarks import reference
from fitq import fit

if not reference.available():
    pytest.skip(reference.MISSING, allow_module_level=True)


@pytest.mark.slow
@pytest.mark.usefixtures("always_compiled")
@pytest.mark.parametrize("problem", reference.load("nist"), ids=lambda problem: problem["name"])
def test_both_published_starts_give_the_certified_digits(problem, kernel_calls):
    for start in (problem["start1"], problem["start2"]):
        options = {"parameters": start, "search": "never", "noise": "normal"}
        result = fit(problem["expression"], problem["columns"], **options)
        assert reference.digits(result.values, problem["certified"]) >= 10
        # Residuals of 1e-13 on data near 1 have three digits, and so have errors made from them.
        wanted = 8 if problem["certified_rss"] > 1e-20 else 2
        assert reference.digits(result.stderr, problem["certified_stderr"]) >= wanted
    assert kernel_calls

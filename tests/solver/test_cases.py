"""The worked examples and the hard cases, through the library."""

import pytest

from fitq import InputError, fit
from tests.cases import check_case, load_cases

CASES = [
    case for name in ("worked", "hard_cases", "reported", "errors") for case in load_cases(name)
]


def run(request):
    parts = {key: request.get(key) for key in ("parameters", "columns", "derived")}
    return fit(request["model"], request.get("data"), **parts, **request.get("options", {}))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case_holds(case):
    expect = case["expect"]
    if "refused" in expect:
        with pytest.raises(InputError) as refusal:
            run(case["request"])
        assert all(word in str(refusal.value) for word in expect["refused"])
    else:
        result = run(case["request"])
        check_case(expect, result.to_dict(), list(result.history))

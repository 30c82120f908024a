"""The worked examples and hard cases, and what it means for one of them to hold."""

import json
from pathlib import Path

import pytest

KEYS = {
    *("rss", "rtol", "atol", "values", "values_rtol", "stderr", "statistics", "history"),
    *("first_qn", "max_iterations", "warning", "doubtful", "rss_or_doubtful", "null_stderr"),
    *("derived", "or_refused", "stderr_rtol", "random_sd"),
}


def load_cases(name):
    return json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())


def check_case(expect, result, iterations):
    """Assert all that a case expects of a result. A refusal is for the caller to check."""
    assert expect.keys() <= KEYS, f"check_case does not know {sorted(expect.keys() - KEYS)}"
    rss = result["statistics"]["rss"]
    parameters = result["parameters"]
    codes = {warning["code"] for warning in result["warnings"]}

    def reaches(target):
        return rss <= target * (1 + expect.get("rtol", 1e-6)) + expect.get("atol", 0)

    if "rss" in expect:
        assert reaches(expect["rss"]), (rss, expect["rss"])
    for name, value in expect.get("values", {}).items():
        rtol = expect.get("values_rtol", 1e-5)
        assert parameters[name]["value"] == pytest.approx(value, rel=rtol, abs=0), name
    for name, value in expect.get("derived", {}).items():
        rtol = expect.get("values_rtol", 1e-5)
        assert result["derived"][name]["value"] == pytest.approx(value, rel=rtol, abs=0), name
    for name, value in expect.get("stderr", {}).items():
        error = parameters[name]["classical_stderr"]
        assert error == pytest.approx(value, rel=expect.get("stderr_rtol", 1e-3), abs=0), name
    for name, value in expect.get("random_sd", {}).items():
        assert result["random"][name]["sd"] == pytest.approx(value, rel=0.15), name
    for name, value in expect.get("statistics", {}).items():
        assert result["statistics"][name] == pytest.approx(value, rel=1e-5, abs=0), name
    for wanted in expect.get("history", []):
        entry = iterations[wanted["iteration"]]
        assert entry["iteration"] == wanted["iteration"]
        assert entry["parameters"] == pytest.approx(wanted["parameters"], abs=1e-4)
        assert entry["gradient_norm"] == pytest.approx(wanted["gradient_norm"], rel=1e-3)
    if "first_qn" in expect:
        first = next((entry["iteration"] for entry in iterations if entry["step"] == "qn"), None)
        assert first == expect["first_qn"]
    if "max_iterations" in expect:
        assert result["iterations"] <= expect["max_iterations"]
    if "warning" in expect:
        assert codes & set(expect["warning"]), codes
    if expect.get("doubtful"):
        assert result["verdict"] != "good"
    if "rss_or_doubtful" in expect:
        assert reaches(expect["rss_or_doubtful"]) or result["verdict"] != "good"
    for name in expect.get("null_stderr", []):
        assert parameters[name]["stderr"] is None

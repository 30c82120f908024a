"""One table saved in thirteen ways gives one fit."""

import json

import pytest

from tests.files.reading import SAMPLES

EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
READABLE = [name for name, outcome in EXPECTED["files"].items() if outcome.startswith("same")]


@pytest.mark.parametrize("name", READABLE)
def test_a_sample_gives_the_fit_of_the_clean_file(fitq, name):
    done = fitq("fit", SAMPLES / name, "--model", EXPECTED["model"], "--json")
    assert done.exit_code == 0, done.output
    result = json.loads(done.stdout)
    values = {name: each["value"] for name, each in result["parameters"].items()}
    assert values == pytest.approx(EXPECTED["values"], rel=1e-6)
    assert result["statistics"]["rss"] == pytest.approx(EXPECTED["rss"], rel=1e-6)
    dropped = "rows_dropped" in EXPECTED["files"][name]
    assert [warning["code"] for warning in result["warnings"]] == ["rows_dropped"] * dropped


def test_the_sample_with_a_typo_is_refused_with_its_line_and_column(fitq):
    (name,) = EXPECTED["files"].keys() - READABLE
    done = fitq("fit", SAMPLES / name, "--model", EXPECTED["model"])
    assert done.exit_code == 2
    assert "On line 6, in column 'signal'" in done.stderr

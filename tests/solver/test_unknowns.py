"""Rows with a sample's name and no x are read off the standard curve."""

import csv
import io

import numpy as np
import pytest

import fitq

STANDARDS = np.repeat([0, 1, 2, 4, 8, 16, 32, 64], 2)
ROLES = {"x": "conc", "y": "od", "sample": "sample"}


def plate(samples, top=3.0, seed=0, noise=0.01):
    """`samples` are rows of a name, a concentration and a dilution."""
    names, truths, dilutions = zip(*samples, strict=True)
    x = np.append(STANDARDS, np.divide(truths, dilutions))
    return {
        "sample": ["standard"] * len(STANDARDS) + list(names),
        "conc": [*STANDARDS, *[None] * len(names)],
        "Dilution": [None] * len(STANDARDS) + list(dilutions),
        "od": 0.1 + top * x / (20 + x) + np.random.default_rng(seed).normal(0, noise, len(x)),
    }


def fitted(data, **more):
    return fitq.fit("b + top*x/(half + x)", data, columns=ROLES, **more)


def test_replicates_give_one_value_times_the_dilution_with_an_interval_and_a_cv():
    data = plate([("A", 100, 10)] * 3 + [("1.10", 5, 1)])
    result = fitted(data)
    (first, second), responses = result.unknowns, data["od"][-4:]
    singly = result.invert(responses)
    assert (result.verdict, result.warnings, result.statistics["n"]) == ("good", [], 16)
    assert (first["sample"], first["n"], first["note"]) == ("A", 3, None)
    assert first["x"] == pytest.approx(10 * result.invert(responses[:3].mean())["x"])
    assert first["cv"] == pytest.approx(singly["x"][:3].std(ddof=1) / singly["x"][:3].mean())
    assert first["upper"] - first["lower"] < 8 * (singly["upper"] - singly["lower"])[0]
    assert (second["sample"], second["cv"]) == ("1.10", None)
    assert second["upper"] == pytest.approx(singly["upper"][3])
    recovery = [each["recovery"] for each in result.to_dict()["standards"]]
    assert recovery == [None, *[pytest.approx(1, abs=0.15)] * 7]


def test_intervals_hold_the_truth():
    found = [fitted(plate([("A", 10, 1)] * 2, seed=n, noise=0.03)).unknowns[0] for n in range(80)]
    assert 71 <= sum(each["lower"] < 10 < each["upper"] for each in found) < 80


def test_a_sample_beyond_the_standards_gets_no_number_and_its_other_dilutions_serve():
    data = plate([("high", 900, 2), ("both", 300, 1), ("both", 300, 10), ("low", -1, 1)])
    high, both, low = fitted(data).unknowns
    assert [high[key] for key in ("x", "lower", "upper")] == [None] * 3
    assert high["note"] == "Above the standards: more than 128."
    assert (low["x"], low["note"]) == (None, "Below the standards.")
    assert (both["x"], both["n"]) == (pytest.approx(300, rel=0.05), 1)
    assert "1 of its 2 dilutions" in both["note"]


def test_dilutions_that_disagree_are_said_to():
    (sample,) = fitted(plate([("A", 20, 2), ("A", 40, 10)])).unknowns
    assert sample["note"] == "Its dilutions disagree."


def test_a_well_can_be_left_out_and_a_range_of_standards_keeps_the_unknowns():
    data = plate([("A", 10, 1), ("A", 50, 1)])
    (sample,) = fitted(data, select={"where": "conc < 50", "exclude": [18]}).unknowns
    assert (sample["n"], sample["x"]) == (1, pytest.approx(10, rel=0.05))


@pytest.mark.parametrize("kind", ["batch", "global"])
def test_each_plate_reads_its_own_samples(kind, tmp_path):
    plates = {"p1": plate([("A", 10, 1)]), "p2": plate([("A", 30, 2), ("B", 5, 1)], top=2)}
    data = {name: [cell for p in plates.values() for cell in p[name]] for name in plates["p1"]}
    data["group"] = [name for name, p in plates.items() for _ in p["od"]]
    if kind == "batch":
        result = fitq.fit_batch("b + top*x/(half + x)", data, columns=ROLES)
    else:
        result = fitted(data, parameters={"top": {"per_group": True}})
    for ending in ("json", "csv"):
        result.save(tmp_path / f"plates.{ending}")
    assert fitq.load(tmp_path / "plates.json").unknowns == result.unknowns
    rows = list(csv.DictReader(io.StringIO((tmp_path / "plates.csv").read_text("utf-8-sig"))))
    assert [tuple(row.values())[:2] for row in rows] == [("p1", "A"), ("p2", "A"), ("p2", "B")]
    assert [float(row["x"]) for row in rows] == pytest.approx([10, 30, 5], rel=0.06)
    assert "p2 · B" in str(result)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"Dilution": [0.1] * 17}, "below 1"), ({"conc": [*STANDARDS, 3]}, "Leave the x")],
)
def test_samples_that_cannot_be_read_are_refused(change, words):
    with pytest.raises(fitq.InputError, match=words):
        fitted(plate([("A", 10, 1)]) | change)

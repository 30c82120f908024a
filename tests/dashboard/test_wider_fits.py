"""Noise models, several responses, replicates and the rest: from the form to the charts."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import axis_titles, datasets, drawn
from tests.dashboard.filling import as_text, control, fill, paste, settled, unfold
from tests.dashboard.jobs import decay, finish, noise, table

X = np.linspace(0, 10, 21)
DOSES = np.geomspace(0.01, 100, 9)


def shown(page):
    expect(page.locator("#verdict")).to_be_visible()
    return drawn(page)


def test_a_table_is_chosen_from_its_preview(form, run):
    blocks = (as_text({"t": X, name: slope * X}, ",") for name, slope in (("A", 2), ("B", 3)))
    form.get_by_label("Or paste").fill("Run 1\n{}\n\nRun 2\n{}".format(*blocks))
    expect(form.locator("#tables label")).to_have_count(2)
    form.get_by_label("Table 2").check()
    expect(form.locator("#preview th bdi")).to_have_text(["t", "B"])
    fill(form, {"Expression": "b*t"})
    assert run()[0]["result"]["parameters"]["b"]["value"] == pytest.approx(3)


def test_noise_errors_in_x_priors_and_ties_reach_the_request(form, run):
    paste(form, decay()["data"] | {"sd": [0.05] * 40, "jitter": [0.01] * 40})
    fill(form, {"Expression": "a*e^(−k*x) + c"})
    expect(form.locator("#reading")).to_contain_text("exp(")
    for title in ("Priors and ties", "Noise, weights"):
        unfold(form, title)
    fill(form, {"Standard deviation": "sd", "Error in x": "jitter"})
    fill(form, {"Prior mean of k": 0.5, "Prior deviation of k": 0.1, "Tie of c": "share*a"})
    fill(form, {"Minimum of share": 0, "Size of the errors": "as given"})
    _, request = run()
    assert request["columns"] == {"sigma": "sd", "sigma_x": "jitter"}
    assert request["options"] == {"absolute_sigma": True}
    assert request["parameters"] == {
        "k": {"prior": {"mean": 0.5, "sigma": 0.1}},
        "c": {"expression": "share*a"},
        "share": {"min": 0},
    }


def test_successes_out_of_trials(form, run):
    dead = np.round(20 / (1 + np.exp(5 - X)))
    paste(form, {"dose": X, "dead": dead, "n": [20] * 21})
    unfold(form, "Noise, weights")
    fill(form, {"Column for x": "dose", "Column for y": "dead", "Noise": "binomial"})
    fill(form, {"Number of trials": "n", "Expression": "1/(1 + exp(b*(m - x)))"})
    assert run()[0]["result"]["parameters"]["m"]["value"] == pytest.approx(5, abs=0.01)
    expect(form.locator(".statistics")).to_contain_text("Deviance")


def test_censored_values_are_pasted_and_drawn_as_limits(form, run):
    level = 10 * np.exp(-0.5 * X) + noise(21, 0.1)
    paste(form, {"t": X, "level": [">8" if y > 8 else "BLQ" if y < 1 else y for y in level]})
    unfold(form, "Noise, weights")
    fill(form, {"Expression": "a*exp(-k*t)", "Noise": "combined", "Limit for BLQ and n.d.": 1})
    below = run()[0]["result"]["censored"]["below"]
    page = shown(form)
    expect(page.locator("main")).to_contain_text(f"{below} below a limit and 1 above")
    _, *limits = (each["y"] for each in datasets(page, "main", type="scatter"))
    assert limits == [[8], [1] * below]
    expect(page.locator("main")).to_contain_text("Hollow triangles are limits")


def test_a_system_of_rates_shows_each_response_and_its_unseen_state(form, run):
    a, b = 3 * np.exp(-0.8 * X), 3 * 0.8 / 0.6 * (np.exp(-0.2 * X) - np.exp(-0.8 * X))
    paste(form, {"t": X, "A": a + noise(21, 0.02), "C": 3 - a - b + noise(21, 0.02)[::-1]})
    rates = "dA/dt = -k1*A\ndB/dt = k1*A - k2*B  # not measured\ndC/dt = k2*B\nB(0) = 0; C(0) = 0"
    fill(form, {"Expression": rates})
    expect(control(form, "Start of A_0")).to_be_visible()
    expect(settled(form).locator("#sketch figcaption")).to_have_text(["A", "C"])
    run()
    expect(shown(form).locator(".of-fit figcaption")).to_contain_text(["A", "C", "States"])
    state = datasets(form, "main", 2, type="line")[0]
    assert np.interp(X, state["x"], state["y"]) == pytest.approx(b, abs=0.05)


def test_a_complex_model_has_a_nyquist_plot(form, run):
    w = np.geomspace(0.01, 100, 25)
    z = 10 + 100 / (1 + 1j * w)
    paste(form, {"w": w, "re": z.real + noise(25, 0.2), "im": z.imag + noise(25, 0.2)[::-1]})
    fill(form, {"Expression": "Rs + R/(1 + 1j*w*tau)", "Column for y": "re"})
    fill(form, {"Imaginary part of y": "im"})
    run()
    assert axis_titles(shown(form), "main", 2) == ["re", "−im"]
    arc = datasets(form, "main", 2, type="line")[0]
    assert np.hypot(np.array(arc["x"]) - 60, arc["y"]) == pytest.approx(50, abs=0.5)


def test_the_terms_of_a_sum_are_drawn_and_can_be_put_away(visit, server):
    x = np.linspace(0, 10, 120)
    y = 4 * np.exp(-2 * (x - 4) ** 2) + 2 * np.exp(-2 * (x - 6) ** 2) + noise(120, 0.03)
    model = "gaussian(x, h1, c1, s1) + gaussian(x, h2, c2, s2)"
    page = visit(finish(server, {"model": model, "data": table(x=x, y=y)}))
    tops = [max(term["y"]) for term in datasets(page, "main", dash=[6, 4])]
    assert sorted(tops) == pytest.approx([2, 4], abs=0.05)
    page.get_by_label("Terms of the sum").uncheck()
    assert datasets(drawn(page), "main", dash=[6, 4]) == []


def test_replicates_are_ticked_and_shown_as_points_or_means(form, run):
    y = 2 * X + noise(21, 0.1)
    paste(form, {"x": X, "one": y - 1, "two": y + 1, "other": X})
    fill(form, {"Pick a model": "linear", "Column for y": "replicates: some columns"})
    fill(form, {"one": True, "two": True})
    assert run()[1]["columns"]["y"] == ["one", "two"]
    assert len(datasets(shown(form), "main", type="scatter")[0]["y"]) == 42
    expect(form.get_by_text("lack of fit")).to_be_visible()
    form.get_by_label("Means of replicates").check()
    assert datasets(drawn(form), "main", type="scatter")[0]["y"] == pytest.approx(y)


def plate():
    """Two compounds in duplicate, between 200 and 1,200 counts, with midpoints of 1 and 3."""
    wells = {
        f"{name}{copy}": 200 + 1000 / (1 + DOSES / middle) + (-1) ** copy * noise(9, 5)
        for name, middle in (("A", 1), ("B", 3))
        for copy in (1, 2)
    }
    return {"dose": DOSES, **wells, "blank": [200] * 9, "full": [1200] * 9}


@pytest.mark.parametrize(
    ("entries", "labels"),
    [
        ({"Column for y": "all other columns", "Replicates side by side": 2}, "A1 + A2,B1 + B2"),
        (
            {
                "Column for y": "named curves",
                "Curves and their replicates, one a line": "first = A1, A2\nsecond = B1, B2",
            },
            "first,second",
        ),
    ],
)
def test_a_plate_with_replicates_and_controls(form, run, server, entries, labels):
    paste(form, plate())
    form.get_by_role("radio", name="Batch").check()
    unfold(form, "Replicates and controls")
    for legend, column in (("for 0%", "blank"), ("for 100%", "full")):
        form.get_by_role("group", name=legend).get_by_label(column).check()
    fill(form, {"Expression": "top/(1 + x/middle)", **entries})
    for kind in ("One fit", "Batch"):
        settled(form).get_by_role("radio", name=kind).check()
    job, request = run()
    found = server.get(f"/v1/jobs/{job['id']}/table")
    assert found["labels"] == labels.split(",")
    assert found["values"] == {"top": pytest.approx([100, 100]), "middle": pytest.approx([1, 3])}
    form.get_by_role("link", name="Change and run again").click()
    assert run()[1] == request


def test_no_curve_vanishes_from_all_other_columns(form, run):
    good = (2 * X + noise(21, 0.1)).round(3).tolist()
    columns = {"fine": good, "over": [*good[:-1], "OVRFLW"], "typo": ["1O", *good[1:]]}
    paste(form, {"time": X, **columns, "empty": ["NaN"] * 21, "note": ["seen"] * 21})
    form.get_by_role("radio", name="Batch").check()
    fill(form, {"Column for y": "all other columns", "Pick a model": "linear"})
    expect(form.get_by_text("since they do not hold numbers: note")).to_be_visible()
    run()
    rows = form.locator("#curves tbody tr")
    expect(rows.locator("th")).to_have_text(["typo", "empty", "fine", "over"])
    rows.first.get_by_role("link").click()
    expect(form.locator(".warnings")).to_contain_text("1O")


def test_a_compared_model_keeps_its_own_entries_when_lines_are_added_above_it(form, run):
    paste(form, decay()["data"])
    form.get_by_role("radio", name="Comparison").check()
    models = form.get_by_label("Models to compare")
    models.fill("a*exp(-k*x) + c")
    unfold(form, "Model 1 alone")
    fill(
        form, {"Label in model 1": "held", "Start of c in model 1": 0, "Fixed: c in model 1": True}
    )
    models.fill("polynomial(degree=2)\na*exp(-k*x) + c")
    expect(control(form, "Label in model 2")).to_have_value("held")
    _, request = run()
    held = {"label": "held", "parameters": {"c": {"initial": 0, "fixed": True}}}
    assert request["models"] == [
        {"name": "polynomial", "degree": 2},
        {"expression": "a*exp(-k*x) + c", **held},
    ]
    form.get_by_role("link", name="Change and run again").click()
    assert run()[1] == request

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import canvas, datasets, drawn, scale_types
from tests.dashboard.jobs import finish, submit, worked
from tests.harness import wait_until
from tests.harness.requests import slow_fit


def history(server, job):
    return server.client.get(f"/v1/jobs/{job['id']}/iterations?limit=1000").json()["items"]


@pytest.fixture(scope="module")
def detour(server):
    """Two unknowns, from a start that has steps rejected."""
    request = worked("enzyme-nielsen", parameters={"V": 4, "Km": 4})
    job = finish(server, request)
    steps = history(server, job)
    assert not all(step["accepted"] for step in steps[1:])
    return job, steps


def test_kinds_of_step_are_told_apart_on_logarithmic_axes(visit, server):
    job = finish(server, worked("hybrid-trace-qn"))
    page, steps = visit(job), history(server, job)
    for name in ("cost", "gradient_norm", "damping"):
        assert scale_types(page, name) == ["linear", "logarithmic"]
        heights = datasets(page, name, type="line")[0]["y"]
        assert [float(height or 0) for height in heights] == [step[name] or 0 for step in steps]
    for style, kind in (("circle", "lm"), ("triangle", "qn"), ("crossRot", "rejected")):
        wanted = [
            step["iteration"]
            for step in steps[1:]
            if kind == (step["step"] if step["accepted"] else "rejected")
        ]
        assert datasets(page, "cost", style=style)[0]["x"] == wanted
    expect(page.locator("#landscape")).to_be_hidden()


def test_the_slider_and_the_button_replay_the_curve(visit, detour):
    job, steps = detour
    page = visit(job)
    slider = page.get_by_role("slider", name="Iteration")
    for key, step in (("Home", steps[0]), ("ArrowRight", steps[1]), ("End", steps[-1])):
        slider.press(key)
        expect(page.locator("#step-label")).to_contain_text(f"Iteration {step['iteration']} of")
        curve, values = datasets(page, "model", type="line")[0], step["parameters"]
        x = np.array(curve["x"])
        assert curve["y"] == pytest.approx(values["V"] * x / (values["Km"] + x))

    page.locator("#play").evaluate("button => { button.click(); button.click(); }")
    expect(slider).to_have_value("0")
    slider.fill(str(len(steps) - 3))
    page.get_by_role("button", name="Play").click()
    expect(slider).to_have_value(str(len(steps) - 1))
    expect(page.locator("#play")).to_have_text("Play")


def test_two_unknowns_have_their_steps_drawn_over_contours_of_the_cost(visit, detour):
    job, steps = detour
    page = visit(job)
    rejected = datasets(page, "landscape", style="crossRot")[0]
    assert rejected["x"] == [step["trial"]["V"] for step in steps[1:] if not step["accepted"]]

    data = {name: np.array(column) for name, column in worked("enzyme-nielsen")["data"].items()}
    contour = datasets(page, "landscape", type="line")[3]
    v, km = (np.array(contour[name], float)[:, None] for name in "xy")
    costs = ((v * data["s"] / (km + data["s"]) - data["y"]) ** 2).sum(axis=1)
    assert np.nanmedian(np.abs(costs / np.nanmedian(costs) - 1)) < 0.01
    # Between -6 and 0, Km puts a pole at each of the 25 points in turn.
    contours = [each for each in datasets(page, "landscape", type="line") if not each["dash"]]
    assert np.nanmin(np.array([y for each in contours for y in each["y"]], float)) > -1


def test_a_bound_is_named_and_cuts_the_contours(visit, server):
    page = visit(finish(server, worked("enzyme-default", parameters={"Km": {"min": 1}})))
    expect(page.locator("#convergence")).to_contain_text("came to rest against a bound of Km")
    expect(page.get_by_text("The shaded part is beyond a bound")).to_be_visible()
    assert datasets(page, "landscape", dash=[2, 2])[0]["y"] == [1, 1]
    contours = datasets(page, "landscape", type="line", dash=None, fill=None)
    assert np.nanmin(np.array([y for each in contours for y in each["y"]], float)) >= 1


def test_a_system_is_replayed_too(visit, server):
    page = visit(finish(server, worked("vector-inverse-0.1")))
    expect(page.locator("#landscape")).to_be_visible()
    page.get_by_role("slider").press("Home")
    # At u = v = 0, the left sides are 0, 1 and 1.
    assert np.abs(datasets(page, "model", type="scatter")[0]["y"]) == pytest.approx(
        [0.96703, 0.05774, 0.05774], abs=1e-5
    )


def test_a_running_fit_is_followed_and_keeps_its_steps_when_cancelled(visit, server):
    page = visit(submit(server, slow_fit(60)))
    expect(canvas(page, "cost")).to_be_visible()
    expect(page.locator("#progress h2")).to_have_text("Running")
    seen = datasets(page, "cost", type="line")[0]["x"][-1]
    wait_until(lambda: datasets(page, "cost", type="line")[0]["x"][-1] > seen, pause=0.2)
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#progress h2")).to_have_text("Cancelled")
    assert len(datasets(drawn(page), "cost", type="line")[0]["x"]) > 1

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import axis_titles, datasets, drawn
from tests.dashboard.jobs import decay, finish, noise, table, worked


def test_models_are_ranked_overlaid_and_linked(visit, server):
    models = ["linear", "a*exp(-k*x) + c", "quadratic", "a*log(x - 5)"]
    job = finish(server, {"models": models, "data": decay()["data"]}, "comparisons")
    page = visit(job)
    expect(page.locator(".verdict")).to_contain_text("'a*exp(-k*x) + c' is the best of the 3 that")
    expect(page.locator(".ranking tbody bdi")).to_have_text([models[n] for n in (1, 2, 0, 3)])
    expect(page.locator(".ranking tr").last).to_contain_text(job["result"]["ranking"][3]["error"])

    curves = datasets(page, "main", type="line")
    line = np.polyfit(decay()["data"]["x"], decay()["data"]["y"], 1)
    assert len(curves) == 3
    assert curves[2]["y"] == pytest.approx(np.polyval(line, curves[2]["x"]))
    page.get_by_role("button", name="linear").click()
    assert datasets(page, "main", type="line") == curves[:2]

    page.get_by_role("link", name="quadratic").click()
    expect(page.locator("h1")).to_have_text("quadratic")
    expect(drawn(page).get_by_text("2 of 3")).to_be_visible()


def test_models_that_tie_are_called_too_close_to_choose(visit, server):
    x = np.linspace(1, 2, 30)
    data = table(x=x, y=x + noise(30, 1))
    page = visit(finish(server, {"models": ["a*x", "a*x^1.01"], "data": data}, "comparisons"))
    expect(page.get_by_text("about as well")).to_be_visible()


def test_surfaces_are_compared_by_their_predictions(visit, server):
    request = {"models": ["plane", "quadratic_surface"], "data": worked("two-variables")["data"]}
    page = visit(finish(server, request, "comparisons"))
    assert [len(each["x"]) for each in datasets(page, "main", type="scatter")] == [80, 80]


def test_each_model_is_drawn_against_its_own_variable(visit, server):
    u, v = np.linspace(1, 5, 20), np.linspace(30, 10, 20) + noise(20, 2)
    data = table(u=u, v=v, y=2 * u + noise(20, 0.1)[::-1])
    request = {"models": ["a*u", "a*v + b", "a*u + b*v"], "data": data}
    page = visit(finish(server, request, "comparisons"))
    across = {axis_titles(page, "main", index)[0]: index for index in range(3)}
    assert set(across) == {"u", "v", "Predicted y"}
    curve = datasets(page, "main", across["v"], type="line")[0]
    assert curve["y"] == pytest.approx(np.polyval(np.polyfit(v, data["y"], 1), curve["x"]))

"""The main path in the system's Firefox, which Playwright cannot drive and Selenium can."""

import pytest
from selenium.webdriver import ActionChains, Firefox, FirefoxOptions, FirefoxService
from selenium.webdriver.common.by import By

from tests.dashboard.browser import program
from tests.dashboard.filling import PLACE, as_text
from tests.dashboard.jobs import decay
from tests.harness import wait_until

_POINTS = "return Chart.getChart(arguments[0])?.data.datasets[0].data.length"


@pytest.fixture
def firefox():
    options = FirefoxOptions()
    options.binary_location = program("firefox-esr")
    for argument in ("--headless", "--width=1280", "--height=900"):
        options.add_argument(argument)
    # With no DNS, its own background requests go nowhere.
    options.set_preference("network.dns.disabled", True)
    with Firefox(options, FirefoxService(program("geckodriver"))) as driver:
        driver.implicitly_wait(30)
        yield driver


def test_from_a_file_to_a_fit_and_back(firefox, server, tmp_path):
    def find(selector):
        return firefox.find_element(By.CSS_SELECTOR, selector)

    def points_drawn():
        return firefox.execute_script(_POINTS, find("[data-canvas=main]"))

    data = decay()["data"]
    data["y"][20] += 3
    (tmp_path / "decay.csv").write_text(as_text(data, ","))
    firefox.get(f"{server.url}/new")
    find("#file").send_keys(str(tmp_path / "decay.csv"))
    find("[name='model.expression']").send_keys("a*exp(-k*x) + c")
    find("[name='parameters.k.min']").send_keys("0")
    find("#new-fit:not([aria-busy])")
    plot, point = find("[data-canvas=main]"), [data["x"][20], data["y"][20]]
    place = firefox.execute_script(f"return ({PLACE})(...arguments)", plot, point)
    pointer = ActionChains(firefox)
    pointer.w3c_actions.pointer_action.move_to_location(*map(round, place)).click()
    pointer.perform()
    wait_until(lambda: points_drawn() == 39, "the point to be left out")

    find("#run").click()
    assert find("#verdict").text == "Good fit"
    wait_until(lambda: points_drawn() == 39, "the fit to be drawn")
    assert find("#step-label:not(:empty)").text.startswith("Iteration")

    firefox.back()
    assert find("[name='parameters.k.min']").get_property("value") == "0"
    assert "40 rows" in find("#preview").text
    assert find("#file").get_property("value").endswith("decay.csv")

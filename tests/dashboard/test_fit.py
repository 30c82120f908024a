import csv
import json
import re
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from fitq.rounding import round_estimate
from fitq.service.dashboard.samples import samples
from tests.dashboard.browser import canvas, datasets, scale_types
from tests.dashboard.jobs import decay, doses, finish, noise, table, worked


@pytest.fixture(scope="module")
def enzyme(server):
    return finish(server, worked("enzyme-default", derived={"efficiency": "V/Km"}))


def test_a_fit_shows_its_verdict_estimates_curve_and_bands(visit, enzyme):
    page = visit(enzyme)
    result = enzyme["result"]
    expect(page.locator("main h2").first).to_have_text(f"{result['verdict'].title()} fit")
    for name, entry in (result["parameters"] | result["derived"]).items():
        rounded = round_estimate(entry["value"], entry["stderr"], entry["interval"])
        row = page.locator(".estimates tr", has=page.get_by_text(name, exact=True))
        expect(row.locator("td")).to_have_text([rounded.value, rounded.stderr, rounded.interval])
    (first, both), (_, second) = result["covariance"]["matrix"]
    expect(page.locator(".correlations td[title]")).to_have_text(
        f"{both / (first * second) ** 0.5:.2f}"
    )

    data = worked("enzyme-default")["data"]
    assert datasets(page, "main", type="scatter")[0]["y"] == data["y"]
    curve = datasets(page, "main", type="line")[0]
    x = np.array(curve["x"])
    assert curve["y"] == pytest.approx(1.96865 * x / (0.46930 + x), rel=1e-4)
    assert len(datasets(page, "main", fill="-1")) == 2
    residuals = np.array(datasets(page, "residuals", type="scatter")[0]["y"])
    assert residuals @ residuals == pytest.approx(result["statistics"]["rss"])

    page.get_by_role("button", name="95% prediction band").press("Enter")
    assert len(datasets(page, "main", fill="-1")) == 1


def test_downloads(visit, enzyme):
    page = visit(enzyme)

    def download(label):
        with page.expect_download() as started:
            page.get_by_role("link", name=label, exact=True).click()
        return started.value.path().read_text("utf-8-sig", "replace")

    assert json.loads(download("Result"))["result"] == enzyme["result"]
    assert json.loads(download("Request and data"))["data"] == worked("enzyme-default")["data"]
    assert "<svg" in download("Plot")
    assert download("Report to read").startswith("%PDF")
    assert download("Report as a workbook").startswith("PK")
    assert "efficiency" in download("Estimates")
    rows = list(csv.DictReader(download("Fitted values and residuals").splitlines()))
    assert [float(row["observed"]) for row in rows] == worked("enzyme-default")["data"]["y"]


@pytest.mark.parametrize("rows", [20, 500])
def test_the_curl_command_repeats_the_fit_after_its_job_is_deleted(visit, server, rows, tmp_path):
    data = table(x=np.arange(rows), y=2 * np.arange(rows) + noise(rows, 1))
    name = 'it\'s "$(touch run)" `touch run` \\'
    job = finish(server, {"model": "a + b*x", "data": data, "name": name})
    page = visit(job)
    command = page.locator("#curl").text_content()
    if rows == 500:
        with page.expect_download() as started:
            page.get_by_role("link", name="save the request").click()
        started.value.save_as(tmp_path / started.value.suggested_filename)
    server.client.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    again = json.loads(subprocess.check_output(["sh", "-c", command], cwd=tmp_path))
    assert again["id"] != job["id"]
    assert (again["name"], again["result"]) == (name, job["result"])
    assert not (tmp_path / "run").exists()


def test_values_are_read_off_the_curve_both_ways(visit, enzyme):
    page = visit(enzyme)
    values = page.locator("#readings .value")
    page.get_by_label("For these values").fill("0.984325, 1.5")
    expect(values).to_have_count(2)
    found = [float(text) for text in values.all_text_contents()]
    assert found == pytest.approx([0.4693, 1.5 * 0.4693 / (1.96865 - 1.5)], rel=0.03)
    page.get_by_label("Find").select_option("y")
    expect(values.last).to_have_text(re.compile(r"^1\.(50|499)"))
    page.get_by_label("For these values").fill("1,5")
    expect(page.locator("#readings")).to_contain_text("Write decimals with a point")


def test_warnings_come_first_in_words(visit, server):
    job = finish(server, decay(model="a*b*exp(-k*x) + c"))
    page = visit(job)
    expect(page.locator("main h2").first).to_have_text("Doubtful fit")
    expect(page.locator(".warnings")).to_contain_text(job["result"]["warnings"][0]["message"])
    expect(page.get_by_label("named in a warning")).to_have_count(2)


def test_a_fit_that_did_not_converge_says_so(visit, server):
    options = {"method": "lm", "max_iterations": 1}
    page = visit(finish(server, decay(parameters={"a": 1, "k": 3, "c": 0}, options=options)))
    expect(page.locator("main h2").first).to_have_text("Failed fit")


def test_groups_of_doses_stand_on_a_logarithmic_axis(visit, server):
    page = visit(finish(server, doses()))
    assert scale_types(page, "main") == ["logarithmic", "linear"]
    assert [len(group["x"]) for group in datasets(page, "main", type="scatter")] == [12] * 3
    ticks = canvas(page, "residuals").evaluate("c => Chart.getChart(c).scales.x.ticks")
    assert ticks[0]["label"] == "0"


def test_an_implicit_fit_draws_its_curve_over_the_points(visit, server):
    job = finish(server, worked("circle"))
    a, b, r = (job["result"]["parameters"][name]["value"] for name in "abr")
    curve = datasets(visit(job), "main", type="line")[0]
    distances = np.hypot(np.array(curve["x"], float) - a, np.array(curve["y"], float) - b)
    assert distances[np.isfinite(distances)] == pytest.approx(r, rel=1e-3)
    assert np.nanmax(np.array(curve["x"], float)) == pytest.approx(a + r, abs=0.01 * r)


def test_the_residuals_of_an_implicit_fit_have_a_scale_and_are_observed_minus_fitted(visit, server):
    job = finish(server, samples()["circle"].body)
    page = visit(job)
    ticks = canvas(page, "residuals").evaluate("c => Chart.getChart(c).scales.y.ticks")
    assert [np.sign(float(tick["label"])) for tick in ticks] == [-1, 0, 1]
    a, b, r = (job["result"]["parameters"][name]["value"] for name in "abr")
    points = datasets(page, "main", type="scatter")[0]
    fitted = (a - np.array(points["x"])) ** 2 + (b - np.array(points["y"])) ** 2 - r**2
    assert datasets(page, "residuals", type="scatter")[0]["y"] == pytest.approx(0 - fitted)


def test_no_two_groups_have_the_same_colour(visit, server):
    labels = [f"strain {number}" for number in range(20)]
    data = table(x=np.tile([1, 2, 3], 20), y=np.arange(60), group=np.repeat(labels, 3))
    request = {"model": "a + b*x", "data": data, "parameters": {"a": {"per_group": True}}}
    points = datasets(visit(finish(server, request)), "main", type="scatter")
    assert len({each["colour"] for each in points}) == 20


def test_a_sample_of_large_data_lies_as_often_outside_the_band_as_the_data_do(visit, server):
    x = np.linspace(0, 1, 200_000)
    page = visit(finish(server, {"model": "linear", "data": table(x=x, y=x + noise(len(x), 1))}))
    points = datasets(page, "main", type="scatter")
    residuals = np.concatenate([np.subtract(each["y"], each["x"]) for each in points])
    assert np.mean(np.abs(residuals) > 1.96) == pytest.approx(0.05, abs=0.02)
    expect(page.get_by_text("of 200,000 points")).to_be_visible()


def test_several_variables_show_observed_against_predicted(visit, server):
    job = finish(server, worked("two-variables"))
    points = datasets(visit(job), "main", type="scatter")[0]
    rows = server.client.get(f"/v1/jobs/{job['id']}/residuals").json()
    expected = np.array(sorted(zip(rows["fitted"], rows["observed"], strict=True)))
    assert np.column_stack([points["x"], points["y"]]) == pytest.approx(expected)


def test_large_data_are_thinned_without_losing_a_peak(visit, server):
    x = np.linspace(0, 1, 50_000)
    y = 1 + x + noise(len(x), 0.01)
    y[31_337] = 9
    page = visit(finish(server, {"model": "linear", "data": table(x=x, y=y)}))
    heights = [y for each in datasets(page, "main", type="scatter") for y in each["y"]]
    assert len(heights) <= 2000
    assert max(heights) == 9
    expect(page.get_by_text("of 50,000 points, and")).to_be_visible()


def test_dates_are_written_under_the_axis(visit, server):
    days = np.datetime64("2024-03-01") + np.arange(0, 90, 3)
    data = table(day=days.astype(str), y=np.arange(30) + noise(30, 0.5))
    page = visit(finish(server, {"model": "linear", "data": data}))
    ticks = canvas(page, "residuals").evaluate("c => Chart.getChart(c).scales.x.ticks")
    assert ticks[0]["label"] == ["0", "2024-03-01"]
    expect(page.get_by_text("day is counted in days since 2024-03-01")).to_be_visible()


def test_the_curl_command_keeps_to_https_behind_a_proxy(server, enzyme):
    page = server.client.get(f"/jobs/{enzyme['id']}", headers={"X-Forwarded-Proto": "https"}).text
    assert f"https://127.0.0.1:{server.port}/v1/fits" in page

import numpy as np
import pytest
from playwright.sync_api import expect

from fitq.service.dashboard.batch import CurveFilter, histograms_of, page_of_curves
from tests.dashboard.browser import axis_titles, datasets, drawn
from tests.dashboard.jobs import finish, mixed_batch, noise, table
from tests.harness.requests import batch


@pytest.fixture(scope="module")
def job(server):
    return finish(server, mixed_batch(), "batches")


@pytest.fixture(scope="module")
def labels(server, job):
    return server.client.get(f"/v1/jobs/{job['id']}/table").json()["labels"]


def test_doubtful_curves_are_easy_to_find_and_open(visit, job, labels):
    page = visit(job)
    expect(page.locator("#verdict")).to_contain_text(f"120 curves: {job['result']['good']} good")
    rows = page.locator("#curves tbody tr")
    expect(rows.first.locator("th")).to_have_text(labels[7])
    expect(rows.first).to_contain_text("Failed")

    page.get_by_label("Verdict").get_by_role("link", name="Doubtful").click()
    expect(rows).to_have_count(job["result"]["doubtful"])
    rows.get_by_role("link", name=labels[11], exact=True).click()
    expect(page.locator("h1")).to_have_text(f"Curve {labels[11]}")
    expect(page.locator(".warnings")).to_contain_text("Structured residuals")
    assert datasets(drawn(page), "main", type="scatter")[0]["y"] == mixed_batch()["data"]["y"][11]


def test_next_keeps_to_the_filter_and_keeps_the_focus(visit, server):
    request = batch(6, points=48)
    for member in (1, 4):
        request["data"]["y"][member] += 0.5 * np.sin(2 * np.array(request["data"]["x"]))
        request["data"]["y"][member] = request["data"]["y"][member].tolist()
    page = visit(f"/jobs/{finish(server, request, 'batches')['id']}?verdict=doubtful")
    page.locator("#curves tbody").get_by_role("link").first.click()
    expect(page.locator("h1")).to_have_text("Curve 1")
    page.get_by_role("link", name="Next").press("Enter")
    expect(page.locator("h1")).to_have_text("Curve 4")
    expect(page.get_by_text("2 of 2 doubtful")).to_be_visible()
    expect(page.get_by_role("link", name="Next")).to_be_focused()
    page.locator(".crumb a").click()
    expect(page.locator("#curves tbody th")).to_have_text(["1", "4"])


def wide(labels):
    """A line for each label, whose slope is its place among them, from 1."""
    x = np.arange(8.0)
    lines = {label: slope * x + noise(8, 0.1) for slope, label in enumerate(labels, 1)}
    return {"model": "a + b*x", "data": table(x=x, **lines)}


def test_labels_sort_as_people_count_and_keep_their_own_names(visit, server):
    long = "a very long label " * 8 + "indeed"
    page = visit(finish(server, wide(["well 10", "Well 9", long]), "batches"))
    page.get_by_role("columnheader", name="Curve").get_by_role("link").click()
    links = page.locator("#curves tbody th a")
    expect(links).to_have_text([long, "Well 9", "well 10"])
    expect(links.first).to_have_attribute("title", long)
    links.nth(1).click()
    expect(page.locator("h1")).to_have_text("Curve Well 9")
    assert axis_titles(drawn(page), "main")[1] == "Well 9"


def test_wells_are_laid_out_as_their_plate(visit, server):
    page = visit(finish(server, wide(["B2", "A1", "A2", "B3"]), "batches"))
    wells = {well: page.locator(f".plate [title^={well}]") for well in ("A1", "A2", "B2", "B3")}
    boxes = {well: tile.bounding_box() for well, tile in wells.items()}
    assert boxes["A1"]["y"] == boxes["A2"]["y"] < boxes["B2"]["y"] == boxes["B3"]["y"]
    assert boxes["A1"]["x"] < boxes["A2"]["x"] == boxes["B2"]["x"] < boxes["B3"]["x"]

    def rise(well):
        return wells[well].locator(".curve").evaluate("path => path.getBBox().height")

    assert rise("B3") == pytest.approx(4 * rise("B2"), rel=0.1)
    page.get_by_label("The same scale for all").uncheck()
    assert rise("B3") == pytest.approx(rise("B2"), rel=0.1)
    wells["B3"].click()
    expect(page.locator("h1")).to_have_text("Curve B3")


def test_other_curves_have_a_small_plot_for_each_row_of_the_table(visit, job):
    page = visit(f"/jobs/{job['id']}?page=3")
    expect(page.locator(".multiples .thumbnail:has(.curve)")).to_have_count(20)


def test_a_curve_without_data_has_a_page_that_says_why(visit, job):
    page = visit(f"/jobs/{job['id']}/members/7")
    expect(page.locator("#verdict")).to_have_text("Failed fit")
    expect(page.locator(".warnings")).to_contain_text("usable row")


def test_the_table_sorts_pages_and_searches(visit, job, labels):
    page = visit(job)
    names = page.locator("#curves tbody th")
    centre = page.get_by_role("columnheader", name="c", exact=True)
    for order, first in (("ascending", 0), ("descending", 119)):
        centre.get_by_role("link").press("Enter")
        expect(centre).to_have_attribute("aria-sort", order)
        expect(names.first).to_have_text(labels[first])
    expect(centre.get_by_role("link")).to_be_focused()
    for number in (2, 3):
        page.get_by_role("link", name="Next").click()
        expect(page.get_by_text(f"Page {number} of 3")).to_be_visible()
    expect(names).to_have_count(20)
    expect(names.last).to_have_text(labels[7])
    page.get_by_label("Search by label").fill(labels[117])
    expect(names).to_have_text([labels[117]])


def test_each_parameter_has_a_histogram(visit, job):
    page = visit(job)
    expect(page.locator("[data-chart=histogram] bdi")).to_have_text(["h", "c", "s", "b"])
    page.wait_for_function("() => Chart.getChart(document.querySelector('[data-canvas=bars]'))")
    assert sum(datasets(page, "bars")[0]["y"]) == job["result"]["good"]


def table_of(values, verdict="good"):
    count = len(values)
    return {
        "labels": [str(member) for member in range(count)],
        "verdict": [verdict] * count,
        "rss": np.ones(count),
        "values": {"k": np.array(values, float)},
        "stderr": {"k": np.ones(count)},
        "lower": {"k": np.zeros(count)},
        "upper": {"k": np.full(count, 9)},
        "reasons": [None] * count,
        "derived": {},
        "derived_stderr": {},
        "warnings": [[]] * count,
        "noise_found": [[]] * count,
        "profiled": [[]] * count,
        "determined": {"k": [True] * len(values)},
    }


def test_a_wild_value_does_not_squeeze_a_histogram():
    [histogram] = histograms_of(table_of([*np.linspace(1, 2, 99), 1e12]))
    assert (histogram.outside, sum(histogram.good)) == (1, 99)
    assert histogram.edges[-1] == pytest.approx(2)


def test_potencies_are_counted_by_their_logarithms():
    [histogram] = histograms_of(table_of(np.geomspace(1e-9, 1e-5, 100)))
    assert (histogram.log, set(histogram.good)) == (True, {5})


@pytest.mark.parametrize(
    ("values", "verdict"), [([3, 3], "good"), ([np.nan], "good"), ([1, 2], "failed")]
)
def test_there_is_no_histogram_of_what_has_no_spread(values, verdict):
    assert histograms_of(table_of(values, verdict)) == []


@pytest.mark.parametrize(
    ("sort", "members"), [("of.k", [2, 0, 1]), ("-of.k", [0, 2, 1]), ("unknown", [0, 1, 2])]
)
def test_undefined_values_sort_last(sort, members):
    page = page_of_curves(table_of([5, np.nan, 1]), CurveFilter(sort=sort, page=99))
    assert [row.member for row in page.rows] == members

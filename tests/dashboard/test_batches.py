import numpy as np
import pytest
from playwright.sync_api import expect

from service.dashboard.curves import Selection, page_of_curves
from service.dashboard.pictures.histograms import histograms_of
from tests.dashboard.browser import datasets, drawn
from tests.dashboard.jobs import finish, mixed_batch


@pytest.fixture(scope="module")
def job(server):
    return finish(server, mixed_batch(), "batches")


@pytest.fixture(scope="module")
def labels(server, job):
    return server.client.get(f"/v1/jobs/{job['id']}/table").json()["labels"]


def test_doubtful_curves_are_easy_to_find_and_open(visit, job, labels):
    page = visit(job)
    expect(page.locator("#verdict")).to_have_text(f"{job['result']['good']} of 120 fits are good")
    rows = page.locator("#curves tbody tr")
    expect(rows.first.locator("th")).to_have_text(labels[7])
    expect(rows.first).to_contain_text("Failed")

    page.get_by_label("Verdict").get_by_role("link", name="Doubtful").click()
    expect(rows).to_have_count(job["result"]["doubtful"])
    rows.get_by_role("link", name=labels[11], exact=True).click()
    expect(page.locator("h1")).to_have_text(f"Curve {labels[11]}")
    expect(page.locator(".warnings")).to_contain_text("Structured residuals")
    assert datasets(drawn(page), "main", type="scatter")[0]["y"] == mixed_batch()["data"]["y"][11]
    page.get_by_role("link", name="Next").click()
    expect(page.locator("h1")).to_have_text(f"Curve {labels[12]}")


def test_a_curve_without_data_has_a_page_that_says_why(visit, job):
    page = visit(f"/jobs/{job['id']}/members/7")
    expect(page.locator("#verdict")).to_have_text("The fit failed")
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
        "derived": {},
        "derived_stderr": {},
        "warnings": [[]] * count,
    }


def test_a_wild_value_does_not_squeeze_a_histogram():
    [histogram] = histograms_of(table_of([*np.linspace(1, 2, 99), 1e12]))
    assert (histogram.outside, sum(histogram.good)) == (1, 99)
    assert histogram.edges[-1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("values", "verdict"), [([3, 3], "good"), ([np.nan], "good"), ([1, 2], "failed")]
)
def test_there_is_no_histogram_of_what_has_no_spread(values, verdict):
    assert histograms_of(table_of(values, verdict)) == []


@pytest.mark.parametrize(
    ("sort", "members"), [("of.k", [2, 0, 1]), ("-of.k", [0, 2, 1]), ("unknown", [0, 1, 2])]
)
def test_undefined_values_sort_last(sort, members):
    page = page_of_curves(table_of([5, np.nan, 1]), Selection(sort=sort, page=99))
    assert [row.member for row in page.rows] == members

"""What the page of a job says and offers, read without a browser."""

import html
import re

import numpy as np
import pytest

from fitq.service.dashboard.batch import CurveFilter, selected
from tests.dashboard.jobs import decay, doses, finish, noise, table, worked
from tests.dashboard.pages import words
from tests.harness.requests import batch
from tests.reports.reading import pdf_pages, sheet_text, workbook


def page_of(server, job, **query):
    return server.client.get(f"/jobs/{job['id']}", params=query).text


def test_the_page_the_pdf_and_the_workbook_use_the_same_words(server):
    x = np.arange(20)
    counts = np.random.default_rng(0).poisson(90 * np.exp(-x / 9))
    request = {
        "model": "a*exp(-k*x)",
        "data": table(x=x, y=counts),
        "options": {"noise": "poisson"},
    }
    job = finish(server, request)
    pdf, book = (
        server.client.get(f"/v1/jobs/{job['id']}/report.{e}").content for e in ("pdf", "xlsx")
    )
    sheets = " ".join(map(sheet_text, workbook(book)))
    for text in (words(page_of(server, job)), " ".join(pdf_pages(pdf)), sheets):
        assert all(word in text for word in ("Good fit", "Deviance", "Rows used", "Poisson"))
        assert "Sum of squares" not in text


@pytest.mark.parametrize(
    ("route", "fields"),
    [
        ("fits", {"model": "a*exp(-k*x)"}),
        ("batches", {"model": "a*exp(-k*x)", "columns": {"y": {"first": ["y"]}}}),
        ("comparisons", {"models": ["a*exp(-k*x)", "a/(1 + k*x)"]}),
    ],
)
def test_the_cost_of_censored_values_is_called_a_deviance(server, route, fields):
    data = {"x": [0, 1, 2, 3, 4, 6, 8, 12], "y": [9.9, 6.2, 3.5, 2.3, 1.4, 0.6, "<0.5", "<0.5"]}
    job = finish(server, {"data": data, **fields}, route)
    text = words(page_of(server, job))
    assert "with limits" in words(server.client.get("/new", params={"like": job["id"]}).text)
    assert "Deviance" in text
    assert "sum of squares" not in text.lower()


def test_the_cost_of_populations_is_called_a_sum_of_squares(server):
    x, subject = np.tile(np.arange(6), 5), np.repeat(np.arange(5), 6)
    y = (4 + subject) * np.exp(-x / 3) + noise(30, 0.1)
    request = {
        "models": ["a*exp(-k*x)", "a/(1 + k*x)"],
        "data": table(x=x, y=y, who=subject),
        "columns": {"subject": "who"},
        "parameters": {"a": {"random": "normal"}},
        "options": {"noise": "combined"},
    }
    text = words(page_of(server, finish(server, request, "comparisons")))
    assert ("Sum of squares" in text, "Deviance" in text) == (True, False)


def test_a_family_of_curves_has_its_chart(server):
    x, level = np.tile(np.arange(8), 2), np.repeat([1, 3], 8)
    data = table(x=x, level=level, y=2 * level * np.exp(-x / 3) + noise(16, 0.05))
    job = finish(server, {"model": "a*level*exp(-k*x)", "data": data})
    (chart,) = server.client.get(f"/jobs/{job['id']}/charts/fit").json()["charts"]
    assert [series["label"] for series in chart["series"]] == ["level = 1", "level = 3"]


def test_a_good_fit_with_a_warning_does_not_deny_it(server):
    request = decay()
    request["data"]["y"][3] = None
    job = finish(server, request)
    text = words(page_of(server, job))
    assert (job["result"]["warnings"][0]["message"] in text, "doubt" in text) == (True, False)


def test_a_model_that_was_compared_with_none_is_not_called_the_best(server):
    job = finish(
        server,
        {
            "models": ["linear", "a*log(x - 50)"],
            "data": table(x=range(9), y=np.arange(9) + noise(9, 0.1)),
        },
        "comparisons",
    )
    page = page_of(server, job)
    opening = words(re.search(r'<section class="verdict doubtful.*?</section>', page, re.S)[0])
    assert "nothing was compared" in opening
    assert job["result"]["ranking"][1]["error"][:20] in opening
    assert "99%" not in page


def test_values_are_read_off_a_transformed_response_as_they_were_measured(server):
    x = np.linspace(1, 10, 20)
    data = table(dose=x, signal=np.exp(0.5 * x + noise(20, 0.01)))
    job = finish(server, {"model": "log(signal) = a + b*dose", "data": data})

    def read(**query):
        page = page_of(server, job, **query).partition('id="readings"')[2]
        return float(re.search(r'"numeric value">([^<]*)', page)[1]), words(page)

    assert read(at=np.exp(2.5))[0] == pytest.approx(5, abs=0.05)
    value, text = read(at=5, find="y")
    assert value == pytest.approx(2.5, abs=0.02)
    assert ("dose log(signal)" in text, "extrapolated" in text) == (True, False)
    assert "extrapolated: the data run from 1 to 10" in read(at=12, find="y")[1]


@pytest.mark.parametrize("rows", [3000, 20_000])
def test_the_contours_of_long_data_surround_the_fit(server, rows):
    x = np.linspace(0, 5, rows)
    data = table(x=x, y=3 * np.exp(-x) + noise(rows, 0.5))
    best = finish(server, {"model": "a*exp(-k*x)", "data": data})["result"]["parameters"]
    starts = {name: each["value"] + each["stderr"] for name, each in best.items()}
    job = finish(server, {"model": "a*exp(-k*x)", "data": data, "parameters": starts})
    lowest = server.get(f"/jobs/{job['id']}/charts/replay")["landscape"]["contours"][0]
    middle = (np.nanmin(np.array(lowest, float), 0) + np.nanmax(np.array(lowest, float), 0)) / 2
    for at, each in zip(middle, best.values(), strict=True):
        assert at == pytest.approx(each["value"], abs=0.1 * each["stderr"])


@pytest.mark.parametrize(
    ("route", "body", "plot"),
    [
        ("fits", worked("two-variables"), "plot.svg"),
        ("batches", batch(2), "plot.svg"),
        (
            "comparisons",
            {"models": ["linear", "constant"], "data": decay()["data"]},
            "plot.svg?overlay=true",
        ),
    ],
)
def test_every_download_that_is_offered_works(server, route, body, plot):
    page = page_of(server, finish(server, body, route))
    links = [html.unescape(each) for each in re.findall(r'<li><a href="([^"]*)" download', page)]
    assert any(link.endswith(plot) for link in links)
    assert {server.client.get(link).status_code for link in links if "report" not in link} == {200}
    assert "Read off" not in page


@pytest.mark.parametrize(
    "labels",
    [["-10", "−2.5", "-0.5", "0", "1e-03", "+3", "12"], ["T -20", "T -4", "T 4"], ["p-2", "p-10"]],
)
def test_labels_sort_by_their_signed_numbers(labels):
    order = selected({"labels": labels[::-1]}, CurveFilter(sort="curve"))
    assert [labels[::-1][at] for at in order] == labels


def test_a_job_is_found_by_the_title_that_it_is_shown_with(server):
    job = finish(server, decay())
    assert (
        f'id="job-{job["id"]}"' in server.client.get("/", params={"q": f"Fit {job['id'][:8]}"}).text
    )


def test_groups_with_a_derived_ratio_are_tested(server):
    job = finish(
        server, doses() | {"derived": {"ratio": "middle[B]/middle[A]", "twice": "2*ratio"}}
    )
    address = server.client.post(f"/jobs/{job['id']}/vary", data={"differ": "middle"}).headers[
        "Location"
    ]
    assert server.get(f"/v1{address}", wait=60)["result"]["tests"][0]["p_value"] < 1e-6
    assert "middle differs between the groups" in words(server.client.get(address).text)


def test_a_comparison_with_no_test_says_why(server):
    job = finish(server, {"models": ["a*x", "a/(1 + x)"], "data": decay()["data"]}, "comparisons")
    assert "No test was made" in words(page_of(server, job))


def test_the_noise_that_was_found_and_what_is_not_determined_are_shown(server):
    x = np.linspace(0, 10, 200)
    y = 50 * np.exp(-x / 2) * (1 + noise(200, 0.1))
    request = {"model": "a*b*exp(-k*x)", "data": table(x=x, y=y)}
    text = words(page_of(server, finish(server, request)))
    assert "The noise is uneven" in text
    assert text.count("not determined") == 2
    text = words(page_of(server, finish(server, request, "batches")))
    assert "The noise is uneven in 1 curve." in text
    assert len(re.findall(r"\d\? ", text)) == 2
    assert "A value with ? is not determined" in text

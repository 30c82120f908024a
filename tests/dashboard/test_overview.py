import re

import pytest
from playwright.sync_api import expect

from fitq.service.dashboard.samples import samples
from tests.dashboard.browser import datasets, drawn, leave
from tests.dashboard.jobs import finish, submit
from tests.harness.requests import batch, quick_fit, slow_fit


def test_from_an_empty_installation_to_a_working_queue(page, install):
    installation = install()
    server = installation.api()
    page.goto(server.url)
    expect(page.locator("h1")).to_have_text("No jobs yet")
    expect(page.locator(".examples button")).to_have_count(len(samples()))
    page.get_by_role("button", name=samples()["enzyme"].body["name"]).click()
    expect(page.locator("#progress")).to_contain_text("No worker is running")

    waiting = submit(server, batch(40), "batches")
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator("#queued")).to_have_text(re.compile(r"Queued\s+2\s+oldest wait \d"))
    expect(page.locator("#workers .number")).to_have_text("0")

    opened = page.context.new_page()
    opened.goto(f"{server.url}/jobs/{waiting['id']}")
    expect(opened.locator("#progress progress")).to_have_attribute("value", "0.0")
    installation.worker()
    expect(opened.locator("#verdict")).to_contain_text("good")
    opened.close()
    expect(page.locator("#finished .number")).to_have_text("2")
    expect(page.locator("#queued .number")).to_have_text("0")
    expect(page.locator("#workers .number")).to_have_text("1")
    expect(page.get_by_text("No worker is running")).to_have_count(0)
    assert sum(datasets(page, "bars")[0]["y"]) == 2

    server.kill()
    expect(page.locator("#offline")).to_be_visible()
    leave(page)
    page.complaints[:] = [each for each in page.complaints if "net::ERR_" not in each]


def test_a_job_that_failed_says_why(visit, server):
    job = submit(server, quick_fit(model="a*sqrt(-1 - b^2*x)"))
    error = server.client.get(f"/v1/jobs/{job['id']}?wait=60").json()["error"]
    expect(visit(job).locator("#progress")).to_contain_text(f"The job failed {error}")
    expect(visit("/?status=failed").locator("#failed .number")).to_have_text("1")


def test_filters_search_and_paging(visit, server):
    for number in range(27):
        last = submit(server, quick_fit(name=f"sample {number}", tags=["paged"]))
    finish(server, batch(3, name="plate", tags=["paged"]), "batches")
    server.client.get(f"/v1/jobs/{last['id']}?wait=30")
    page = visit("/?tag=paged")
    names = page.locator(".jobs .name")
    expect(names).to_have_count(25)
    page.get_by_role("link", name="Older").click()
    expect(names).to_have_text(["sample 2", "sample 1", "sample 0"])

    page.get_by_label("Kind").select_option("batch")
    expect(names).to_have_text(["plate"])
    page.get_by_label("Kind").select_option("")
    page.get_by_label("Search by name or id").fill("SAMPLE 26")
    expect(names).to_have_text(["sample 26"])
    page.reload()
    expect(names).to_have_text(["sample 26"])
    page.get_by_label("Status").select_option("cancelled")
    expect(page.get_by_text("No job matches")).to_be_visible()


def test_the_list_updates_itself_and_leaves_the_focus_alone(visit, server):
    finish(server, quick_fit(name="first", tags=["live"]))
    page = visit("/?tag=live")
    page.get_by_role("button", name="Retry first").focus()
    submit(server, quick_fit(name="second", tags=["live"]))
    expect(page.locator(".jobs .name")).to_have_text(["second", "first"])
    expect(page.get_by_role("button", name="Retry first")).to_be_focused()


def test_cancel_retry_and_delete(visit, server):
    job = submit(server, slow_fit(60, name="slow", tags=["acted on"]))
    page = visit("/?tag=acted+on")
    page.get_by_role("button", name="Cancel slow").click()
    expect(page.locator(".jobs .badge")).to_have_text("Cancelled")

    page.get_by_role("button", name="Retry slow").click()
    page.get_by_role("link", name="Open the new job").click()
    expect(page.locator("#progress h2")).to_have_text("Running")
    assert job["id"] not in drawn(page).url

    visit("/?tag=acted+on")
    page.get_by_role("button", name="Delete slow").first.click()
    page.keyboard.press("Escape")
    assert len(server.client.get("/v1/jobs?tag=acted+on").json()["items"]) == 2
    page.get_by_role("button", name="Delete slow").first.click()
    page.get_by_role("button", name="Delete it").click()
    expect(page.locator(".jobs .badge")).to_have_text(["Cancelled"])


@pytest.mark.parametrize("query", ["status=x&kind=y", "before=x", "before=-1", "q=%00&tag=%00"])
def test_a_query_that_makes_no_sense_still_gives_a_page(server, query):
    assert server.client.get(f"/?{query}").status_code == 200


@pytest.mark.parametrize("name", samples())
def test_every_example_runs_and_is_drawn(server, name):
    address = server.client.post(f"/examples/{name}").headers["Location"]
    job = server.client.get(f"/v1{address}?wait=60").json()
    assert (job["status"], job["kind"]) == ("finished", samples()[name].kind)
    page = server.client.get(address).raise_for_status().text
    for source in re.findall(r'data-source="(.*?)"', page):
        assert server.client.get(source).raise_for_status().json()

"""One browser and one open server for all these tests. A page that complains fails its test."""

import pytest

from tests.dashboard.browser import chromium, drawn, find_chromium, leave, watch
from tests.harness import Installation


@pytest.fixture(scope="package")
def browser():
    if find_chromium() is None:
        pytest.skip("chromium is not on PATH")
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Installation(tmp_path_factory.mktemp("dashboard")) as installation:
        yield installation.serve(workers=2)


@pytest.fixture(scope="package")
def tab(browser):
    """Shared: its cache halves a page's loading, and closing a tab as it navigates can hang."""
    tab = browser.new_context().new_page()
    tab.complaints = watch(tab)
    return tab


@pytest.fixture
def page(tab):
    """A test that causes an error on purpose takes it out of `page.complaints`."""
    tab.context.clear_cookies()
    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.emulate_media(color_scheme="light")
    tab.complaints.clear()
    yield tab
    leave(tab)
    assert tab.complaints == []


@pytest.fixture
def visit(page, server):
    """Open an address, or the page of a job, and wait for its charts."""

    def visit(where):
        page.goto(server.url + (where if isinstance(where, str) else f"/jobs/{where['id']}"))
        return drawn(page)

    return visit


@pytest.fixture
def form(visit):
    return visit("/new")


@pytest.fixture
def run(page, server):
    """Press a button that makes a job, and return the job and its request once it has ended."""

    def run(button="Run"):
        before = page.url
        page.get_by_role("button", name=button, exact=True).click()
        page.wait_for_url(lambda url: url != before and "/jobs/" in url, wait_until="commit")
        address = page.url.replace("/jobs/", "/v1/jobs/")
        job = server.client.get(f"{address}?wait=60").json()
        return job, server.client.get(f"{address}/request").json()

    return run

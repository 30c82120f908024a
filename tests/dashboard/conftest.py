"""One browser and one open server for all these tests. A page that complains fails its test."""

import pytest

from tests.dashboard.browser import chromium, drawn, find_chromium, watch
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
def context(browser):
    """Shared, since pages load twice as fast with its cache."""
    with browser.new_context() as shared:
        yield shared


@pytest.fixture
def page(context):
    """A test that causes an error on purpose takes it out of `page.complaints`."""
    context.clear_cookies()
    with context.new_page() as page:
        page.complaints = watch(page)
        yield page
        assert page.complaints == []


@pytest.fixture
def visit(page, server):
    """Open an address, or the page of a job, and wait for its charts."""

    def visit(where):
        page.goto(server.url + (where if isinstance(where, str) else f"/jobs/{where['id']}"))
        return drawn(page)

    return visit

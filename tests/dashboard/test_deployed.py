"""The main path as it is deployed: on PostgreSQL and Redis, with keys, behind a TLS proxy."""

import json
import os
import subprocess
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import datasets, drawn, program, watch
from tests.dashboard.filling import as_text, control, fill, place_of, settled
from tests.dashboard.jobs import decay
from tests.dashboard.proxy import tls_proxy


@pytest.fixture(scope="module")
def site(install_for_module, tmp_path_factory):
    nginx = program("nginx")
    installation = install_for_module("redis+postgresql")
    with tls_proxy(nginx, installation.serve().url, tmp_path_factory.mktemp("proxy")) as proxy:
        yield SimpleNamespace(**proxy._asdict(), keys=installation.store.keys)


@pytest.fixture
def page(browser):
    with browser.new_context(ignore_https_errors=True) as context:
        yield context.new_page()


def test_from_signing_in_to_a_fit_and_out(page, site, tmp_path):
    key = site.keys.create("ann")
    complaints = watch(page)
    page.goto(f"{site.url}/new")
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_url(f"{site.url}/new")
    assert [(each["secure"], each["httpOnly"]) for each in page.context.cookies()] == [(True, True)]

    data = decay()["data"]
    data["y"][20] += 3
    (tmp_path / "decay.csv").write_text(as_text(data, ","))
    page.locator("#file").set_input_files(tmp_path / "decay.csv")
    fill(page, {"Expression": "a*exp(-k*x) + c", "Minimum of k": 0, "Tags": "Deployed"})
    settled(page).mouse.click(*place_of(page, data["x"][20], data["y"][20]))
    expect(control(page, "Rows to leave out")).to_have_value("21")
    settled(page).reload()
    expect(control(page, "Minimum of k")).to_have_value("0")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#verdict")).to_have_text("Good fit")
    assert len(datasets(drawn(page), "main", type="scatter")[0]["x"]) == 39

    environment = os.environ | {"FITQ_API_KEY": key, "CURL_CA_BUNDLE": site.certificate}
    command = page.locator("#curl").text_content()
    assert site.url in command
    assert json.loads(subprocess.check_output(["sh", "-c", command], env=environment))["result"]

    page.goto(f"{site.url}/?verdict=good&tag=deployed")
    expect(page.locator(".pager")).to_contain_text("2 jobs")
    page.get_by_role("button", name="Delete decay.csv").first.click()
    page.get_by_role("button", name="Delete it").click()
    expect(page.locator(".pager")).to_contain_text("1 job")
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("h1")).to_have_text("Sign in")
    assert complaints == []

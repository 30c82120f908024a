import json
import os
import subprocess
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import drawn
from tests.dashboard.filling import paste, settled
from tests.dashboard.jobs import finish
from tests.dashboard.pages import Form
from tests.harness.requests import batch, quick_fit


@pytest.fixture(scope="module")
def site(install_for_module):
    installation = install_for_module()
    store = installation.store
    keys = {name: store.keys.create(name, name == "ops") for name in ("ann", "bob", "ops")}
    server = installation.serve()
    bearer = {name: {"Authorization": f"Bearer {key}"} for name, key in keys.items()}
    return SimpleNamespace(
        url=server.url,
        store=store,
        keys=keys,
        anns=finish(server, batch(2, name="Ann's"), "batches", headers=bearer["ann"])["id"],
        bobs=finish(server, quick_fit(name="Bob's"), headers=bearer["bob"])["id"],
    )


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


@pytest.fixture
def client(site):
    with httpx.Client(base_url=site.url, trust_env=False) as client:
        yield client


def test_each_key_sees_what_it_may(page, site):
    page.goto(f"{site.url}/jobs/{site.anns}")
    sign_in(page, "fitq_wrong")
    expect(page.get_by_role("alert")).to_contain_text("not valid")
    assert "403" in page.complaints.pop()
    sign_in(page, site.keys["ann"])
    expect(page.locator("h1")).to_have_text("Ann's")
    assert page.evaluate("document.cookie") == ""
    page.get_by_role("link", name="Jobs").click()
    expect(page.locator(".jobs .name")).to_have_text(["Ann's"])
    expect(page.locator("#finished .number")).to_have_text("1")

    page.get_by_role("button", name="Sign out").click()
    sign_in(page, site.keys["ops"])
    expect(page.locator(".jobs .name")).to_have_text(["Bob's", "Ann's"])
    expect(page.locator(".jobs .owner")).to_have_text(["bob", "ann"])

    page.get_by_role("link", name="Bob's").click()
    command = drawn(page).locator("#curl").text_content()
    assert site.keys["ops"] not in page.content()
    environment = os.environ | {"FITQ_API_KEY": site.keys["bob"]}
    assert json.loads(subprocess.check_output(["sh", "-c", command], env=environment))["result"]


def test_an_operator_filters_by_key(page, site):
    page.goto(site.url)
    sign_in(page, site.keys["ops"])
    page.wait_for_url(f"{site.url}/")
    page.get_by_label("Key", exact=True).select_option(label="ann")
    expect(page.locator(".jobs .name")).to_have_text(["Ann's"])


@pytest.mark.parametrize("signs_out", [True, False])
def test_nothing_of_a_key_stays_in_its_tabs_once_another_signs_in(page, site, signs_out):
    page.goto(f"{site.url}/new")
    sign_in(page, site.keys["ann"])
    page.wait_for_url(f"{site.url}/new")
    paste(page, {"private": [1, 2, 3], "y": [2, 4, 7]})
    with page.context.new_page() as hooks, page.context.new_page() as other:
        hooks.goto(f"{site.url}/webhooks")
        secret = hooks.locator("#secret").text_content()
        other.goto(site.url if signs_out else f"{site.url}/sign-in")
        if signs_out:
            other.get_by_role("button", name="Sign out").click()
            expect(hooks.locator("#secret")).to_have_count(0)
            expect(page.locator("#pasted")).to_have_count(0)
            expect(hooks.locator("h1")).to_have_text("Sign in")
        sign_in(other, site.keys["bob"])
        for tab in (hooks, page):
            expect(tab.locator("#account")).to_contain_text("bob")
        assert secret not in hooks.content()
    expect(settled(page).locator("#pasted")).to_have_value("")
    assert "private" not in page.content()


def test_a_form_that_was_filled_in_under_another_key_is_refused(site, client):
    client.post("/sign-in", data={"key": site.keys["ann"]})
    entries = Form(client.get("/new").text).values | {"pasted": "x,y\n1,2\n2,5", "model": "linear"}
    client.post("/sign-in", data={"key": site.keys["bob"]})
    assert client.post("/new", data=entries).status_code == 403
    assert client.post("/webhooks/secret", data={"owner": entries["owner"]}).status_code == 403


def test_a_copy_of_the_cookie_ends_with_sign_out(site, client):
    client.post("/sign-in", data={"key": site.keys["bob"]})
    with httpx.Client(base_url=site.url, cookies=dict(client.cookies), trust_env=False) as copy:
        assert copy.get("/").status_code == 200
        client.post("/sign-out")
        assert copy.get("/").headers["Location"] == "/sign-in"
        assert copy.get("/v1/jobs").status_code == 401


def test_revoking_a_key_signs_its_open_pages_out(page, site):
    key = site.store.keys.create("brief")
    page.goto(site.url)
    sign_in(page, key)
    expect(page.locator("h1")).to_have_text("No jobs yet")
    site.store.keys.revoke("brief")
    expect(page.locator("h1")).to_have_text("Sign in")


def routes_of(job):
    charts = [f"/charts/{name}?member=0" for name in ("fit", "steps", "replay", "overlay")]
    reads = ["", "/members/0", "/charts/sheet?members=0", *charts]
    writes = [("POST", f"/jobs/{job}/{verb}") for verb in ("cancel", "retry", "delete", "vary")]
    return [*(("GET", f"/jobs/{job}{end}") for end in reads), ("GET", f"/new?like={job}"), *writes]


def test_without_a_key_every_page_leads_to_the_sign_in(site, client):
    others = [
        ("GET", "/"),
        ("GET", "/new"),
        ("GET", "/webhooks"),
        ("POST", "/new"),
        ("POST", "/examples/enzyme"),
    ]
    for method, address in others + routes_of(site.anns):
        assert client.request(method, address).headers["Location"].startswith("/sign-in"), address


def test_another_keys_job_does_not_exist(site, client):
    client.post("/sign-in", data={"key": site.keys["bob"]})
    for method, address in routes_of(site.anns):
        response = client.request(method, address)
        assert response.status_code == 404, address
        assert "Ann" not in response.text
    assert client.post("/new", data={"earlier": site.anns, "step": "read"}).status_code == 404


@pytest.mark.parametrize(
    "headers",
    [{"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"}, {"Origin": "null"}],
)
def test_forms_from_other_sites_are_refused(site, client, headers):
    client.post("/sign-in", data={"key": site.keys["bob"]})
    writes = [address for method, address in routes_of(site.bobs) if method == "POST"]
    for address in (*writes, "/new", "/examples/enzyme", "/sign-in", "/sign-out"):
        assert client.post(address, headers=headers).status_code == 403, address
    assert client.get(f"/jobs/{site.bobs}").status_code == 200


@pytest.mark.parametrize(
    "elsewhere",
    ["//other.invalid", "https://other.invalid", "/\\other.invalid", "/\t/other.invalid"],
)
def test_signing_in_never_leads_to_another_site(site, client, elsewhere):
    response = client.post("/sign-in", params={"next": elsewhere}, data={"key": site.keys["bob"]})
    assert response.headers["Location"] == "/"

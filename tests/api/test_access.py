"""Who may reach the service, and whose jobs they see."""

from types import SimpleNamespace

import httpx
import pytest

from fitq.service.api.routes import ROUTES
from tests.api.answers import accepted, address, problem, run
from tests.api.test_unknowns import WITH_AN_UNKNOWN
from tests.harness.requests import batch, quick_fit

PUBLIC = ["/healthz", "/readyz", "/openapi.json", "/docs", "/docs/docs.js"]
GUARDED = [route for route in ROUTES if route.path not in PUBLIC]
OF_A_JOB = [route for route in ROUTES if "<job>" in route.path]


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def call(client, route, job, headers):
    path = route.path.replace("<job>", job["id"]).replace("<int:member>", "0")
    query = {"member": 0} if route.query and "member" in route.query.fields else {}
    body = route.body and route.body.example
    return client.request(route.method, path, params=query, json=body, headers=headers)


def label(route):
    return f"{route.method} {route.path}"


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:8000", "127.0.0.1:9", "[::1]:8000"])
def test_without_keys_loopback_names_are_answered(client, host):
    assert client.get("/v1/jobs", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("path", ["/v1/jobs", "/", "/metrics", "/docs", "/healthz"])
@pytest.mark.parametrize(
    "host", ["site.example", "localhost.site.example", "127.0.0.1.site.example:8000"]
)
def test_without_keys_a_foreign_host_is_refused(client, host, path):
    assert client.get(path, headers={"Host": host}).status_code == 403


def test_only_probes_are_answered_under_any_ip_address(client):
    headers = {"Host": "192.0.2.7:8000"}
    assert client.get("/readyz", headers=headers).status_code == 200
    assert "FITQ_ALLOWED_HOSTS" in problem(client.get("/v1/jobs", headers=headers), 403)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://site.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Referer": "https://site.example/page"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "https://site.example", "Authorization": "Bearer anything"},
    ],
    ids=str,
)
def test_another_site_cannot_write(client, headers):
    job = run(client, quick_fit())
    for route in ROUTES:
        if route.method != "GET":
            assert "another site" in problem(call(client, route, job, headers), 403)
    response = client.get(address(job), headers=headers)
    assert response.json() == job
    assert "Access-Control-Allow-Origin" not in response.headers


def test_the_services_own_pages_can_write(server):
    for headers in ({"Origin": server.url}, {"Sec-Fetch-Site": "same-origin"}):
        accepted(server.client.post("/v1/fits", json=quick_fit(), headers=headers))


@pytest.fixture(scope="module")
def closed(install_for_module):
    """A server on which keys were made while it ran, and a batch of Ada's."""
    installation = install_for_module()
    server = installation.serve()
    earlier = run(server.client, quick_fit())
    keys = installation.store.keys
    ada, ben, operator = keys.create("ada"), keys.create("ben"), keys.create("ops", operator=True)
    return SimpleNamespace(
        server=server,
        client=server.client,
        installation=installation,
        secrets=(ada, ben, operator),
        ada=bearer(ada),
        ben=bearer(ben),
        operator=bearer(operator),
        earlier=earlier,
        job=run(server.client, batch(2, tags=["ada's"]), "batches", headers=bearer(ada)),
    )


@pytest.mark.parametrize("route", GUARDED, ids=label)
def test_with_keys_a_route_needs_one(closed, route):
    for headers in ({}, bearer("fitq_wrong"), {"Cookie": "fitq_session=made.up.value"}):
        response = call(closed.client, route, closed.job, headers)
        problem(response, 401)
        assert response.headers["WWW-Authenticate"].startswith("Bearer")


@pytest.mark.parametrize("path", PUBLIC)
def test_probes_and_documentation_need_no_key(closed, path):
    assert closed.client.get(path).status_code == 200


@pytest.mark.parametrize("route", OF_A_JOB, ids=label)
def test_anothers_job_is_like_no_job(closed, route):
    body, where = batch(2), "batches"
    if "ranking" in route.path:
        body, where = (
            {"models": ["linear"], "data": {"x": [1, 2, 3, 4], "y": [2, 4, 7, 8]}},
            "comparisons",
        )
    if "unknowns" in route.path:
        body = WITH_AN_UNKNOWN
    job = run(closed.client, body, where, headers=closed.ada)
    hidden = problem(call(closed.client, route, job, closed.ben), 404)
    assert hidden == problem(call(closed.client, route, {"id": "0" * 32}, closed.ben), 404)
    assert call(closed.client, route, job, closed.ada).is_success


def test_a_key_lists_its_own_jobs_and_an_operator_all(closed):
    def listed(headers, **query):
        page = closed.client.get("/v1/jobs", params={"limit": 1000, **query}, headers=headers)
        return {job["id"] for job in page.json()["items"]}

    own = run(closed.client, quick_fit(), headers=closed.ben)["id"]
    others = {closed.job["id"], closed.earlier["id"]}
    for query in ({}, {"status": "finished"}):
        assert listed(closed.ben, **query) & {own, *others} == {own}
        assert listed(closed.operator, **query) >= {own, *others}
    assert listed(closed.ben, tag="ada's") == set()
    assert closed.client.get(address(closed.job, "table"), headers=closed.operator).is_success


def test_metrics_count_only_what_the_key_may_see(closed):
    none = 'fitq_jobs_total{kind="batch",status="finished"} 0.0'
    assert none in closed.client.get("/metrics", headers=closed.ben).text
    assert none not in closed.client.get("/metrics", headers=closed.operator).text


def test_an_idempotency_key_is_scoped_to_the_api_key(closed):
    def submit(headers):
        return run(closed.client, quick_fit(), headers=headers | {"Idempotency-Key": "1"})["id"]

    assert submit(closed.ada) == submit(closed.ada) != submit(closed.ben)


def test_a_key_works_under_any_host_and_from_any_site(closed):
    headers = closed.ada | {"Host": "fits.example", "Origin": "https://site.example"}
    accepted(closed.client.post("/v1/fits", json=quick_fit(), headers=headers))


def test_keys_are_neither_logged_nor_stored(closed):
    closed.client.get("/v1/jobs", params={"key": closed.secrets[0]}, headers=closed.ada)
    files = [path for path in closed.installation.folder.rglob("*") if path.is_file()]
    everything = b"".join(path.read_bytes() for path in files)
    assert closed.job["id"] in closed.server.log
    assert not any(key.encode() in everything for key in closed.secrets)


def test_revoking_the_last_key_keeps_it_closed_and_listed_hosts_hold(install):
    installation = install(FITQ_ALLOWED_HOSTS="fits.example")
    client, keys = installation.api().client, installation.store.keys
    assert client.get("/v1/jobs", headers={"Host": "fits.example:443"}).status_code == 200

    key = bearer(keys.create("only"))
    assert client.get("/v1/jobs", headers=key).status_code == 200
    problem(client.get("/v1/jobs", headers=key | {"Host": "other.example"}), 403)

    keys.revoke("only")
    assert "revoked" in problem(client.get("/v1/jobs", headers=key), 401)
    problem(client.get("/v1/jobs"), 401)


def test_signing_out_ends_every_copy_of_the_cookie(closed):
    with httpx.Client(base_url=closed.server.url, trust_env=False) as browser:
        browser.post("/sign-in", data={"key": closed.secrets[0]})
        copy = {"Cookie": f"fitq_session={browser.cookies['fitq_session']}"}
        assert closed.client.get("/v1/jobs", headers=copy).status_code == 200
        browser.post("/sign-out")
    problem(closed.client.get("/v1/jobs", headers=copy), 401)

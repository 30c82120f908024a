"""The OpenAPI document tells the truth, and its browser needs no network."""

import json
import shutil
import subprocess

import pytest
import schemathesis
from playwright.sync_api import expect, sync_playwright

from fitq.service.api import examples
from fitq.service.app import create_app
from fitq.service.settings import Settings
from fitq.service.store import JobKind
from fitq.solver.options import DECLARED
from tests.api.answers import finished, run
from tests.api.test_unknowns import WITH_AN_UNKNOWN
from tests.harness.installation import FITQ

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,unsupported_method"
)


@pytest.fixture(scope="module")
def document(client):
    return client.get("/openapi.json").json()


def operations(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield method.upper(), path, operation


def test_the_document_is_valid_openapi_3_1(document):
    assert document["openapi"].startswith("3.1")
    schemathesis.openapi.from_dict(document).validate()


def test_options_are_described_with_their_ranges(document):
    options = document["components"]["schemas"]["Options"]["properties"]
    assert options.keys() == DECLARED.keys()
    assert [options["confidence"][f"exclusive{end}"] for end in ("Minimum", "Maximum")] == [0, 1]
    assert (options["gtol"]["minimum"], "poisson" in options["noise"]["enum"]) == (0, True)


def test_every_route_is_described_with_examples(document, tmp_path):
    rules = create_app(Settings(data_dir=tmp_path)).url_map.iter_rules()
    served = {rule.endpoint for rule in rules if "." not in rule.endpoint}
    assert {operation["operationId"] for *_, operation in operations(document)} == served
    for _, path, operation in operations(document):
        for part in [operation.get("requestBody", {}), *operation["responses"].values()]:
            assert all(body["example"] for body in part.get("content", {}).values()), path


@pytest.mark.parametrize("route", ["fits", "batches", "comparisons"])
def test_every_example_of_an_upload_runs(client, document, route):
    forms = document["paths"][f"/v1/{route}"]["post"]["requestBody"]["content"]
    upload = forms["multipart/form-data"]["example"]
    parts = {"file": upload["file"].encode(), "spec": json.dumps(upload["spec"]).encode()}
    assert finished(client.post(f"/v1/{route}?wait=60", files=parts))["verdict"] == "good"
    assert run(client, forms["application/json"]["example"], route)["verdict"] == "good"


def test_every_answer_has_the_fields_that_are_described(client, document):
    """Stricter than the document, which leaves room for fields that a later release adds."""
    closed = json.loads(json.dumps(document))
    for schema in closed["components"]["schemas"].values():
        schema["additionalProperties"] = False
    described = schemathesis.openapi.from_dict(closed)
    routes = {JobKind.FIT: "fits", JobKind.BATCH: "batches", JobKind.COMPARISON: "comparisons"}
    jobs = [run(client, examples.REQUESTS[kind], route) for kind, route in routes.items()]
    jobs.append(run(client, WITH_AN_UNKNOWN, "batches"))
    for method, path, operation in operations(document):
        body = operation.get("requestBody", {"content": {}})["content"].get("application/json")
        takes_member = any(each["name"] == "member" for each in operation["parameters"])
        statuses = set()
        for job in jobs if method != "DELETE" else ():
            query = {"member": 0} if takes_member and "{member}" not in path else {}
            response = client.request(
                method,
                path.format(id=job["id"], member=0, name="kinetics"),
                params=query,
                json=body and body["example"],
            )
            described[path][method].validate_response(response)
            statuses.add(response.status_code)
        assert method == "DELETE" or statuses & {200, 202}, path


def test_generated_requests_meet_no_fault(install, tmp_path):
    server = install(FITQ_MAX_TIME_LIMIT=1).serve()
    job = run(server.client, examples.REQUESTS[JobKind.COMPARISON], "comparisons")
    # With the id of a real job, the requests get past the 404 to the routes themselves.
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.id" = "{job["id"]}"\n')
    command = [
        *(FITQ.with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
        *("--checks", CHECKS, "--phases", "fuzzing", "--exclude-method", "DELETE"),
        *("--seed", "1", "--max-examples", "10", "--generation-database", "none", "--no-shrink"),
        *("--suppress-health-check", "all"),
    ]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout[-8000:] + outcome.stderr
    assert '"level":"error"' not in server.log


def test_the_browser_runs_an_example_without_the_network(server):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not installed (on Debian: apt install chromium)")
    requested, errors = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(f"{server.url}/docs")
        page.get_by_text("Fit a model to data").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text("finished", timeout=60_000)
    assert errors == []
    assert all(url.startswith((server.url, "data:", "blob:")) for url in requested)

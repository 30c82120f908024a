"""Protocols: their versions, owners and limits, and the jobs that start from them."""

import io
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import fitq
from fitq.protocols import Protocol, laid_over
from fitq.service.api.backend import backend_of
from fitq.service.app import create_app
from fitq.service.cli import main
from fitq.solver.limits import Limits
from fitq.solver.problem.preview import check_without_data
from fitq.solver.request import Request

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA = {
    "t": [0, 1, 2, 3, 4, 5],
    "signal": [5.1, 3.0, 1.9, 1.1, 0.7, 0.4],
    "ref": [1, 2, 1, 3, 2, 1],
}
FILE = "t,signal,ref\n" + "".join("{},{},{}\n".format(*r) for r in zip(*DATA.values(), strict=True))
DECAY = {
    "model": "a*exp(-k*x)",
    "columns": {"x": "t", "y": "signal"},
    "parameters": {"k": {"initial": 1.0, "min": 0.0}},
    "derived": {"tau": "1/k"},
    "options": {"loss": "huber", "confidence": 0.9},
    "file": {"decimal": "point"},
    "tags": ["weekly"],
}


@pytest.fixture(scope="module")
def keys(install_for_module, backend):
    """A test client for each of three keys, on a service with no workers."""
    site = install_for_module(backend, FITQ_MAX_PROTOCOLS=8)
    made = {name: site.store.keys.create(name, name == "boss") for name in ("ann", "bob", "boss")}
    app = create_app(site.settings)
    clients = {name: app.test_client() for name in made}
    for name, client in clients.items():
        client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {made[name]}"
    yield SimpleNamespace(**clients)
    backend_of(app).close()


def put(client, name, body):
    answer = client.put(f"/v1/protocols/{name}", json=body)
    return answer.status_code, answer.json.get("version")


def submit(client, protocol, headers=None, **fields):
    return client.post(
        "/v1/fits", json={"protocol": protocol, "data": DATA, **fields}, headers=headers
    )


def request_of(client, job):
    return client.get(f"/v1/jobs/{job['id']}/request").json


def test_each_change_is_a_version_and_no_number_is_used_twice(keys):
    ann, changed = keys.ann, DECAY | {"model": "a*exp(-k*x) + c"}
    assert [put(ann, "v", body) for body in (DECAY, DECAY, changed)] == [
        (201, 1),
        (200, 1),
        (200, 2),
    ]
    first = ann.get("/v1/protocols/v?version=1").json
    assert (first["request"], first["kind"], first["shared"]) == (DECAY, "fit", False)
    assert put(ann, "v", first) == (200, 3)
    assert "latest is 3" in ann.get("/v1/protocols/v?version=4").json["detail"]
    assert ann.delete("/v1/protocols/v").status_code == 204
    assert [ann.get(f"/v1/protocols/v{q}").status_code for q in ("", "?version=3")] == [404, 404]
    assert put(ann, "v", DECAY) == (201, 4)
    assert ann.get("/v1/protocols/v?version=3").status_code == 404


def test_fields_overrule_a_protocol_and_the_job_outlives_it(keys):
    ann, once = keys.ann, {"Idempotency-Key": "monday"}
    put(ann, "weekly", DECAY)
    beside = {"parameters": {"k": 2}, "options": {"loss": None}, "derived": {"half": "0.7/k"}}
    job = submit(ann, "weekly", once, **beside).json
    sent = request_of(ann, job)
    assert (job["protocol"], job["tags"]) == ({"name": "weekly", "version": 1}, ["weekly"])
    assert (sent["parameters"], sent["options"]) == (
        {"k": {"initial": 2, "min": 0}},
        {"confidence": 0.9},
    )
    assert list(sent["derived"]) == ["tau", "half"]

    put(ann, "weekly", DECAY | {"model": "a*exp(-k*x) + c"})
    assert submit(ann, "weekly", once, **beside).json["id"] == job["id"]
    parts = {"file": (io.BytesIO(FILE.encode()), "f"), "spec": '{"protocol": "weekly"}'}
    answers = [
        ann.post("/v1/fits?protocol=weekly@1&y=ref", data=FILE, content_type="text/csv"),
        ann.post("/v1/fits", data=parts),
        ann.post("/v1/batches?protocol=weekly", json={"data": DATA}),
    ]
    assert [each.json["protocol"]["version"] for each in answers] == [1, 2, 2]
    assert request_of(ann, answers[0].json)["columns"] == {"x": "t", "y": "ref"}

    ann.delete("/v1/protocols/weekly")
    assert submit(ann, "weekly").json["errors"][0]["field"] == "protocol"
    assert submit(ann, "weekly", once, **beside).json["id"] == job["id"]
    assert submit(ann, "weekly", once, model="linear").status_code == 422
    again = ann.post(f"/v1/jobs/{job['id']}/retry").json
    assert (again["protocol"], request_of(ann, again)) == (job["protocol"], sent)

    def count(**query):
        return len(ann.get("/v1/jobs", query_string={"protocol": "weekly"} | query).json["items"])

    today, day = datetime.fromisoformat(again["created_at"]).astimezone(UTC).date(), timedelta(1)
    assert [count(), count(protocol="weekly@2"), count(protocol="other"), count(tag="weekly")] == [
        5,
        2,
        0,
        5,
    ]
    assert [
        count(since=today - day, until=today),
        count(since=today + day),
        count(until=today - 2 * day),
    ] == [5, 0, 0]
    assert count(until=answers[0].json["created_at"][:19] + "-01:00") == 5
    assert ann.get("/v1/jobs?since=monday").status_code == 422


def test_a_key_sees_only_its_own_protocols_and_what_an_operator_shares(keys):
    put(keys.ann, "private", DECAY)
    for other in (keys.bob, keys.boss):
        assert "private" not in other.get("/v1/protocols").text + other.get("/protocols").text
        assert "private" not in other.get("/v1/protocols/privat").text
        assert other.get("/v1/protocols/private?version=1").status_code == 404
        assert other.delete("/v1/protocols/private").status_code == 404
        assert submit(other, "private").status_code == 422
    assert put(keys.ann, "house", DECAY | {"shared": True})[0] == 403
    put(keys.boss, "house", {"model": "linear"})
    put(keys.boss, "house", DECAY | {"shared": True})
    assert put(keys.boss, "house", DECAY | {"tags": []}) == (200, 3)
    assert [submit(keys.ann, f"house@{n}").status_code for n in (1, 2, 3)] == [422, 202, 202]
    assert keys.ann.delete("/v1/protocols/house").status_code == 403
    assert put(keys.ann, "house", {"model": "gaussian"}) == (201, 1)
    assert [k.get("/v1/protocols/house").json["version"] for k in (keys.ann, keys.bob)] == [1, 3]
    put(keys.boss, "house", DECAY | {"shared": False})
    assert keys.bob.get("/v1/protocols/house?version=2").status_code == 404


def test_protocols_are_limited_in_size_and_number(keys):
    bob = keys.bob
    assert put(bob, "big", DECAY | {"columns": {"y": [f"well {n}" for n in range(9000)]}})[0] == 413
    assert [put(bob, f"p{n}", DECAY)[0] for n in range(9)] == [201] * 8 + [422]
    assert put(bob, "p0", {"model": "linear"}) == (200, 2)
    bob.delete("/v1/protocols/p1")
    assert [put(bob, name, DECAY)[0] for name in ("p8", "p1")] == [201, 422]


def test_a_protocol_is_checked_when_it_is_saved(keys):
    faults = {
        "data": {"data": DATA},
        "model": {"model": "a*exp(-k*x"},
        "models.0": {"model": None, "models": ["gausian"]},
        "models.1": {"model": None, "models": ["a*exp(-k*x)", "a*foo(x)"]},
        "parameters.kk": {"parameters": {"kk": 1}},
        "parameters.a.expression": {"parameters": {"a": {"expression": "2*"}}},
        "derived.tau": {"derived": {"tau": "1/"}},
        "select.where": {"select": {"where": "x >"}},
        "options.loss": {"options": {"loss": "hubr"}},
        "file.decimal": {"file": {"decimal": "dot dot"}},
        "webhook": {"webhook": "http://127.0.0.1:1/"},
    }
    for field, change in faults.items():
        answer = keys.ann.put("/v1/protocols/bad", json=DECAY | change)
        assert (answer.status_code, answer.json["errors"][0]["field"]) == (422, field)
    assert [put(keys.ann, name, body)[0] for name, body in (("a@1", DECAY), ("a", {}))] == [422] * 2
    put(keys.ann, "plate", DECAY | {"kind": "batch"})
    assert "as a batch" in submit(keys.ann, "plate").json["detail"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_no_example_is_refused_for_want_of_its_data(path):
    body = json.loads(path.read_text())
    parts = {name: body[name] for name in body.keys() & Request.declarations().keys()}
    assert check_without_data(Request.from_dict(parts, Limits())) is None


@pytest.mark.parametrize(
    ("base", "over", "merged"),
    [
        ({"model": {"name": "gaussians", "terms": 2}}, {"model": {"expression": "a*x"}}, None),
        (
            {"model": "gaussians"},
            {"model": {"terms": 3}},
            {"model": {"name": "gaussians", "terms": 3}},
        ),
        ({"model": "linear"}, {"models": ["linear"]}, None),
        ({"columns": {"sigma": "s"}}, {"columns": {"weight": "w"}}, None),
        ({"columns": {"y": {"a": ["a1"]}}}, {"columns": {"y": {"b": ["b1"]}}}, None),
        ({"parameters": {"k": 1}}, {"parameters": {"k": {"expression": "2*a"}}}, None),
        (
            {"parameters": {"k": 1}},
            {"parameters": {"k": {"min": 0}}},
            {"parameters": {"k": {"initial": 1, "min": 0}}},
        ),
    ],
)
def test_a_field_replaces_what_it_contradicts(base, over, merged):
    assert laid_over(base, over) == (merged or over)
    restated = Protocol(base).restating(merged or over) | {"protocol": None}
    assert laid_over(base, restated) == (merged or over)


def test_the_library_the_client_and_the_command_agree(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("week.csv").write_text(FILE)
    Path("decay.json").write_text(json.dumps(DECAY))
    expected = fitq.fit(DECAY["model"], DATA, x="t", y="signal").values["k"]
    assert fitq.fit(None, DATA, protocol="decay.json").values["k"] != pytest.approx(expected)

    def command(*flags):
        ran = CliRunner().invoke(main, ["fit", "week.csv", "--json", *flags])
        assert ran.exit_code == 0, ran.output
        return json.loads(ran.stdout)["parameters"]["k"]["value"]

    with fitq.Client(server.url) as client:
        client.save_protocol("decay", DECAY)
        # The default loss is left out of a stored request, and must overrule the protocol's still.
        remote, plain = ("--server", server.url), ("--loss", "linear")
        found = [
            fitq.fit(None, DATA["t"], DATA["signal"], protocol=DECAY, loss="linear").values["k"],
            client.fit(None, DATA, protocol="decay", loss="linear").values["k"],
            command("--protocol", "decay.json", *plain, "--save-protocol", "plain.json"),
            command("--protocol", "plain.json"),
            command("--protocol", "decay@1", *plain, *remote, "--save-protocol", "decay"),
            command("--protocol", "decay", *remote),
        ]
        assert found == pytest.approx([expected] * 6)
        versions = [job.fields["protocol"]["version"] for job in client.jobs(protocol="decay")]
        assert (versions, client.protocol("decay", 1)["request"]) == ([2, 1, 1], DECAY)
        client.delete_protocol("decay")
        assert "decay" not in [each["name"] for each in client.protocols()]
    assert (
        CliRunner().invoke(main, ["fit", "week.csv", "--protocol", "decay", *remote]).exit_code == 2
    )


def test_the_protocol_of_a_stack_suits_one_of_another_size(client):
    def stack(rows):
        file = io.BytesIO()
        np.savez(file, x=DATA["t"], y=np.multiply.outer(DATA["signal"], np.ones((rows, 3))))
        return file.getvalue()

    spec = json.dumps({"model": DECAY["model"], "stack": {"axis": 0}}).encode()
    job = client.post("/v1/batches?wait=60", files={"file": stack(2), "spec": spec}).json()
    assert client.post(f"/jobs/{job['id']}/protocol", data={"protocol": "maps"}).status_code == 303
    again = client.post("/v1/batches?wait=60&protocol=maps", content=stack(4)).json()
    assert again["result"]["count"] == 12

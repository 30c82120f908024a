"""Arrays over HTTP: .npz both ways, stacks through the client, and compressed answers."""

import csv
import io
import json
import zipfile

import numpy as np
import pytest
from click.testing import CliRunner

import fitq
from fitq.service.cli import main
from tests.api.answers import finished

X = np.linspace(0.1, 5, 16)
DECAY = "a*exp(-k*x)"
RATES = np.linspace(0.5, 1.5, 42).reshape(6, 7)
INSIDE = RATES < 1.3


def noisy(values, size=1e-2):
    return values + np.random.default_rng(0).normal(0, size, np.shape(values))


STACK = noisy(2 * np.exp(-RATES[..., None] * X))


def npz(save=np.savez, **arrays):
    file = io.BytesIO()
    save(file, **arrays)
    return file.getvalue()


def upload(client, content, route="batches", **spec):
    parts = {"file": ("data.npz", content), "spec": (None, json.dumps({"model": DECAY, **spec}))}
    return client.post(f"/v1/{route}?wait=60", files=parts)


def arrays_of(client, job):
    return np.load(io.BytesIO(client.get(f"/v1/jobs/{job['id']}/table.npz").content))


def test_the_table_has_an_array_for_each_column(client):
    job = finished(upload(client, npz(np.savez_compressed, x=X, y=STACK[0])))
    rows = list(csv.DictReader(io.StringIO(client.get(f"/v1/jobs/{job['id']}/table.csv").text)))
    arrays = arrays_of(client, job)

    assert list(arrays) == list(rows[0])
    assert arrays["k_stderr"].tolist() == [float(row["k_stderr"]) for row in rows]
    assert arrays["verdict"].tolist() == [row["verdict"] for row in rows]


def test_an_uploaded_stack_gives_maps_and_can_be_fitted_again(client):
    stack = np.moveaxis(STACK, -1, 0).astype(np.float32)
    content = npz(x=X, y=stack, mask=INSIDE, k=RATES)
    job = finished(upload(client, content, stack={"axis": 0}))
    again = client.post(
        "/v1/batches?wait=60", json=client.get(f"/v1/jobs/{job['id']}/request").json()
    )
    local = fitq.fit_batch(DECAY, X, stack, axis=0, mask=INSIDE, constants={"k": RATES})

    for each in (
        job,
        finished(again),
        finished(client.post(f"/v1/jobs/{job['id']}/retry?wait=60")),
    ):
        np.testing.assert_array_equal(arrays_of(client, each)["a"], local.values["a"])
    for route in ("plot.svg", "report.pdf", "report.xlsx", "members/3"):
        assert client.get(f"/v1/jobs/{job['id']}/{route}").status_code == 200


def with_header(shape):
    member, file = io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("y.npy", member.getvalue())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (npz(x=X, y=np.array([{}, None])), 422, "never unpickled"),
        (npz(x=X, y=STACK)[:-40], 422, "not a whole .npz"),
        (npz(x=X, y=STACK, sigma=0.1), 422, "has no rows"),
        (with_header((10**6, 10**6)), 422, "not a whole .npz"),
        (npz(np.savez_compressed, y=np.zeros(11_000_000, np.uint8)), 413, "10,000,000"),
    ],
    ids=["objects", "cut", "scalar", "false header", "too many values"],
)
def test_a_file_that_cannot_be_read_is_refused(client, content, status, words):
    answer = upload(client, content)
    assert (answer.status_code, words in answer.text) == (status, True)


def test_the_size_is_checked_before_the_file_is_unpacked():
    with pytest.raises(fitq.InputError, match="Unpacked"):
        fitq.read_table(npz(np.savez_compressed, y=np.zeros(10**5)), max_bytes=10**4)


@pytest.mark.parametrize("start", [None, {"a": 1, "c": 2.5, "w": 1}])
def test_a_batch_of_several_parts_has_the_same_bits_as_in_the_library(server, start):
    model, centres = "a*exp(-((x - c)/w)^2)", np.linspace(1, 4, 6000)
    curves = noisy(np.exp(-(((X - centres[:, None]) / 0.7) ** 2)), 0.03)
    curves[::97, 3] = np.nan
    with fitq.Client(server.url) as client:
        remote = client.fit_batch(model, X, curves, parameters=start)
    local = fitq.fit_batch(model, X, curves, parameters=start)

    np.testing.assert_equal(dict(remote.table()), dict(local.table()))


def test_the_client_parts_a_stack_that_is_over_the_limits(install):
    server = install(FITQ_MAX_CURVES=10, FITQ_MAX_BODY_BYTES=4000).serve()
    given = {"mask": INSIDE, "constants": {"k": RATES}, "parameters": {"a": 1 + RATES}}
    with fitq.Client(server.url) as client:
        remote = client.fit_batch(DECAY, X, STACK, idempotency_key="run", **given)
        assert len(list(client.jobs())) == 4
        assert remote[4, 2].values["a"] == remote.values["a"][4, 2]
        assert remote[4, 2].history[0]["parameters"]["a"] == 1 + RATES[4, 2]
    local = fitq.fit_batch(DECAY, X, STACK, **given)

    assert remote.labels == local.labels
    np.testing.assert_allclose(remote.fitted, local.fitted, rtol=1e-9)


@pytest.mark.parametrize("route", ["table", "table.csv", "request"])
def test_a_large_answer_is_compressed_on_request(client, route):
    path = f"/v1/jobs/{finished(upload(client, npz(x=X, y=STACK)))['id']}/{route}"
    packed, plain = (client.get(path, headers={"Accept-Encoding": e}) for e in ("gzip", "gzip;q=0"))

    assert packed.headers["Content-Encoding"] == "gzip"
    assert "Content-Encoding" not in plain.headers
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < 0.6 * len(plain.content)


def test_files_are_described_and_given_as_bytes(client):
    paths, job = (
        client.get("/openapi.json").json()["paths"],
        finished(upload(client, npz(x=X, y=STACK))),
    )
    for route in ("report.pdf", "report.xlsx", "table.npz", "plot.svg"):
        content = paths[f"/v1/jobs/{{id}}/{route}"]["get"]["responses"]["200"]["content"]
        assert content["application/octet-stream"]["schema"]["format"] == "binary"
    answer = client.get(
        f"/v1/jobs/{job['id']}/plot.svg", headers={"Accept": "application/octet-stream"}
    )
    assert answer.headers["Content-Type"] == "application/octet-stream"


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_writes_the_maps_of_a_stack(server, tmp_path, remote):
    stack, maps = tmp_path / "stack.npz", tmp_path / "maps.npz"
    np.savez(stack, x=X, y=np.moveaxis(STACK, -1, 0), inside=INSIDE, k=RATES, a0=1 + RATES)
    flags = f"--axis 0 --mask inside --constant k --start-map a=a0 -o {maps}".split()
    flags += ["--server", server.url] * remote
    done = CliRunner().invoke(main, ["batch", str(stack), "-m", DECAY, *flags])

    assert done.exit_code == 0, done.output
    np.testing.assert_allclose(np.load(maps)["a"], np.where(INSIDE, 2, np.nan), atol=0.05)

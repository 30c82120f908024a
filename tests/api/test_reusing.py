"""A stored job as the start of another: `data_from`, and a retry."""

import pytest

import fitq
from tests.api.answers import accepted, address, faults, finished, read, run, values
from tests.harness.requests import batch, quick_fit


def test_an_upload_is_fitted_many_ways_and_may_then_be_deleted(either):
    file = "t,signal,lane\n" + "".join(f"{t},{3 * t + t % 3},{'ab'[t % 2]}\n" for t in range(12))
    query = {"model": "a*t", "y": "signal", "wait": 60}
    source = finished(either.post("/v1/fits", params=query, content=file))
    reuse = {"data_from": source["id"], "columns": {"y": "signal"}}
    line = run(either, reuse | {"model": "a + b*t"})
    lanes = run(
        either, reuse | {"model": "a*t", "columns": {"y": "signal", "group": "lane"}}, "batches"
    )
    ranked = run(either, reuse | {"models": ["a*t", "a + b*t"]}, "comparisons")
    data = read(either, source, "request")["data"]
    either.delete(address(source))

    assert values(line["result"])["b"] == pytest.approx(3, abs=0.1)
    assert read(either, lanes, "table")["labels"] == ["a", "b"]
    assert [read(either, job, "request")["data"] for job in (line, lanes, ranked)] == [data] * 3
    assert "deleted" in faults(either.post("/v1/fits", json=reuse | {"model": "a*t"}))["data_from"]


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("7", "07"), (2**60, 2**60 + 1)])
def test_labels_that_are_one_number_stay_apart_through_data_from(client, labels):
    rows = [(x, slope * x + x % 2 / 99, labels[slope - 1]) for slope in (1, 2) for x in range(6)]
    if isinstance(labels[0], str):
        file = "x,y,lane\n" + "".join(f"{x},{y},{lane}\n" for x, y, lane in rows)
        job = finished(client.post("/v1/fits?model=a*x&wait=60", content=file))
    else:
        data = dict(zip(("x", "y", "lane"), zip(*rows, strict=True), strict=True))
        job = run(client, {"model": "a*x", "data": data})
    job = run(client, {"model": "a*x + b/lane", "data_from": job["id"]})
    job = finished(client.post(address(job, "retry?wait=60")))
    body = {"model": "a*x", "data_from": job["id"], "columns": {"group": "lane"}}
    table = read(client, run(client, body, "batches"), "table")
    assert table["labels"] == list(map(str, labels))
    assert table["values"]["a"] == pytest.approx([1, 2], abs=0.01)


def test_such_labels_stay_apart_in_a_table_of_the_library():
    rows = "".join(f"{x},{x * len(lane)},{lane}\n" for lane in ("1.1", "1.10") for x in (1, 2, 3))
    table = fitq.read_table(f"x,y,lane\n{rows}".encode())
    curves = fitq.fit_batch("a*x", table, columns={"group": "lane"})
    assert (curves.labels, curves.values["a"]) == (["1.1", "1.10"], pytest.approx([3, 4]))


def test_data_from_needs_a_job_with_data_and_no_other_data(client):
    equations = run(client, {"model": {"residuals": ["u = 1"]}})
    for body, words in (
        (quick_fit(data_from=run(client, quick_fit())["id"]), "not both"),
        ({"model": "a*x", "data_from": equations["id"]}, "no data"),
    ):
        assert words in faults(client.post("/v1/fits", json=body))["data_from"]


def test_only_a_keys_own_data_can_be_reused(install):
    installation = install()
    client, keys = installation.api().client, installation.store.keys
    ann, bob, operator = (
        {"Authorization": f"Bearer {keys.create(name, name == 'operator')}"}
        for name in ("ann", "bob", "operator")
    )
    source = accepted(client.post("/v1/batches", json=batch(2), headers=ann))["id"]

    def reuse(job_id, key):
        return client.post("/v1/batches", json={"model": "a*x", "data_from": job_id}, headers=key)

    accepted(reuse(source, ann))
    assert faults(reuse(source, bob)) == faults(reuse(source, operator)) == faults(reuse("0", bob))


def test_a_retry_says_that_it_ignored_a_body(client):
    job = run(client, quick_fit())
    retry = address(job, "retry?wait=60")
    for content in (b'{"model": "c*x"}', iter([b"{}"])):
        again = finished(client.post(retry, content=content))
        assert values(again["result"]) == values(job["result"])
        assert "body was ignored" in again["notes"][0]
    assert "notes" not in finished(client.post(retry))

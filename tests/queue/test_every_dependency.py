"""One short session that uses every library. `.ci/lowest` runs it on their lowest versions."""

from pathlib import Path

import pytest

from tests.api.answers import address, finished, read, run
from tests.harness import wait_until
from tests.harness.receiver import Receiver
from tests.harness.requests import batch, quick_fit

WORKBOOK = Path(__file__).parents[1] / "data" / "files" / "workbook.xlsx"


@pytest.mark.slow
def test_a_session_from_upload_to_report(install, backend):
    # With no spare process, only a message through the broker can start a job.
    site = install(backend, FITQ_WEBHOOK_HOSTS="127.0.0.1", FITQ_SPARE_WORKERS=0)
    server = site.serve()
    client = server.client
    with Receiver() as receiver:
        fit = run(client, quick_fit(tags=["t"], webhook=receiver.url))
        wait_until(lambda: receiver.posts_of(fit["id"]), "the webhook")
    assert fit["verdict"] == "good"
    curves = run(client, batch(3000), "batches")
    assert len(read(client, curves, "table")["labels"]) == 3000
    query = {"model": "linear", "wait": 60}
    finished(client.post("/v1/fits", params=query, content=WORKBOOK.read_bytes()))
    assert len(server.get("/v1/events", include="result")["items"]) == 3
    for path in (
        *(address(fit, part) for part in ("plot.svg", "report.pdf", "report.xlsx")),
        *("/", f"/jobs/{fit['id']}", "/metrics", "/openapi.json", "/v1/jobs?tag=t&verdict=good"),
    ):
        assert client.get(path).status_code == 200, path
    assert client.delete(address(curves)).status_code == 204
    assert server.stop() == 0
    assert [event for event in server.events() if event["level"] != "info"] == []

"""Every release opens what the earlier ones stored, and says the same about it."""

import gzip
import json
from pathlib import Path

import pytest
from alembic import command, config
from sqlalchemy import MetaData, NullPool, create_engine

from fitq import migrations
from fitq.service.store import Store
from tests.harness.requests import quick_fit
from tests.queue.stored_sample import FOLDER, KEY, ONCE, ask, decoded, estimates


def restore(site, sample):
    """Make the tables as that release had them, and fill them."""
    site.settings.data_dir.mkdir()
    engine = create_engine(Store(site.settings).database.engine.url, poolclass=NullPool)
    with engine.begin() as connection:
        alembic = config.Config(attributes={"connection": connection})
        alembic.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(alembic, sample["revision"])
        then = MetaData()
        then.reflect(connection)
        for name, rows in sample["rows"].items():
            connection.execute(then.tables[name].delete())
            for row in rows:
                connection.execute(then.tables[name].insert(), decoded(row))
        if site.postgres:
            connection.exec_driver_sql("SELECT setval('jobs_seq_seq', max(seq)) FROM jobs")


def assert_holds(then, now, where):
    """A later release may add fields, reword messages, and round anew what it computes."""
    if isinstance(then, dict):
        for name in then.keys() - {"message"}:
            assert_holds(then[name], now[name], f"{where}.{name}")
    elif isinstance(then, list):
        for pair in zip(then, now, strict=True):
            assert_holds(*pair, where)
    elif isinstance(then, float):
        # A band is a sum that nearly cancels where parameters are correlated.
        is_band = "/predict" in where and where.endswith(("lower", "upper", "stderr"))
        assert now == pytest.approx(then, rel=1e-6 if is_band else 1e-9, abs=1e-12), where
    else:
        assert now == then, where


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.name)
def test_a_stored_sample_is_read_and_its_queued_jobs_run(site, file):
    content = file.read_bytes()
    sample = json.loads(gzip.decompress(content) if file.suffix == ".gz" else content)
    restore(site, sample)
    server = site.serve()
    server.client.headers["Authorization"] = f"Bearer {KEY}"
    for path, answer in sample["answers"].items():
        assert_holds(answer, ask(server, path), path)
    assert server.client.post("/v1/fits", **ONCE).json()["id"] in sample["queued"]
    for job_id in [*sample["queued"], server.submit(quick_fit())]:
        assert server.ended(job_id)["status"] == "finished"
    for job_id, then in sample.get("outcomes", {}).items():
        again = server.client.post(f"/v1/jobs/{job_id}/retry").json()["id"]
        for now in (estimates(server, job_id), estimates(server, again)):
            assert now == pytest.approx(then, rel=1e-5)
    told = [event["data"]["id"] for event in server.get("/v1/events", limit=1000)["items"]]
    assert sorted(told) == sorted(job["id"] for job in server.get("/v1/jobs", limit=1000)["items"])
    assert [job["name"] for job in server.get("/v1/jobs", tag="a")["items"]] == ["Größe"]

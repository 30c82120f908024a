"""Every release opens what the earlier ones stored, and says the same about it."""

import csv
import gzip
import json
import zlib
from functools import cache
from pathlib import Path

import kombu
import numpy as np
import pytest
from alembic import command, config
from sqlalchemy import Boolean, MetaData, NullPool, create_engine

import fitq
from fitq import migrations
from fitq.service.broker.publisher import broker_address
from fitq.service.store import ANYONE, Store
from fitq.service.store.codec import pack_arrays
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from tests.queue.stored_sample import FOLDER, KEY, ask, decoded, estimates, post

RELEASES = ("b1f45cd", "b9ee6c3")
# No request can now say what these did: the first ends `at_bound`, and the others are refused.
UNSAYABLE = {
    "0001": {"beyond a bound", "log dose"},
    "0002": {"beyond a bound", "log dose", "sigma_x"},
}
# Texts that are rewritten so as to keep their meaning.
REWORDED = {f"{name}/request.model" for name in ("Prism", "Excel", "sinc", "pump")}


@cache
def sample_of(release):
    return json.loads(gzip.decompress((FOLDER / f"{release}.json.gz").read_bytes()))


def restore(site, revision, rows):
    """Make the tables as that release had them, and fill them."""
    site.settings.data_dir.mkdir()
    engine = create_engine(Store(site.settings).database.engine.url, poolclass=NullPool)
    with engine.begin() as connection:
        alembic = config.Config(attributes={"connection": connection})
        alembic.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(alembic, revision)
        then = MetaData()
        then.reflect(connection)
        for table in (table for table in then.sorted_tables if rows.get(table.name)):
            connection.execute(table.delete())
            flags = [column.name for column in table.c if isinstance(column.type, Boolean)]
            own = [decoded(row) | {n: bool(row[n]) for n in flags} for row in rows[table.name]]
            connection.execute(table.insert(), own)
            if site.postgres and "seq" in table.c:
                renumber = f"SELECT setval('{table}_seq_seq', max(seq)) FROM {table}"
                connection.exec_driver_sql(renumber)


@pytest.fixture(scope="module", params=RELEASES)
def upgraded(request, install_for_module, backend):
    """A server that has started on a release's database and messages, and that release's jobs."""
    site, sample = install_for_module(backend), sample_of(request.param)
    restore(site, sample["revision"], sample["rows"])
    with kombu.Connection(**broker_address(site.settings, 5)) as connection:
        for message in sample["messages"]:
            connection.default_channel._put(message["queue"], json.loads(message["body"]))
    server = site.serve()
    server.client.headers["Authorization"] = f"Bearer {KEY}"
    yield server, sample
    server.kill()


def changes(then, now, where):
    """A later release may add fields, reword messages, and round anew what it computes."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name in then.keys() - {"message", "notes", "reasons", "version"}:
            if f"{where}.{name}" not in REWORDED:
                yield from changes(then[name], now.get(name, "absent"), f"{where}.{name}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for pair in zip(then, now, strict=True):
            yield from changes(*pair, where)
    else:
        # A band is a sum that nearly cancels where parameters are correlated.
        is_band = ("/predict" in where or "/invert" in where) and where.endswith(("lower", "upper"))
        tolerance = {"rel": 1e-6 if is_band else 1e-9, "abs": 1e-12}
        if now != (pytest.approx(then, **tolerance) if isinstance(then, float) else then):
            yield where, f"{then} became {now}"[:300]


def numbers_in(text):
    """The columns of a CSV file that hold numbers, by their names."""
    columns = {}
    for name, *cells in zip(*csv.reader(text.removeprefix("\ufeff").splitlines()), strict=True):
        if not any(cell[:1].isalpha() for cell in cells):
            columns[name] = [float(cell) if cell else None for cell in cells]
    return columns


def test_finished_jobs_give_the_answers_that_they_gave(upgraded):
    (server, sample), changed = upgraded, {}
    for name, job in sample["jobs"].items():
        for reading, then in job.get("answers", {}).items():
            now = ask(server, job["id"], reading)
            if now and ".csv" in reading:
                then, now = numbers_in(then), numbers_in(now)
            changed.update(changes(then, now, f"{name}{reading}"))
    assert not changed, json.dumps(changed, indent=1)
    assert [job["name"] for job in server.get("/v1/jobs", tag="a")["items"]] == ["Größe"]


def test_old_jobs_have_pages_and_reports(upgraded):
    server, sample = upgraded
    server.client.post("/sign-in", data={"key": KEY})
    for name in ("robust", "troubled", "nested"):
        job_id = sample["jobs"][name]["id"]
        for path in (f"/jobs/{job_id}", f"/v1/jobs/{job_id}/report.xlsx"):
            assert server.client.get(path).status_code == 200, (name, path)


def assert_same_estimates(now, then, name):
    assert list(now) == list(then), name
    now, then = (np.array(list(each.values()), float) for each in (now, then))
    if name.startswith("controls"):  # A new job's errors include those of its controls.
        now, then = now[:, 0], then[:, 0]
    assert now == pytest.approx(then, rel=1e-4, nan_ok=True), name


def test_queued_and_interrupted_jobs_run_as_they_would_have(upgraded):
    server, sample = upgraded
    queued = {name: job for name, job in sample["jobs"].items() if name.startswith("queued")}
    assert len(queued) >= 6
    for name, job in queued.items():
        assert_same_estimates(estimates(server, job["id"]), job["estimates"], name)
    assert server.ended(sample["interrupted"])["status"] == "finished"
    told = {event["data"]["id"] for event in server.get("/v1/events", limit=1000)["items"]}
    assert told >= {job["id"] for job in sample["jobs"].values()}


def test_a_repeat_with_its_idempotency_key_finds_the_job(upgraded):
    server, sample = upgraded
    for name, job in sample["jobs"].items():
        assert post(server, name, job["post"]).json().get("id") == job["id"], name
    assert "a different request" in post(server, "e", sample["jobs"]["pi"]["post"]).text


def test_a_request_that_is_posted_again_means_what_it_meant(upgraded):
    server, sample = upgraded
    again, skipped = {}, {"undetermined", "whole catalogue", *UNSAYABLE[sample["revision"]]}
    for name, job in sample["jobs"].items():
        if "answers" in job and name not in skipped:
            body, route = ask(server, job["id"], "/request"), job["post"]["url"].partition("?")[0]
            answer = server.client.post(route, json=body)
            assert answer.is_success, (name, answer.text)
            again[name] = answer.json()["id"]
    again["e"] = server.client.post(f"/v1/jobs/{sample['jobs']['e']['id']}/retry").json()["id"]
    for name, job_id in again.items():
        assert_same_estimates(estimates(server, job_id), sample["jobs"][name]["estimates"], name)


@pytest.mark.parametrize("name", sample_of("b9ee6c3")["saved"])
def test_a_saved_result_opens_with_its_numbers(name):
    sample = sample_of("b9ee6c3")
    then = json.loads(sample["saved"][name])
    result = fitq.load(sample["saved"][name])
    assert str(result)
    now = json.loads(fitq.load(result.to_json()).to_json())
    for part in then.keys() - {"format", "resolved"}:
        assert not dict(changes(then[part], now[part], f"{name}/{part}"))
    answers = sample["jobs"].get(name, {}).get("answers", {})
    if "/predict" in answers:
        bands = result.bands({"x": [0.75, 2.2, 4.1]})["confidence"]
        expected = np.array(answers["/predict"]["confidence"]["upper"], float)
        assert np.array(bands["upper"], float) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def arbitrary(name):
    return 0.5 + zlib.crc32(name.encode()) % 1000 / 1000


@np.errstate(all="ignore")
def assert_planned_as_released(request, case):
    plan, then = plan_fit(request), case["outcome"]
    names = plan.layout.names
    residuals = plan.problem.objective.residuals(np.array([[*map(arbitrary, names)]]), np.arange(1))
    assert list(names) == then["names"], case
    assert residuals[0, :4] == pytest.approx(then["residuals"], rel=1e-10), case
    return list(plan.layout.derived)


def test_random_requests_of_the_first_release_keep_their_meaning(install):
    """Each case is a request that the first release accepted, with what it made of it."""
    cases = json.loads((FOLDER.parent / "first_release.json").read_bytes())["cases"]
    job, jobs, requests = sample_of("b1f45cd")["rows"]["jobs"][0], [], []
    for seq, case in enumerate(cases, 1):
        data = {
            n: np.array([arbitrary(n + str(row) * 3) for row in range(8)]) for n in case["data"]
        }
        data |= {"empty": np.full(8, np.nan)} if "empty" in data else {}
        spec = json.dumps(Request.from_dict(case["request"], Limits()).spec()).encode()
        jobs.append(
            job | {"seq": seq, "id": str(seq), "idempotency_digest": None, "status": "queued"}
        )
        requests.append({"job": seq, "spec": spec, "data": pack_arrays(data)})
    site = install()
    restore(site, "0001", {"jobs": jobs, "requests": requests})
    for seq, case in enumerate(cases, 1):
        stored = site.store.contents.request(site.store.jobs.get(ANYONE, str(seq)))
        derived = assert_planned_as_released(stored.request(Limits()), case)
        assert derived == case["outcome"]["derived"], case
        again = Request.from_dict(stored.spec | {"data": stored.data}, Limits())
        assert_planned_as_released(again, case)

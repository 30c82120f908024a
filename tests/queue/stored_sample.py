"""Sample what a release stores, and what it answers about it.

    python -m tests.queue.stored_sample FOLDER NAME

runs the release whose source is in FOLDER, and writes `tests/data/stored/NAME.json.gz`. A request
that the release refuses is left out. Add a sample for each release that changes a stored format.
"""

import base64
import gzip
import hashlib
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.harness import Server, wait_until
from tests.harness.installation import temporary_installation
from tests.harness.requests import batch, quick_fit, slow_fit

FOLDER = Path(__file__).parents[1] / "data" / "stored"
KEY = "a key that opens only the samples"

_X = np.linspace(0.5, 6, 12)
_NOISE = 0.02 * np.sin(37 * _X**2)
_DOSES = np.logspace(-2, 2, 12)
_SPIKE = np.arange(12) == 4


def _noisy(y):
    return (y + np.resize(np.roll(_NOISE, int(y[0] * 7)), len(y))).round(4).tolist()


def _curve(y, **columns):
    return {"x": _X.tolist(), "y": _noisy(y), **columns}


def _dated(step):
    times = np.datetime64("2024-03-01T00:00") + np.arange(12) * np.timedelta64(*step)
    return {"when": times.astype(str).tolist(), "level": _DECAY["y"]}


def _response(ec50, top=9):
    return _noisy(1 + top * _DOSES / (ec50 + _DOSES))


_LINE, _DECAY = _curve(2 * _X + 1), _curve(1 + 4 * np.exp(-0.6 * _X))
_UNEVEN = [0.1, 0.9] * 6
_GROWING = _curve((1 + _X) ** 2 * (1 + 4 * _NOISE))["y"]
_WILD = _curve(2 * _X + 1 + 5 * _SPIKE)
_PLATE = {"dose": _DOSES.tolist(), "A": _response(1), "B": _response(3), "C": _response(0.3)}
_BOLUS = "dA/dt = -k*A; A(0) = 0; A += amt; conc = A/V"
_BLOOD = {"t": _X.tolist(), "conc": _noisy(5 * np.exp(-0.4 * _X))}
_TWICE = {name: cells * 2 for name, cells in _BLOOD.items()}
_DOSED = _noisy(np.tril(np.exp(-0.4 * (_X[:, None] - _X)), -1).sum(axis=1))
_BEYOND = 3 / (1 + (_X - 3) ** 2) - np.exp(-np.log(2) * (_X - 3) ** 2)
_IMPEDANCE = 2 + 10 / (1 + 0.7j * _X)

FITS = {
    "named": quick_fit(name="Größe", tags=["a"], derived={"ratio": "a/b"}),
    "defaults stated": quick_fit(options={"intervals": "asymptotic"}),
    "noise stated": quick_fit(options={"noise": "normal"}),
    "pi": {"model": "π*x + c", "data": _LINE},
    "e": {"model": "a*e^x", "data": _curve(3 * 1.5**_X), "derived": {"twice": "e^2"}},
    "look-alikes": {"model": "µ*x + μ", "data": _LINE},
    "words": {"model": "floor + real*x + X*x^2", "data": _curve(1 + _X + 0.3 * _X**2)},
    "sigma_x": {"model": "a + b*x", "data": _LINE | {"sigma_x": _UNEVEN}},
    "sigma_y": {"model": "a + b*x", "data": _LINE | {"sigma_y": _UNEVEN, "trials": [20] * 12}},
    "Weight": {"model": "a + b*x", "data": _LINE | {"Weight": _UNEVEN}},
    "subject": {"model": "a + b*x", "data": _LINE | {"subject": ["u", "v"] * 6}},
    "time last": {"model": "a + b*x", "data": {"distance": _LINE["y"], "time": _LINE["x"]}},
    "uneven": {"model": "a*(1 + x)^2", "data": {"x": _LINE["x"], "y": _GROWING}},
    "catalogue": {"model": "michaelis_menten", "data": _curve(5 * _X / (2 + _X))},
    "potency": {"model": "hill", "data": {"x": _PLATE["dose"], "y": _response(2)}},
    "log dose": {"model": "logistic4", "data": {"logDose": _X.tolist(), "y": _response(1)}},
    "terms": {"model": {"name": "exponentials", "terms": 2}, "data": _DECAY},
    "called": {
        "model": "A*gaussian(x, 1, c, s) + linear(x, a, b)",
        "data": _curve(3 * np.exp(-((_X - 3) ** 2))),
    },
    "groups": {
        "model": {"name": "polynomial", "degree": 1},
        "data": {"t": _LINE["x"], "y": [None, *_LINE["y"][1:]], "group": ["a", "b"] * 6},
        "columns": {"x": "t"},
        "options": {"loss": "huber"},
    },
    "robust": {"model": "a + b*x", "data": _WILD, "options": {"loss": "tukey"}},
    "profile": {"model": "c + a*exp(-k*x)", "data": _DECAY, "options": {"intervals": "profile"}},
    "undetermined": {"model": "a*b*x + c", "data": _LINE},
    "equations": {"model": {"residuals": ["u + v = 3", "u - v = 1"]}},
    "implicit": {"model": {"residuals": ["y - a*e^x"]}, "data": _curve(3 * 1.5**_X)},
    "hours": {"model": "c + a*exp(-k*x)", "data": _dated((2, "h"))},
    "days": {"model": "c + a*exp(-k*when)", "data": _dated((9, "h")), "columns": {"y": "level"}},
    "Prism": {"model": "Y = a + b*log(X)", "data": _LINE},
    "Excel": {"model": "=c + a*EXP(-x^2/s)", "data": _curve(1 + 3 * np.exp(-(_X**2) / 9))},
    "sinc": {"model": "c + a*sp.special.sinc(x)", "data": _curve(1 + 3 * np.sin(_X) / _X)},
    "both errors": {"model": "a + b*x", "data": _LINE | {"sigma_x": _UNEVEN, "sigma": [1] * 12}},
    "beyond a bound": {"model": "pseudo_voigt(x, h, 3, w, eta)", "data": _curve(_BEYOND)},
    "counts": {
        "model": "a*exp(-k*x)",
        "data": {"x": _LINE["x"], "y": (90 * np.exp(-0.4 * _X)).round().tolist()},
        "options": {"noise": "poisson"},
    },
    "complex": {
        "model": "r + R/(1 + 1j*tau*x)",
        "data": {"x": _LINE["x"], "y": _noisy(_IMPEDANCE.real), "y_imag": _noisy(_IMPEDANCE.imag)},
    },
    "selected": {"model": "a + b*x", "data": _WILD, "select": {"exclude": [5], "where": "x < 6"}},
    "one dose": {"model": _BOLUS, "data": _BLOOD | {"amt": [10] + [None] * 11}},
    "dose in each row": {"model": _BOLUS, "data": _BLOOD | {"conc": _DOSED, "amt": [10] * 12}},
    "stacked": {"model": _BOLUS, "data": _TWICE | {"amt": ([10] + [None] * 11) * 2}},
    "pump": {
        "model": "dA/dt = rate - k*A; A(0) = 0; conc = A/V",
        "data": _BLOOD | {"rate": [4] * 3 + [0] * 9},
    },
}
BATCHES = {
    "peaks": batch(3, points=12),
    # One curve has no data and one is flat, so that the stored concerns are not all zero.
    "troubled": {
        "model": "c + a*e^(-x)",
        "data": {"x": _DECAY["x"], "y": [[None] * 12, _curve(0 * _X + 1)["y"], _DECAY["y"]]},
    },
    "wide": {
        "model": "a + b*x",
        "data": {"x": _LINE["x"], "A": _WILD["y"], "B": [None] * 12, "C": _GROWING, "D": _UNEVEN},
    },
    "robust curves": {
        "model": "a + b*x",
        "data": {"x": _LINE["x"], "y": [_WILD["y"], _LINE["y"], _GROWING]},
        "options": {"loss": "cauchy"},
    },
    "plate": {"model": "logistic4", "data": _PLATE, "columns": {"x": "dose"}},
    "controls": {
        "model": "logistic4",
        "data": _PLATE | {"low": _noisy(0 * _X + 1), "high": _noisy(0 * _X + 10)},
        "columns": {"x": "dose", "controls": {"low": ["low"], "high": ["high"]}},
    },
    "controls of plates": {
        "model": "logistic4",
        "data": {
            "x": _PLATE["dose"] * 3,
            "y": _response(1, 6) + _response(2, 9) + _response(3, 12),
            "group": np.repeat(["p", "q", "r"], 12).tolist(),
            "high": np.repeat([7, 10, 13], 12).tolist(),
        },
        "columns": {"controls": {"high": ["high"]}},
    },
    "dated curves": {
        "model": "c + a*exp(-k*x)",
        "data": _dated((5, "m")) | {"B": _DECAY["y"], "C": _DECAY["y"]},
        "columns": {"x": "when"},
    },
}
COMPARISONS = {
    "nested": {"models": ["a*x", "a + b*x"], "data": _LINE},
    "constants": {"models": ["π*x + c", "e^x + c", "exponential_decay"], "data": _DECAY},
    "whole catalogue": {
        "data": {"x": _DECAY["x"][:5], "y": _DECAY["y"][:5], "y_imag": _UNEVEN[:5]},
        "columns": {"x": "x", "y": "y"},
        "options": {"max_iterations": 15},
    },
}
_CSV = "time,signal\n" + "".join(f"{x},{y}\n" for x, y in zip(*_DECAY.values(), strict=True))
POSTS = {
    **{name: {"url": "/v1/fits", "json": body} for name, body in FITS.items()},
    **{name: {"url": "/v1/batches", "json": body} for name, body in BATCHES.items()},
    **{name: {"url": "/v1/comparisons", "json": body} for name, body in COMPARISONS.items()},
    "file": {"url": "/v1/fits?model=exponential_decay", "content": _CSV},
}
_QUEUED = ("e", "sigma_x", "uneven", "hours", "dose in each row", "troubled", "constants")
_OF_FIT = ("/iterations?limit=3", "/residuals", "/predict", "/invert", "/parameters.csv")
_READINGS = {
    "fit": _OF_FIT,
    "batch": (
        *("/table", "/table.csv", "/members/0", "/members/1", "/members/2"),
        *("/iterations?member=2&limit=9", "/residuals?member=2", "/predict?member=2"),
    ),
    "comparison": ("/members/1", "/residuals?member=1", "/predict?member=0", "/predict?member=1"),
}
_QUESTIONS = {"/predict": {"data": {"x": [0.75, 2.2, 4.1]}}, "/invert": {"y": [2.5]}}
_SAVING = """
import fitq, json, math, sys
def decay(x, a, k):
    return [a * math.exp(-k * each) for each in x]
fits, batches, comparisons = json.load(sys.stdin)
results = {}
for call, bodies in (fitq.fit, fits), (fitq.fit_batch, batches), (fitq.compare, comparisons):
    for name, body in bodies.items():
        model = body.pop("model", None) or body.pop("models", None)
        options = body.pop("options", {})
        body = {key: part for key, part in body.items() if key not in ("name", "tags")}
        results[name] = call(model, body.pop("data", None), **body, **options)
x, y = results["profile"]._request.data.values()
results["function"] = fitq.fit(decay, x, y)
results["traced"] = fitq.fit(lambda x, a, b: a + b / x, x, y)
results["curve"], results["best"] = results["plate"][1], results["nested"].best
del results["whole catalogue"]
print(json.dumps({name: each.to_json() for name, each in results.items()}))
"""


def post(server, name, request):
    """Send a request, with its name as its idempotency key."""
    return server.client.post(**request, headers={"Idempotency-Key": name})


def ask(server, job_id, reading):
    """The answer as JSON or as the text of a CSV file; None for a refusal."""
    question = _QUESTIONS.get(reading.partition("?")[0])
    method = "POST" if question else "GET"
    answer = server.client.request(method, f"/v1/jobs/{job_id}{reading}", json=question)
    return (answer.text if ".csv" in reading else answer.json()) if answer.is_success else None


def estimates(server, job_id):
    """The values and errors of a fit, of a batch's last curve or of a comparison's second model."""
    job = server.ended(job_id)
    assert job["status"] == "finished", job
    result = job["result"]
    if job["kind"] != "fit":
        result = server.get(f"/v1/jobs/{job_id}/members/{result.get('count', 2) - 1}")
    return {name: [each["value"], each["stderr"]] for name, each in result["parameters"].items()}


def _accepted(server, posts):
    answers = {name: post(server, name, request) for name, request in posts.items()}
    return {
        name: {"post": posts[name], "id": answer.json()["id"]}
        for name, answer in answers.items()
        if answer.is_success
    }


def _sample(source, site):
    def start(*arguments, **options):
        command = ("-c", "from service.cli import main; main()", *arguments)
        return site.start(*command, program=sys.executable, PYTHONPATH=source, **options)

    start("migrate").popen.wait()
    start("keys", "create", "sample").popen.wait()
    database = site.settings.data_dir / "fitq.sqlite"
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE secrets SET value = ?", [b"not a secret".hex()])
        digest = hashlib.sha256(KEY.encode()).hexdigest()
        connection.execute("UPDATE api_keys SET digest = ?", [digest])
    server = start("api", "--port", 0, kind=Server).wait_until_listening()
    server.client.headers["Authorization"] = f"Bearer {KEY}"
    worker, jobs = start("worker", "--workers", 1), _accepted(server, POSTS)
    copy = {"model": "a/x + b", "data_from": jobs["file"]["id"]}
    jobs |= _accepted(server, {"data_from": {"url": "/v1/fits", "json": copy}})
    for job in jobs.values():
        readings = ("", "/request", *_READINGS[server.ended(job["id"])["kind"]])
        answers = {reading: ask(server, job["id"], reading) for reading in readings}
        job["answers"] = {reading: answer for reading, answer in answers.items() if answer}
    interrupted = server.submit(slow_fit(1))
    wait_until(lambda: server.job(interrupted)["status"] == "running")
    worker.kill()
    jobs |= _accepted(server, {f"queued {name}": POSTS[name] for name in _QUEUED})
    rows, messages = _rows(database), _rows(database.with_name("broker.sqlite"))["messages"]
    start("worker", "--workers", 1)
    for job in jobs.values():
        job["estimates"] = estimates(server, job["id"])
    (version,) = rows.pop("alembic_version")
    return {
        "revision": version["version_num"],
        "rows": rows,
        "messages": messages,
        "jobs": jobs,
        "interrupted": interrupted,
        "saved": _saved(source) if (source / "fitq").is_dir() else {},
    }


def _saved(source):
    """The text that the library's `to_json` gives of each result."""
    bodies = json.dumps([FITS, BATCHES, COMPARISONS])
    command = [sys.executable, "-c", _SAVING]
    return json.loads(subprocess.check_output(command, cwd=source, input=bodies, text=True))


def _rows(file):
    """Each table's rows, in the order in which the tables were made."""
    with closing(sqlite3.connect(file)) as connection:
        connection.row_factory = sqlite3.Row
        names = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        return {
            name: [_encoded(row) for row in connection.execute(f"SELECT * FROM {name}")]
            for (name,) in connection.execute(names).fetchall()
        }


def _encoded(row):
    return {
        name: {"base64": base64.b64encode(value).decode()} if isinstance(value, bytes) else value
        for name, value in dict(row).items()
    }


def decoded(row):
    return {
        name: base64.b64decode(value["base64"]) if isinstance(value, dict) else value
        for name, value in row.items()
    }


if __name__ == "__main__":
    with temporary_installation("embedded", FITQ_LEASE_SECONDS=2) as installation:
        sample = _sample(Path(sys.argv[1]).resolve(), installation)
    with gzip.open(FOLDER / f"{sys.argv[2]}.json.gz", "xt") as output:
        json.dump(sample, output)

"""Jobs to look at."""

import numpy as np

from tests.cases import load_cases
from tests.harness.requests import batch


def worked(name, /, **fields):
    return next(case for case in load_cases("worked") if case["id"] == name)["request"] | fields


def finish(server, request, route="fits", **options):
    job = server.client.post(f"/v1/{route}?wait=60", json=request, **options).json()
    assert job.get("status") == "finished", job
    return job


def submit(server, request, route="fits", **options):
    response = server.client.post(f"/v1/{route}", json=request, **options)
    assert response.status_code == 202, response.text
    return response.json()


def noise(size, scale):
    return np.random.default_rng(1).normal(0, scale, size)


def table(**columns):
    return {name: np.asarray(column).tolist() for name, column in columns.items()}


def decay(**fields):
    x = np.linspace(0, 10, 40)
    data = table(x=x, y=5 * np.exp(-0.5 * x) + 1 + noise(40, 0.05))
    return {"model": "a*exp(-k*x) + c", "data": data, **fields}


def doses(labels=("A", "B", "C")):
    """A dilution series with a zero dose for each label. The midpoints are 1, 3, 9 and so on."""
    x = np.tile([0, *np.geomspace(0.01, 1000, 11)], len(labels))
    middle = np.repeat(3.0 ** np.arange(len(labels)), 12)
    y = 100 / (1 + x / middle) + noise(len(x), 1.5)
    return {
        "model": "top/(1 + x/middle)",
        "data": table(x=x, y=y, group=np.repeat(labels, 12)),
        "parameters": {"middle": {"per_group": True, "initial": 2}, "top": 90},
    }


def mixed_batch(curves=120):
    """Curve 7 has no data, and curve 11 a pattern that the model misses."""
    request = batch(curves, points=48)
    x, y = np.array(request["data"]["x"]), request["data"]["y"]
    y[7] = [None] * len(x)
    y[11] = (y[11] + 0.5 * np.sin(2 * x)).tolist()
    return request

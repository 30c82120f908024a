"""Requests of known cost."""

import numpy as np


def quick_fit(slope=2.0, **fields):
    """A millisecond's work, whose parameter `b` comes out at `slope`."""
    x = np.arange(12.0)
    noise = 0.01 * np.array([1, -1, -1, 1, -1, 1, 1, -1, 1, -1, -1, 1])
    data = {"x": x.tolist(), "y": (1 + slope * x + noise).tolist()}
    return {"model": "a + b*x", "data": data, "parameters": {"a": 1, "b": 1}, **fields}


def slow_fit(seconds, **fields):
    """Creeps downhill until its time is up, so its cost falls at every iteration."""
    options = {
        "method": "gradient_descent",
        "line_search": False,
        "learning_rate": 1e-10,
        "gtol": 0,
        "xtol": 0,
        "ftol": 0,
        "max_iterations": 1_000_000,
        "time_limit": seconds,
    }
    return quick_fit(options=options, **fields)


def batch(curves, points=32, **fields):
    """Noisy peaks; that of curve `i` is at `centres(curves)[i]`."""
    x = np.linspace(-5, 5, points)
    noise = np.random.default_rng(0).normal(0, 0.02, (curves, points))
    y = 1 + 5 * np.exp(-0.5 * (x - centres(curves)[:, None]) ** 2) + noise
    return {
        "model": "h*exp(-0.5*((x - c)/s)^2) + b",
        "data": {"x": x.tolist(), "y": y.round(5).tolist()},
        "parameters": {"h": 4, "c": 0, "s": 1.2, "b": 0.5},
        **fields,
    }


def centres(curves):
    return np.linspace(-1, 1, curves)


def slow_batch(curves):
    """The same by a slow method, and therefore in parts of 64 curves."""
    return batch(curves, options={"method": "gradient_descent", "max_iterations": 300})

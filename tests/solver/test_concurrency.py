"""Threads that meet a new model at the same moment, as those of the API do."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from fitq import fit
from fitq.solver.expression.graph import node, parameter, variable
from fitq.solver.formula.model import Formula

THREADS = 4


@pytest.fixture
def at_once():
    """Call a function on several threads, which take turns as often as Python lets them."""
    interval, barrier = sys.getswitchinterval(), threading.Barrier(THREADS)

    def together(function, item):
        barrier.wait()
        return function(item)

    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(THREADS) as pool:
        yield lambda function, item: list(pool.map(partial(together, function), [item] * THREADS))
    sys.setswitchinterval(interval)


def test_equal_graphs_and_their_models_are_one_object(at_once):
    def models(turn):
        terms = (node("mul", parameter(f"p{turn}_{n}"), variable("x")) for n in range(200))
        return [Formula.of(term) for term in terms]

    for turn in range(20):
        first, *others = at_once(models, turn)
        assert others == [first] * len(others)


def test_each_thread_gets_the_result_that_it_would_get_alone(at_once):
    x = np.linspace(0, 5, 20)
    data = {"x": x, "y": 1 + 3 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.01, 20)}

    def outcome(turn):
        start = {f"base{turn}": 0.5, f"size{turn}": 2, f"rate{turn}": 2}
        result = fit("{} + {}*exp(-{}*x)".format(*start), data, parameters=start)
        return [*result.values.values(), *result.stderr.values(), result.verdict]

    alone = outcome("")
    for turn in range(60):
        assert at_once(outcome, turn) == [alone] * THREADS

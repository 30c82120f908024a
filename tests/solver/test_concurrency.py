"""Threads that meet a new model at the same moment, as those of the API do, and forks."""

import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from benchmarks.curves import FAMILIES
from fitq import fit, fit_batch
from fitq.plotting.drawing import styled
from fitq.solver.compiled import engine
from fitq.solver.compiled.threads import Threads, in_parallel
from fitq.solver.expression.graph import node, parameter, variable
from fitq.solver.formula.model import Formula
from fitq.solver.locks import BOOKKEEPING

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


def ends_well_in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(20)
    child.kill()
    return child.exitcode == 0


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("doing", ["compiling", "drawing", "bookkeeping"])
def test_a_child_forked_while_another_thread_holds_a_lock_can_fit_and_draw(doing, monkeypatch):
    peak, begun, load = FAMILIES[0], threading.Event(), engine._Compiler.load
    monkeypatch.setattr(engine, "_CACHE", engine._Cache())

    def fit_and_draw():
        data = {"x": peak.x, "y": peak.curves(20)}
        assert fit_batch(peak.expression, data).counts()["good"] > 15
        with styled():
            pass

    def linger():
        if not begun.is_set():
            begun.set()
            time.sleep(0.1)

    def hold():
        if doing == "compiling":
            monkeypatch.setattr(engine._Compiler, "load", lambda *a: linger() or load(*a))
            return fit_and_draw()
        with styled() if doing == "drawing" else BOOKKEEPING:
            return linger()

    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(hold)
        assert begun.wait(20)
        assert ends_well_in_a_child(fit_and_draw)
        held.result()


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_child_does_not_wait_for_the_threads_of_its_parent():
    def share():
        assert list(in_parallel(abs, [-1, -2, -3])) == [1, 2, 3]

    with Threads(2):
        share()
        assert ends_well_in_a_child(share)

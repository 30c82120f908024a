"""Costly reads: each key has its share, and none goes on for ever or for nobody."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from fitq.service.api import turns
from fitq.service.api.turns import Seats, Turns
from fitq.solver.monitor import Monitor
from tests.api.answers import address, faults, run
from tests.harness import wait_until


class Gone(Monitor):
    def cancelled(self):
        return True


class Holders:
    """Threads that each ask for a turn, and keep it until they are let go."""

    def __init__(self, turns, pool):
        self.turns, self.pool, self.running, self.leave = turns, pool, [], {}

    def ask(self, name):
        def hold():
            with self.turns.taken(name[0], Monitor()):
                self.running.append(name)
                self.leave[name].wait(60)

        self.leave[name] = threading.Event()
        self.pool.submit(hold)
        wait_until(lambda: len(self.running) + len(self.turns._line) == len(self.leave))


@pytest.fixture
def holders():
    with ThreadPoolExecutor(16) as pool:
        holders = Holders(Turns(shared=2, most=3), pool)
        yield holders
        for event in holders.leave.values():
            event.set()


def test_one_key_has_all_the_shared_turns_and_shuts_out_no_other(holders):
    for name in ("a1", "a2", "a3", "b1", "b2", "c1"):
        holders.ask(name)
    assert holders.running == ["a1", "a2", "b1"]
    holders.leave["a1"].set()
    wait_until(lambda: holders.running[3:])
    assert holders.running[3:] == ["c1"]


def test_a_line_is_bounded_and_a_client_that_left_leaves_it(holders, monkeypatch):
    monkeypatch.setattr(turns, "MOST_IN_LINE", 1)
    for name in ("a1", "a2"):
        holders.ask(name)
    with pytest.raises(ServiceUnavailable), holders.turns.taken("a", Gone()):
        pass
    holders.ask("a3")
    with pytest.raises(TooManyRequests), holders.turns.taken("a", Monitor()):
        pass


def test_a_key_that_fills_the_seats_leaves_one_for_each_other_key():
    seats = Seats(2)
    with ExitStack() as stack:
        seated = [stack.enter_context(seats.seat(owner)) for owner in "aaabbc"]
    assert seated == [True, True, False, True, False, True]


def costly_read(client):
    """The address and body of a prediction that takes many seconds."""
    x = np.linspace(0, 10, 40)
    ripple = " + ".join(f"besselj(2.3, {n}.5*x)" for n in range(30))
    body = {
        "model": f"a*x + ({ripple})/10^6",
        "data": {"x": x.tolist(), "y": (x + x % 0.1).tolist()},
    }
    points = {"data": {"x": np.linspace(0, 10, 500_000).round(2).tolist()}}
    return address(run(client, body), "predict"), points


@pytest.mark.slow
def test_a_read_stops_when_its_client_leaves_or_its_time_is_up(install):
    installation = install()
    server = installation.serve()
    path, body = costly_read(server.client)
    with pytest.raises(httpx.ReadTimeout):
        server.client.post(path, json=body, timeout=httpx.Timeout(60, read=0.3))
    assert wait_until(lambda: server.events(path))[0]["status"] == 400

    strict = installation.api(FITQ_MAX_READ_SECONDS=0.2)
    assert "0.2 s allowed" in faults(strict.client.post(path, json=body))["request"]

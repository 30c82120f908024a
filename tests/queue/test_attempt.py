"""What the solver's thread shares with the heartbeat's."""

from fitq.service.store import JobKind
from fitq.service.store.claims import Claim
from fitq.solver.fitting import run_fit
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.worker.attempt import Attempt


def test_a_snapshot_may_be_taken_the_instant_that_it_is_offered():
    taken = []

    class Hurried(Attempt):
        snapshot = property(lambda self: None, lambda self, offered: taken.append(offered))

    request = Request.from_dict(
        {"model": "a*x", "data": {"x": [1, 2, 3], "y": [2, 4, 6.1]}}, LIBRARY_LIMITS
    )
    history = run_fit(plan_fit(request)).history()
    attempt = Hurried(Claim("id", 1, JobKind.FIT, 1, 0, 1, 1, "holder", 60, 0, None), shutdown=None)
    while not any(taken):
        attempt.report(None, lambda: history)
    assert taken[-1].startswith(b"FITQ")

"""A stream of jobs under random faults: `python -m benchmarks.faults [--jobs N] [--seed N]`.

Three keys submit, follow their feeds and receive webhooks. It exits with status 1 if a job, an
event or a webhook was lost, or if a job failed, got a wrong result or was recorded twice.
"""

import argparse
import random
import sys
import time
from collections import Counter
from dataclasses import dataclass

from tests.harness.deployment import VARIABLES, Deployment
from tests.harness.installation import BACKENDS, temporary_installation
from tests.harness.receiver import Receiver
from tests.harness.stream import Audit, Mix, Stream, is_one_descent

_EVENTS = (
    "kill_child",
    "kill_worker",
    "kill_everything",
    "stop_worker",
    "freeze_worker",
    "flush_broker",
)
_OUTAGES = ("broker_frozen", "database_frozen", "database_full", "receiver_failing")
_SERVER_OUTAGES = ("broker_down", "database_down")
# Faults bring slow fits of their own to strike, so the stream needs few.
_MIX = Mix(slow_every=100, batch_every=500)
_PAUSE_SECONDS = 0.01


@dataclass(frozen=True)
class FaultRun:
    backend: str
    seconds: float
    faults: Counter[str]
    answers: Counter[int | None]
    audit: Audit

    def __str__(self) -> str:
        audit = self.audit
        broken = {fault: len(cases) for fault, cases in audit.faults.items()}
        return (
            f"{self.backend}: {audit.accepted:,} jobs accepted under {self.faults.total()} faults "
            f"in {self.seconds:.0f} s; {audit.retried} run again; {audit.events:,} events; "
            f"{audit.webhooks:,} webhooks, {audit.webhooks_repeated} of them repeated\n"
            f"  broken promises: {broken or 'none'}\n"
            f"  faults: {dict(self.faults)}\n"
            f"  answers (None is a broken connection): {dict(self.answers)}"
        )


def run_under_faults(backend: str, jobs: int = 10_000, seed: int = 0) -> FaultRun:
    chance, faults, began = random.Random(seed), Counter(), time.monotonic()
    with temporary_installation(backend, **VARIABLES) as site, Receiver() as receiver:
        deployment = Deployment(site, receiver)
        names = _EVENTS + _OUTAGES + (_SERVER_OUTAGES if site.postgres else ())
        with Stream(deployment, jobs, _PAUSE_SECONDS, _MIX) as stream:
            while stream.flowing:
                # In shuffled rounds, so that every kind of fault has its turn.
                due = [name for name in names if faults[name] <= faults.total() // len(names)]
                name = chance.choice(due)
                _inflict(deployment, name, chance.uniform(0.5, 4))
                faults[name] += 1
                time.sleep(chance.uniform(0.5, 2.5))
        audit = stream.audit()
        _audit_struck(deployment, audit)
    return FaultRun(backend, time.monotonic() - began, faults, stream.answers, audit)


def _audit_struck(deployment: Deployment, audit: Audit) -> None:
    """The slow fits that the faults submitted must each have one whole history."""
    server = deployment.server
    for job in map(server.ended, deployment.slow_fits):
        audit.accepted += 1
        audit.retried += job["attempts"] > 1
        if job["status"] != "finished":
            audit.note("jobs failed", [job["error"]])
        elif not is_one_descent(server.iterations(job["id"])):
            audit.note("jobs wrong", [job["id"]])


def _inflict(deployment: Deployment, name: str, seconds: float) -> None:
    if name in _EVENTS:
        getattr(deployment, name)()
    else:
        with getattr(deployment, name)():
            time.sleep(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=BACKENDS)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for backend in [options.backend] if options.backend else BACKENDS:
        run = run_under_faults(backend, options.jobs, options.seed)
        print(run, flush=True)
        if run.audit.faults or run.answers[202] < options.jobs:
            sys.exit(f"the promise was broken: {run.audit.faults}")


if __name__ == "__main__":
    main()

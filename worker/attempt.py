"""What passes between the solver and the heartbeat while a claim is worked on."""

import time
from collections.abc import Callable

from fitq.service.store import JobKind
from fitq.service.store.claims import Claim
from fitq.service.store.codec import pack_arrays
from fitq.solver.history import History
from fitq.solver.monitor import Monitor
from fitq.worker.shutdown import Shutdown

_SNAPSHOT_SECONDS = 0.15
# A long history is shown less often, so that showing it takes a tenth of the time at most.
_WORK_PER_SNAPSHOT = 10
_BYTES_PER_SECOND = 2e6


class Attempt(Monitor):
    """The solver's thread writes `progress` and `snapshot`; the heartbeat's takes the snapshot."""

    def __init__(self, claim: Claim, shutdown: Shutdown) -> None:
        self.claim = claim
        self.began = time.monotonic()
        self.progress = 0.0
        self.snapshot: bytes | None = None
        self.lost = False
        self.kept_waiting = False
        self._shutdown = shutdown
        self._next_snapshot = self.began + _SNAPSHOT_SECONDS

    def cancelled(self) -> bool:
        return self.lost or self._shutdown.overdue

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        if progress is not None:
            self.progress = min(float(progress), 1.0)
        if history is None or self.claim.kind is not JobKind.FIT:
            return
        asked = time.monotonic()
        if asked >= self._next_snapshot:
            # The heartbeat may take the snapshot at any moment, so it is not read back.
            self.snapshot = snapshot = pack_arrays(history().to_arrays())
            self._next_snapshot = asked + max(
                _SNAPSHOT_SECONDS,
                _WORK_PER_SNAPSHOT * (time.monotonic() - asked),
                len(snapshot) / _BYTES_PER_SECOND,
            )

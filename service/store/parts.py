"""How a batch is cut into parts, each claimed, recorded and retried on its own."""

import math
from itertools import pairwise

from fitq.service.store.records import NewJob

# Enough work to hide the cost of claiming and recording, and little enough to share out and redo.
_CURVES = 2560
_VALUES = 250_000
# Options under which a curve costs tens of ordinary fits, and leaves a long history.
_COSTLY = {
    "method": ("gradient_descent", "sgd"),
    "intervals": ("profile", "bootstrap"),
    "search": ("always",),
}
_COSTLY_FACTOR = 40


def split(job: NewJob) -> list[tuple[int, int]]:
    """Even ranges `(start, stop)` of curves. They depend on the request alone, as results must."""
    values = max((column.size for column in job.data.values()), default=0)
    parts = max(job.curves / _CURVES, values / _VALUES)
    options = job.spec.get("options") or {}
    if any(options.get(name) in costly for name, costly in _COSTLY.items()):
        parts *= _COSTLY_FACTOR
    count = min(math.ceil(parts), job.curves)
    return list(pairwise(job.curves * part // count for part in range(count + 1)))

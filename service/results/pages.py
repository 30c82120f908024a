"""A history in pages."""

from typing import Any

import numpy as np

from fitq.solver.history import History


def page_of(history: History, first: int, limit: int) -> dict[str, Any]:
    """Up to `limit` entries from iteration `first` on.

    Pages go by an iteration's number, since its position changes when a history is thinned.
    """
    numbers = history.to_arrays().get("iteration", np.empty(0, int))
    start = int(np.searchsorted(numbers, first))
    stop = start + limit
    return {
        "items": history.entries(start, stop),
        "next": str(numbers[stop]) if stop < len(numbers) else None,
        "thinned": history.thinned,
    }

"""Keeps the memory of a large job's working arrays from going back to the system between uses."""

from functools import cache

import numpy as np

_REUSED_BYTES = 24 << 20
"""This holds the residuals of a chunk. glibc learns from no block above 32 MB."""


@cache
def expect_large_arrays() -> None:
    """Free one large block, which was never touched and so costs nothing.

    glibc maps a block afresh if it is larger than any that has been freed, and trims the heap once
    twice that much lies free. A batch would otherwise spend a third of its time on touching pages
    again. This changes no setting: any large array has the same effect.
    """
    np.empty(_REUSED_BYTES, np.uint8)

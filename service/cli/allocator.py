"""How the C library is to manage the memory of a process that serves one request after another."""

import ctypes
import platform

# The numbers by which glibc's `mallopt` knows its settings.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_REUSED_BYTES = 16 << 20


def share_one_heap() -> None:
    """Let each request reuse the memory of those before it. Call this before any thread starts.

    glibc gives threads heaps of their own, each of which keeps what its largest request needed. It
    also hands blocks of a few megabytes back to the system, and mapping them again takes longer
    than the work that is done in them.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, _REUSED_BYTES)
        mallopt(_TRIM_THRESHOLD, 3 * _REUSED_BYTES)

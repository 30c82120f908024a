"""The locks that all threads of a process share, made safe against `fork`.

A child inherits each lock as it stood, but not the thread that would release it. So a fork waits
until it holds them all, and never copies LLVM or Matplotlib in the middle of their work.
"""

import os
import sys
from collections.abc import Callable
from functools import cached_property
from threading import RLock

DRAWING, COMPILING, BOOKKEEPING = RLock(), RLock(), RLock()
"""A thread that holds one of these may go on to take only those that follow it."""


def in_forked_child(action: Callable[[], object]) -> None:
    """Have each child of a fork begin with this action. Windows has no fork."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=action)


def _renew_property_locks() -> None:
    """Replace the lock that Python 3.11 holds while it computes a cached property."""
    modules = [module for name, module in sys.modules.items() if name.startswith("fitq.")]
    for owner in (each for module in modules for each in vars(module).values()):
        for member in vars(owner).values() if isinstance(owner, type) else ():
            if isinstance(member, cached_property):
                vars(member)["lock"] = RLock()


if sys.platform != "win32":
    for lock in (BOOKKEEPING, COMPILING, DRAWING):  # They are taken in the reverse of this order.
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
if sys.version_info < (3, 12):
    in_forked_child(_renew_property_locks)

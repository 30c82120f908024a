"""Keeping a set of processes alive, and leaving none behind however the supervisor ends."""

import ctypes
import gc
import logging
import math
import multiprocessing
import os
import platform
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitq.service.settings import Settings

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_CALL = signal.SIGUSR1
_TICK_SECONDS = 0.05
# Beyond the time that running work has to finish, this much is left for handing it back.
_HANDING_BACK_SECONDS = 3.0
# A child that keeps dying as it starts is restarted less and less often, up to this pause.
_LONGEST_PAUSE = 5.0
_STARTING_SECONDS = 1.0
# The numbers by which glibc's `mallopt` knows its settings.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_REUSED_BYTES = 16 << 20


@dataclass(frozen=True)
class Child:
    """A process that runs `target(*arguments)`, all of which must be picklable, until SIGTERM.

    If it `hears_fate` it gets one more argument: how the process that it replaces ended, or None.
    One that is `on_call` starts only when `summon` asks for one, and may exit when it has done.
    """

    name: str
    target: Callable[..., None]
    arguments: tuple[Any, ...]
    listener: socket.socket | None = None
    hears_fate: bool = False
    on_call: bool = False


def supervise(settings: "Settings", children: list[Child]) -> None:
    """Run the children until a signal asks them to stop. A second Ctrl-C kills them."""
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: signals.append(number))
    calls: list[int] = []
    signal.signal(_CALL, lambda number, frame: calls.append(number))
    # The collector would otherwise touch, and so copy, the pages that the children share.
    gc.freeze()
    listeners = [child.listener for child in children if child.listener]
    slots = [_Slot(settings, child, listeners) for child in children]
    try:
        while not signals:
            if calls:
                calls.clear()
                any(slot.answer_call() for slot in slots)
            for slot in slots:
                slot.keep_alive()
            time.sleep(_TICK_SECONDS)
        log.info("stopping")
    finally:
        for listener in listeners:
            listener.close()
        processes = [slot.process for slot in slots if slot.process]
        _stop(processes, settings, hurried=lambda: signals.count(signal.SIGINT) > 1)


def summon(supervisor: int) -> None:
    """From a child: ask the supervisor to start a child that is on call, if one is left."""
    if os.getppid() == supervisor:
        os.kill(supervisor, _CALL)


def follow_parent(parent: int, settings: "Settings") -> None:
    """Stop this process when its parent is gone, as after a kill -9 that allowed no goodbye."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(settings.shutdown_seconds + _HANDING_BACK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="parent", daemon=True).start()


class _Slot:
    """The place of one child, and of each that replaces it."""

    def __init__(self, settings: "Settings", child: Child, listeners: list[socket.socket]) -> None:
        self.process: BaseProcess | None = None
        self._settings = settings
        self._child = child
        self._foreign = [listener for listener in listeners if listener is not child.listener]
        self._fate: str | None = None
        self._start_at = math.inf if child.on_call else 0.0
        self._pause = 0.0

    def answer_call(self) -> bool:
        """Start the child if it is on call and not running. Return whether it was."""
        resting = self._start_at == math.inf
        if resting:
            self._start_at = 0.0
        return resting

    def keep_alive(self) -> None:
        moment = time.monotonic()
        if self.process is not None and self.process.exitcode == 0 and self._child.on_call:
            self.process.close()
            self.process, self._fate, self._start_at = None, None, math.inf
        elif self.process is not None and self.process.exitcode is not None:
            self._fate = _describe(self.process.exitcode)
            log.warning("the process %s %s; starting another", self._child.name, self._fate)
            self.process.close()
            self.process = None
            stillborn = moment - self._start_at < _STARTING_SECONDS
            self._pause = min(2 * self._pause + 0.05, _LONGEST_PAUSE) if stillborn else 0.0
            self._start_at = moment + self._pause
        if self.process is None and moment >= self._start_at:
            self._start_at = moment
            self._start()

    def _start(self) -> None:
        # A fork starts at once and shares memory, but only on Linux is it safe.
        method = "fork" if sys.platform == "linux" else "spawn"
        context: Any = multiprocessing.get_context(multiprocessing.get_start_method(True) or method)
        arguments = (self._settings, self._child, self._fate, self._foreign, os.getpid())
        process = context.Process(target=_run_child, args=arguments, name=self._child.name)
        # Held back until the child has handlers of its own.
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            process.start()
            self.process = process
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)


def _run_child(
    settings: "Settings", child: Child, fate: str | None, foreign: list[socket.socket], parent: int
) -> None:
    from fitq.service.logs import configure_logging

    # A terminal signals the whole group; the supervisor answers for all.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    for listener in foreign:
        listener.close()
    _share_one_heap()
    configure_logging(settings)
    follow_parent(parent, settings)
    try:
        child.target(*child.arguments, *([fate] if child.hears_fate else []))
    except Exception:
        log.exception("the process %s failed", child.name)
        sys.exit(1)


def _describe(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exited with status {exit_code}"
    if exit_code == -signal.SIGALRM:
        return "hung, and was ended"
    return f"was killed by signal {-exit_code} ({signal.strsignal(-exit_code)})"


def _stop(processes: list[BaseProcess], settings: "Settings", hurried: Callable[[], bool]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + settings.shutdown_seconds + _HANDING_BACK_SECONDS
    while any(process.is_alive() for process in processes):
        if time.monotonic() > deadline or hurried():
            for process in processes:
                process.kill()
        time.sleep(_TICK_SECONDS)


def _share_one_heap() -> None:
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

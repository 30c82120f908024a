"""Starting a program with all its descendants in view, and signalling them."""

import json
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

PATIENCE = 90


def wait_until(condition, what="the condition", seconds=PATIENCE, pause=0.02):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(pause)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """A program in a session of its own, with both its outputs in `log_file`."""

    def __init__(self, command, log_file, **options):
        self.log_file = Path(log_file)
        with self.log_file.open("wb") as log:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        self.pid = self.popen.pid
        self._seen = {psutil.Process(self.pid)}

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def events(self, *words):
        """The whole lines of fitq's JSON log that hold all these words, parsed."""
        log = self.log
        # Tests poll this, mostly for a word that a long log does not hold yet.
        lines = log.split("\n")[:-1] if all(word in log for word in words) else []
        return [json.loads(line) for line in lines if all(w in line for w in ('{"time', *words))]

    @property
    def running(self):
        return self.popen.poll() is None

    def family(self):
        """The program and its descendants that are alive, even those orphaned since last seen."""
        for process in list(self._seen):
            with suppress(psutil.NoSuchProcess):
                self._seen.update(process.children(recursive=True))
        self._seen = set(filter(is_alive, self._seen))
        return sorted(self._seen, key=lambda process: process.pid)

    def signal_all(self, number):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def freeze(self):
        self.signal_all(signal.SIGSTOP)

    def thaw(self):
        self.signal_all(signal.SIGCONT)

    def kill(self):
        """kill -9 everything, after stopping it so that nothing can start a replacement."""
        self.freeze()
        wait_until(lambda: self.signal_all(signal.SIGKILL) or not self.family(), "processes to die")
        self.popen.wait()

    def stop(self, number=signal.SIGTERM):
        """Signal the program alone, wait for it, and return its exit status."""
        self.family()
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE)

    def wait_for(self, condition, what):
        """`wait_until`, but fail at once, with the log, if the program exits."""

        def holds():
            value = condition()
            if not value and not self.running:
                raise RuntimeError(f"{self.popen.args} exited before {what}:\n{self.log}")
            return value

        return wait_until(holds, what)

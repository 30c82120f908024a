"""Private Redis and PostgreSQL servers on free loopback ports."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import redis

from tests.harness.processes import Process, free_port


class MissingProgram(Exception):
    """A server that is needed is not installed."""


def find_program(program, package):
    # Debian keeps PostgreSQL's server programs off the PATH.
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
    found = shutil.which(program) or (debian and debian[-1])
    if not found:
        raise MissingProgram(f"{program} is not installed (on Debian: apt install {package})")
    return found


class _Server:
    """Keeps its port and its files from one start to the next, until it is closed."""

    def __init__(self):
        self.port = free_port()
        self.process = None
        # Not under pytest's folder, which another user cannot enter.
        self.folder = Path(tempfile.mkdtemp(prefix="fitq-server-"))
        self._options = {"cwd": self.folder}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def start(self):
        """Start the server unless it is running, and wait until it answers."""
        if self.process is None or not self.process.running:
            self.process = Process(self._command(), self.folder / "log", **self._options)
        self.process.thaw()
        self.process.wait_for(self._answers, "it answered")
        return self

    def close(self):
        if self.process is not None and self.process.running:
            self.process.thaw()
            self.stop()
        shutil.rmtree(self.folder)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.close()


class RedisServer(_Server):
    """Saves nothing, so stopping it loses every message."""

    def __init__(self):
        self._program = find_program("redis-server", "redis-server")
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def stop(self):
        self.process.kill()

    def flush(self):
        with redis.Redis.from_url(self.url) as client:
            client.flushall()

    def _command(self):
        return [self._program, "--bind", "127.0.0.1", "--port", self.port, "--save", ""]

    def _answers(self):
        try:
            with redis.Redis.from_url(self.url) as client:
                return client.ping()
        except redis.ConnectionError:
            return False


class PostgresServer(_Server):
    def __init__(self):
        initdb, self._program = (
            find_program("initdb", "postgresql"),
            find_program("postgres", "postgresql"),
        )
        super().__init__()
        options = ["--username=fitq", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run([initdb, *options, "data"], check=True, capture_output=True, **self._options)

    def create_database(self, options=""):
        """Make an empty database, and return its URL."""
        name = f"fitq_{uuid.uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self._url(name)

    def stop(self):
        """PostgreSQL's immediate shutdown: it recovers at its next start as from a crash."""
        self.process.stop(signal.SIGQUIT)

    def _url(self, name):
        return f"postgresql://fitq@127.0.0.1:{self.port}/{name}"

    def _command(self):
        listen = ["-h", "127.0.0.1", "-p", self.port, "-k", ""]
        return [self._program, "-D", "data", *listen]

    def _answers(self):
        try:
            psycopg.connect(self._url("postgres"), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

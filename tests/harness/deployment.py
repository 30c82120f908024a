"""A `fitq serve` and a `fitq worker` beside it, and the things that can go wrong with them.

Each fault leaves the deployment whole again, as an operator or an orchestrator would.
"""

import signal
import sqlite3
import time
from contextlib import closing, contextmanager, suppress

import psutil
import psycopg

from tests.harness.processes import free_port, wait_until
from tests.harness.requests import slow_fit

LEASE_SECONDS = 1.5
VARIABLES = {
    "FITQ_LEASE_SECONDS": LEASE_SECONDS,
    "FITQ_SHUTDOWN_SECONDS": 0.2,
    "FITQ_WEBHOOK_HOSTS": "127.0.0.1",
    # At this level a worker says which job it starts.
    "FITQ_LOG_LEVEL": "DEBUG",
}

# The error that PostgreSQL gives when it cannot extend a table.
_FILL = """
    CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$;
    CREATE TRIGGER no_space BEFORE INSERT ON requests FOR EACH ROW EXECUTE FUNCTION no_space();
    CREATE TRIGGER no_space BEFORE INSERT ON outputs FOR EACH ROW EXECUTE FUNCTION no_space();
"""


class Deployment:
    """Make the installation with `VARIABLES`. The server keeps its port through restarts.

    A fault that needs a running job to strike submits one; `slow_fits` has their ids.
    The server's client has an operator's key, and there are three `user_keys`.
    """

    def __init__(self, installation, receiver):
        self.installation, self.receiver = installation, receiver
        keys = installation.store.keys
        self.user_keys = [keys.create(name) for name in ("ann", "bob", "cat")]
        self._operator_key = keys.create("operator", operator=True)
        self.redis, self.postgres = installation.redis, installation.postgres
        self.server = self._serve(free_port())
        self.worker = installation.worker()
        self.slow_fits = []

    def _serve(self, port):
        server = self.installation.serve(port=port)
        server.client.headers["Authorization"] = f"Bearer {self._operator_key}"
        return server

    def running_job(self, seconds=1.0, on=None):
        """Submit slow fits until one is running, under `on` if given. Return its id and process."""
        while True:
            job_id = self.server.submit(slow_fit(seconds))
            self.slow_fits.append(job_id)
            process = self.process_of(job_id, attempt=1)
            if on is None or process in on.family():
                return job_id, process

    def process_of(self, job_id, attempt):
        words = (job_id, f'"attempt":{attempt}', '"started"')
        started = wait_until(
            lambda: self.server.events(*words) or self.worker.events(*words), "an attempt to start"
        )
        return psutil.Process(started[0]["pid"])

    def kill_child(self):
        job_id, process = self.running_job()
        process.kill()
        return job_id

    def kill_worker(self):
        job_id, _ = self.running_job(on=self.worker)
        self.worker.kill()
        self.worker = self.installation.worker()
        return job_id

    def kill_everything(self):
        job_id, _ = self.running_job()
        self.worker.freeze()
        self.server.kill()
        self.worker.kill()
        self.server = self._serve(self.server.port)
        self.worker = self.installation.worker()
        return job_id

    def stop_worker(self):
        job_id, _ = self.running_job(on=self.worker)
        assert self.worker.stop(signal.SIGTERM) == 0
        self.worker = self.installation.worker()
        return job_id

    def freeze_worker(self):
        """Until another process has started the frozen one's job."""
        job_id, _ = self.running_job(on=self.worker)
        self._freeze_outside_transactions()
        try:
            wait_until(lambda: self._taken_over(job_id), "the lease to run out")
        finally:
            self.worker.thaw()
        return job_id

    def _taken_over(self, job_id):
        job = self.server.job(job_id)
        return job["attempts"] > 1 or job["finished_at"]

    def _freeze_outside_transactions(self):
        """SQLite has one lock for writing, and nothing can take it from a frozen process."""
        self.worker.freeze()
        while self.postgres is None and not all(map(self._is_writable, ("fitq", "broker"))):
            self.worker.thaw()
            time.sleep(0.01)
            self.worker.freeze()

    def _is_writable(self, name):
        with suppress(sqlite3.OperationalError), self._locked(name, seconds=0.3):
            return True
        return False

    @contextmanager
    def _locked(self, name, seconds=10):
        path = self.installation.settings.data_dir / f"{name}.sqlite"
        with closing(sqlite3.connect(path, timeout=seconds, isolation_level=None)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def flush_broker(self):
        if self.redis:
            self.redis.flush()
        else:
            with self._locked("broker") as broker:
                broker.execute("DELETE FROM messages")
                broker.execute("COMMIT")

    @contextmanager
    def receiver_failing(self):
        healthy, self.receiver.answer = self.receiver.answer, lambda path: 503
        try:
            yield
        finally:
            self.receiver.answer = healthy

    def broker_down(self):
        return _stopped(self.redis)

    def broker_frozen(self):
        return _frozen(self.redis) if self.redis else self._locked("broker")

    def database_down(self):
        return _stopped(self.postgres)

    def database_frozen(self):
        return _frozen(self.postgres) if self.postgres else self._locked("fitq")

    def database_full(self):
        return self._tables_full() if self.postgres else self._files_full()

    @contextmanager
    def _tables_full(self):
        with psycopg.connect(self.installation.settings.database_url, autocommit=True) as database:
            for statement in _FILL.strip().split(";\n"):
                database.execute(statement)
            try:
                yield
            finally:
                database.execute("DROP FUNCTION no_space CASCADE")

    @contextmanager
    def _files_full(self):
        """The kernel refuses every write to a file, the log included."""

        def limit_files_to(size):
            for process in self.server.family() + self.worker.family():
                # A spare process may have exited meanwhile.
                with suppress(psutil.NoSuchProcess):
                    process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

        limit_files_to(0)
        try:
            yield
        finally:
            limit_files_to(psutil.RLIM_INFINITY)


@contextmanager
def _stopped(server):
    server.stop()
    try:
        yield
    finally:
        server.start()


@contextmanager
def _frozen(server):
    server.process.freeze()
    try:
        yield
    finally:
        server.process.thaw()

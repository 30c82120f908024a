"""One database and broker, and the fitq commands run against them."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from fitq.service.settings import Settings
from fitq.service.store import Store
from tests.harness.processes import PATIENCE, Process, wait_until
from tests.harness.servers import PostgresServer, RedisServer

BACKENDS = ("embedded", "redis+postgresql")
FITQ = Path(sys.executable).with_name("fitq")


class Server(Process):
    """A running `fitq serve` or `fitq api`, with its `url` and an httpx `client` for it."""

    def wait_until_listening(self):
        found = self.wait_for(lambda: re.search(r"listening on (\S+):(\d+)", self.log), "listening")
        self.port = int(found[2])
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)
        self.client.get("/healthz")
        return self

    def submit(self, body, path="/v1/fits"):
        """Post a job, and return its id."""
        return self.client.post(path, json=body).raise_for_status().json()["id"]

    def job(self, job_id, wait=0):
        return self.get(f"/v1/jobs/{job_id}", wait=wait)

    def ended(self, job_id):
        """The job, once it has ended."""
        wait_until(lambda: self.job(job_id, wait=5)["finished_at"], f"job {job_id} to end")
        return self.job(job_id)

    def iterations(self, job_id):
        return self.pages(f"/v1/jobs/{job_id}/iterations")

    def pages(self, path, **query):
        """All the items of a listing, page after page."""
        pages = [self.get(path, limit=1000, **query)]
        while pages[-1]["next"]:
            pages.append(self.get(path, limit=1000, cursor=pages[-1]["next"], **query))
        return [entry for page in pages for entry in page["items"]]

    def get(self, path, **query):
        return self.client.get(path, params=query).raise_for_status().json()


class Installation:
    """Keeps its state in `folder`, or, given a `PostgresServer`, there and in a Redis of its own.

    Keyword arguments, here and to each command, are environment variables: `FITQ_MAX_CURVES=5`.
    Closing it ends every process that it started.
    """

    def __init__(self, folder, postgres=None, **variables):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.postgres, self.redis = postgres, None
        self.variables = {"FITQ_DATA_DIR": self.folder / "data"}
        if postgres is not None:
            self.redis = RedisServer().start()
            self.variables["FITQ_DATABASE_URL"] = postgres.create_database()
            self.variables["FITQ_BROKER_URL"] = self.redis.url
        self.variables |= variables
        self.processes = []

    def environment(self, **variables):
        outside = {name: text for name, text in os.environ.items() if not name.startswith("FITQ_")}
        return outside | {name: str(value) for name, value in (self.variables | variables).items()}

    @property
    def settings(self):
        return Settings.from_environment(self.environment())

    @cached_property
    def store(self):
        """The store, migrated, for use in this process."""
        store = Store(self.settings)
        store.migrate()
        return store

    def serve(self, workers=1, port=0, **variables):
        """`fitq serve`, once it answers. Port 0 is any free one."""
        arguments = ["serve", "--port", port, "--workers", workers]
        return self.start(*arguments, kind=Server, **variables).wait_until_listening()

    def api(self, port=0, **variables):
        """`fitq api` alone, once it answers; its jobs stay queued until there is a worker."""
        self.store.check_ready()
        return self.start("api", "--port", port, kind=Server, **variables).wait_until_listening()

    def worker(self, workers=1, **variables):
        """`fitq worker`, once it takes jobs."""
        self.store.check_ready()
        worker = self.start("worker", "--workers", workers, **variables)
        worker.wait_for(lambda: len(worker.events("ready for jobs")) >= 2 * workers, "it was ready")
        return worker

    def start(self, *arguments, kind=Process, program=FITQ, **variables):
        """Start any fitq command in the background."""
        log_file = self.folder / f"{len(self.processes)}-{arguments[0]}.log"
        environment = self.environment(**variables)
        process = kind([program, *arguments], log_file, env=environment, cwd=self.folder)
        self.processes.append(process)
        return process

    def run(self, *arguments, **variables):
        """Run a fitq command to its end, and return the `CompletedProcess`."""
        return subprocess.run(
            [FITQ, *map(str, arguments)],
            env=self.environment(**variables),
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )

    def events(self, *words):
        """`Process.events` of every process that was ever started."""
        return [event for process in self.processes for event in process.events(*words)]

    def close(self):
        for process in self.processes:
            process.kill()
            if hasattr(process, "client"):
                process.client.close()
        if "store" in vars(self):
            self.store.close()
        if self.redis is not None:
            self.redis.close()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()


@contextmanager
def temporary_installation(backend="redis+postgresql", **variables):
    """An installation with a folder and servers of its own, for use outside pytest."""
    with (
        TemporaryDirectory(prefix="fitq-") as folder,
        nullcontext() if backend == "embedded" else PostgresServer() as postgres,
        Installation(folder, postgres, **variables) as installation,
    ):
        yield installation

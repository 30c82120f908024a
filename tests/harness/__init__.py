"""Real servers and real fitq processes, for tests and benchmarks.

    with PostgresServer() as postgres, Installation(folder, postgres) as installation:
        server = installation.serve(workers=2)
        job = server.client.post("/v1/fits?wait=30", json=request).json()

Without `postgres`, an installation uses the embedded database and broker.
"""

from tests.harness.installation import Installation, Server
from tests.harness.processes import Process, free_port, wait_until
from tests.harness.servers import MissingProgram, PostgresServer, RedisServer

__all__ = [
    "Installation",
    "MissingProgram",
    "PostgresServer",
    "Process",
    "RedisServer",
    "Server",
    "free_port",
    "wait_until",
]

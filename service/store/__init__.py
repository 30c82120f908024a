"""The database, which is the truth about every job.

    store = Store(settings)
    caller = store.keys.authenticate(key)
    admission = store.jobs.create(caller, NewJob(...))
    if admission.needs_waking:
        Publisher(settings).announce(admission.job.kind)
    job = store.jobs.wait(admission.job, seconds)

Any call may raise `DatabaseUnavailable`, and does so within seconds.
"""

from fitq.service.settings import Settings
from fitq.service.store.codec import Arrays
from fitq.service.store.contents import Contents
from fitq.service.store.database import Database
from fitq.service.store.errors import (
    DatabaseFull,
    DatabaseUnavailable,
    DatabaseUnsuitable,
    IdempotencyConflict,
    KeyRefused,
    QueueFull,
    SchemaMismatch,
)
from fitq.service.store.events import Event, Events, Watcher
from fitq.service.store.figures import Backlog, Figures, LiveWorker, Totals
from fitq.service.store.jobs import Jobs
from fitq.service.store.keys import Keys, Sessions
from fitq.service.store.listing import JobFilter
from fitq.service.store.protocols import StoredProtocol, StoredProtocols
from fitq.service.store.records import (
    ANYONE,
    Caller,
    Idempotency,
    Job,
    JobKind,
    NewJob,
    Status,
    StoredRequest,
)
from fitq.service.store.schema import check_schema, migrate
from fitq.service.store.webhooks import Webhooks

__all__ = [
    "ANYONE",
    "Arrays",
    "Backlog",
    "Caller",
    "DatabaseFull",
    "DatabaseUnavailable",
    "DatabaseUnsuitable",
    "Event",
    "Idempotency",
    "IdempotencyConflict",
    "Job",
    "JobFilter",
    "JobKind",
    "KeyRefused",
    "LiveWorker",
    "NewJob",
    "QueueFull",
    "SchemaMismatch",
    "Status",
    "Store",
    "StoredProtocol",
    "StoredRequest",
    "Totals",
]


class Store:
    """All access to the database. A process has one, which connects on first use."""

    def __init__(self, settings: Settings) -> None:
        self.database = Database(settings)
        self._watcher = Watcher(self.database)
        self.jobs = Jobs(self.database, self._watcher, settings.max_queued_jobs)
        self.events = Events(self.database, self._watcher)
        self.webhooks = Webhooks(self.database)
        self.contents = Contents(self.database)
        self.protocols = StoredProtocols(self.database, settings.max_protocols)
        self.keys = Keys(self.database)
        self.sessions = Sessions(self.database)
        self.figures = Figures(self.database)

    def migrate(self) -> bool:
        """Create or upgrade the tables; return whether there was anything to do."""
        return self.database.using_reserve(lambda: migrate(self.database))

    def check_ready(self) -> None:
        """Raise `DatabaseUnavailable` or `SchemaMismatch` unless reachable and migrated."""
        check_schema(self.database)

    def stop_waiting(self) -> None:
        """Make every wait, now and later, return at once: the process is shutting down."""
        self._watcher.stop()

    def close(self) -> None:
        self.stop_waiting()
        self.database.close()

"""The ways in which the store refuses, each with a message fit to show."""


class DatabaseUnavailable(Exception):
    """The database is unreachable, frozen, full or not migrated; trying later may succeed.

    The message is the driver's and may name hosts: it is for the log, not for a client.
    """


class DatabaseFull(DatabaseUnavailable):
    """The database's disk has no room left."""


class SchemaMismatch(Exception):
    """The database's tables are not those of this release; the message says what to do."""


class DatabaseUnsuitable(SchemaMismatch):
    """The database is too old, in another encoding or a newer release's. Waiting will not help."""


class QueueFull(Exception):
    """The owner already has as many queued jobs as are allowed."""


class IdempotencyConflict(Exception):
    """The owner has used this idempotency key for a different request."""


class KeyRefused(ValueError):
    """An API key cannot be made or revoked as asked."""

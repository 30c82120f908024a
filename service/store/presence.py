"""A worker's own entry in the list of live workers."""

from dataclasses import dataclass

from sqlalchemy import delete, insert, update

from fitq.service.store.database import Database
from fitq.service.store.sql import now
from fitq.service.store.tables import workers


@dataclass(frozen=True)
class Presence:
    """One `fitq worker` or `fitq serve`. `id` is new at every start; `name` is its machine's."""

    id: str
    name: str
    processes: int

    def renew(self, database: Database, seconds: float) -> None:
        until = now() + seconds
        with database.connect() as connection:
            mine = update(workers).where(workers.c.id == self.id).values(alive_until=until)
            if not connection.execute(mine).rowcount:
                connection.execute(delete(workers).where(workers.c.alive_until < now()))
                entry = insert(workers).values(started_at=now(), alive_until=until, **vars(self))
                connection.execute(entry)

    def withdraw(self, database: Database) -> None:
        database.rows(delete(workers).where(workers.c.id == self.id))

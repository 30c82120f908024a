"""Alembic's entry point. `service.store.schema.migrate` passes in a connection it has locked."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()

"""Alembic's entry point. `migrate` in the store's `schema` passes in a connection it has locked."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()

"""Alembic runs this file. The caller passes a connection whose transaction is open, and commits it."""

from alembic import context

from shimura.models.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()

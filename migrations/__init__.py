"""Alembic migrations, which `shimura db upgrade` applies."""

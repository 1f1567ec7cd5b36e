"""Alembic's entry point. It runs inside the locked transaction that `app.db.migrate` opened."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()

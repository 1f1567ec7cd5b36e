"""Sessions of people, and who entered a reading by hand."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("sessions", sa.Column("is_person", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("readings", sa.Column("author", sa.Text()))

"""`siglasso verify-audit`, which checks that the audit trail has not been altered."""

import re
from contextlib import closing
from typing import Annotated

import typer

from siglasso.errors import InvalidInputError


def verify_audit(
    anchor: Annotated[
        str | None, typer.Option(help="NUMBER:DIGEST from an earlier check, which must still hold.")
    ] = None,
) -> None:
    """Check the audit trail for tampering.

    It reads the database itself, and exits with 1 if there is any.
    """
    from app.access.audit import verify
    from app.db.migrate import open_database, require_existing
    from app.settings import read_settings

    parsed_anchor = _parse_anchor(anchor) if anchor else None
    settings = read_settings()
    require_existing(settings)
    with closing(open_database(settings)) as database, database.read() as session:
        verdict = verify(session, settings.audit_secret, parsed_anchor)
    for fault in verdict.faults[:100]:
        typer.echo(fault, err=True)
    if verdict.faults:
        raise typer.Exit(1)
    typer.echo(
        f"{verdict.entries:,} entries are intact. Keep this anchor elsewhere: {verdict.entries}:{verdict.digest}"
    )


def _parse_anchor(anchor: str) -> tuple[int, str]:
    """The entry's number and the digest in the text of --anchor."""
    parts = re.fullmatch(r"(\d{1,18}):([0-9a-f]*)", anchor)
    if parts is None:
        raise InvalidInputError("Give --anchor as an earlier check printed it: NUMBER:DIGEST.")
    return int(parts[1]), parts[2]

"""`siglasso verify-audit`."""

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

    found = re.fullmatch(r"(\d{1,18}):([0-9a-f]*)", anchor or "")
    if anchor and not found:
        raise InvalidInputError("Give --anchor as an earlier check printed it: NUMBER:DIGEST.")
    settings = read_settings()
    require_existing(settings)
    with closing(open_database(settings)) as database, database.read() as session:
        verdict = verify(session, settings.audit_secret, (int(found[1]), found[2]) if found else None)
    for fault in verdict.faults[:100]:
        typer.echo(fault, err=True)
    if verdict.faults:
        raise typer.Exit(1)
    typer.echo(
        f"{verdict.entries:,} entries are intact. Keep this anchor elsewhere: {verdict.entries}:{verdict.digest}"
    )

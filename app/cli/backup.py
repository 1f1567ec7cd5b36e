"""`siglasso backup` and `siglasso restore`, which copy the database to a file and back."""

from pathlib import Path
from typing import Annotated

import typer


def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Copy the whole database to a file.

    The service may be running: the copy is of one moment.
    """
    from app.operations.backup import back_up
    from app.settings import read_settings

    rows = back_up(read_settings(), file).total()
    typer.echo(f"Wrote {rows:,} rows to {file}. It holds patients' data and is not encrypted.")


def restore(file: Annotated[Path, typer.Argument(help="Made by `siglasso backup`.")]) -> None:
    """Load a backup into an empty database.

    It may be SQLite or PostgreSQL, whichever the backup came from.
    """
    from app.operations.backup import restore as load
    from app.settings import read_settings

    rows = load(read_settings(), file).total()
    typer.echo(f"Restored {rows:,} rows.")

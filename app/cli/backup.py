"""`siglasso backup` and `siglasso restore`."""

from pathlib import Path
from typing import Annotated

import typer

from app.operations import backup as backups
from app.settings import read_settings


def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Copy the whole database, as it is at one moment, to a file. The service may be running."""
    rows = backups.back_up(read_settings(), file).total()
    typer.echo(f"Wrote {rows:,} rows to {file}. It holds patients' data and is not encrypted.")


def restore(file: Annotated[Path, typer.Argument(help="Made by `siglasso backup`.")]) -> None:
    """Load a backup into an empty database, SQLite or PostgreSQL, whichever it came from."""
    rows = backups.restore(read_settings(), file).total()
    typer.echo(f"Restored {rows:,} rows.")

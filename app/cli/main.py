"""The entry point, which gathers the commands and turns a known failure into one line."""

import sys

import typer

from app.cli.audit import verify_audit
from app.cli.backup import backup, restore
from app.cli.serve import serve
from app.cli.simulate import simulate
from app.cli.worker import worker
from app.errors import ServiceError
from app.model.errors import ModelError


def main() -> None:
    cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    cli.callback()(_describe)
    cli.command()(serve)
    cli.command()(worker)
    cli.command()(simulate)
    cli.command()(backup)
    cli.command()(restore)
    cli.command()(verify_audit)
    try:
        cli(prog_name="siglasso")
    except (ServiceError, ModelError) as error:
        sys.exit(f"siglasso: {error}")


def _describe() -> None:
    """Estimate haemoglobin between laboratory results, from vital signs. Not a medical device."""

"""The entry point, which gathers the commands and turns a known failure into one line.

Each command imports what is slow to load only when it runs, so that --help and the client's commands start quickly.
"""

import io
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated

import typer

import siglasso
from app.cli import keys, models, profiles
from app.cli.audit import verify_audit
from app.cli.backup import backup, restore
from app.cli.demo import demo
from app.cli.flags import with_flags
from app.cli.output import say, tell
from app.cli.predict import predict
from app.cli.preview import preview
from app.cli.serve import serve
from app.cli.simulate import simulate
from app.cli.train import evaluate, train
from app.cli.worker import worker
from siglasso.client import ClientError
from siglasso.errors import ModelError, RefusalError

FAILED, MISUSED = 1, 2


def main() -> None:
    """Run the command that this process was started with, and exit with its code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code. A known failure is printed as one line.

    The code is 0 for success, 2 for a command line that is wrong, and 1 for another failure.
    """
    try:
        return int(commands()(list(arguments), prog_name="siglasso", standalone_mode=False) or 0)
    except typer.Abort:
        return _fail("Stopped. Nothing was changed.")
    except typer.TyperException as error:
        return _fail(_describe_misuse(error), MISUSED)
    except (ClientError, RefusalError, ModelError) as error:
        return _fail(with_flags(error.notice))
    except UnicodeError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")


def _describe_misuse(error: typer.TyperException) -> str:
    """What is wrong with a command line, in one line that ends with where to find help."""
    from pydantic import ValidationError

    if isinstance(error, typer.BadParameter) and isinstance(error.__cause__, ValidationError):
        fault = error.__cause__.errors()[0]
        if fault["type"] == "value_error":  # Pydantic puts "Value error," before the validator's own words.
            error.message = str(fault["ctx"]["error"])
    context = getattr(error, "ctx", None)
    command = context.command_path if context else "siglasso"
    return f"{' '.join(error.format_message().split())} See `{command} --help`."


def _fail(message: str, code: int = FAILED) -> int:
    """Print a failure's message, and return the exit code for it."""
    tell(f"siglasso: {message}")
    return code


def commands() -> typer.Typer:
    """Build the `siglasso` command, with every subcommand."""
    cli = _group("Estimate haemoglobin between laboratory results, from vital signs. Not a medical device.", {})
    cli.callback()(_global_options)
    for command in (demo, serve, predict, preview, train, evaluate, simulate, worker, backup, restore, verify_audit):
        cli.command()(command)
    model_commands = {
        "list": models.list_models,
        "show": models.show,
        "promote": models.promote,
        "rollback": models.rollback,
        "export": models.export,
        "import": models.import_version,
        "delete": models.delete,
    }
    key_commands = {"create": keys.create, "list": keys.list_keys, "revoke": keys.revoke}
    cli.add_typer(_group("List, promote, roll back, move and delete models.", model_commands), name="models")
    cli.add_typer(_group("Create, list and revoke API keys.", key_commands), name="keys")
    profile_commands = {
        "save": profiles.save,
        "list": profiles.list_profiles,
        "show": profiles.show,
        "delete": profiles.delete,
    }
    cli.add_typer(_group("Save, list, show and delete sets of reading options.", profile_commands), name="profiles")
    return cli


def _group(summary: str, members: Mapping[str, Callable[..., None]]) -> typer.Typer:
    """A command that has these subcommands, and prints its help if it is given none."""
    group = typer.Typer(
        help=summary,
        callback=_help_if_bare,
        invoke_without_command=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    for name, command in members.items():
        group.command(name)(command)
    return group


def _help_if_bare(context: typer.Context) -> None:
    """Print a group's help and exit as misused, if no subcommand was given."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help(), err=True)
        raise typer.Exit(MISUSED)


def _global_options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print this program's version.")] = False,
) -> None:
    if version:
        say(f"siglasso {siglasso.__version__}")
        raise typer.Exit
    _help_if_bare(context)

"""`siglasso models`, whose subcommands manage a service's models, versions and aliases."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.notices import notices_of
from app.cli.options import AsJson, VersionOption, calls_service, read_file
from app.cli.output import say, say_json, say_table, tell, to_the_second, warn
from app.cli.report import say_made, say_report
from siglasso.client import Client
from siglasso.client.client import PRODUCTION
from siglasso.display import terminal_safe
from siglasso.errors import InvalidInputError

Name = Annotated[str, typer.Argument(metavar="NAME", help="The model's name.")]
AliasOption = Annotated[str, typer.Option(metavar="NAME", help="The alias to move.")]


@calls_service
def list_models(client: Client, as_json: AsJson = False) -> None:
    """List the models, with their versions and aliases."""
    models = client.models()
    warn(warning for model in models for warning in notices_of(model))
    if as_json:
        say_json(models)
        return
    rows = [
        (model["name"], ", ".join(map(str, model["versions"])), _aliases(model["aliases"]) or "-") for model in models
    ]
    say_table(("Model", "Versions", "Aliases"), rows)


@calls_service
def show(client: Client, name: Name, version: VersionOption = PRODUCTION, as_json: AsJson = False) -> None:
    """Show what a version reads, and how accurate it was."""
    details = client.version(name, version)
    warn(notices_of(client.model(name)))
    if as_json:
        say_json(details)
        return
    say(f"Version {details['version']} of {name}, added {to_the_second(details['created_at'])} UTC")
    if details["description"]:
        say(details["description"])
    say(f"Aliases: {', '.join(details['aliases']) or 'none'}")
    say(f"Estimates: {', '.join(details['targets'])}")
    say(f"Reads: {', '.join(details['features'])}")
    say_report(details["report"])


@calls_service
def promote(
    client: Client,
    name: Name,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="The version's number.")],
    alias: AliasOption = PRODUCTION,
) -> None:
    """Put a version in use, from the next request on."""
    say(f"Version {client.promote(name, version, alias)['version']} of {name} is now {alias}.")


@calls_service
def rollback(client: Client, name: Name, alias: AliasOption = PRODUCTION) -> None:
    """Undo the last promotion."""
    say(f"Version {client.roll_back(name, alias)['version']} of {name} is {alias} again.")


@calls_service
def export(
    client: Client,
    name: Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file; - for standard output.")],
    version: VersionOption = PRODUCTION,
) -> None:
    """Save a version as one file."""
    content = client.export_version(name, version)
    if file != Path("-"):
        with file.open("xb") as new_file:
            new_file.write(content)
        tell(f"Wrote {file}.")
    elif sys.stdout.isatty():
        say(content.decode())
    else:
        sys.stdout.buffer.write(content)


@calls_service
def import_version(
    client: Client,
    name: Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An exported version; - for standard input.")],
) -> None:
    """Load an exported file as a new version."""
    say_made(client.import_version(name, read_file(file)))


@calls_service
def delete(
    client: Client,
    name: Name,
    version: Annotated[int | None, typer.Option(help="Delete only this version.")] = None,
    alias: Annotated[str | None, typer.Option(metavar="NAME", help="Delete only this alias.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
) -> None:
    """Delete a model, a version or an alias.

    A model or a version cannot be deleted while an alias points at it, so delete or move the alias first.
    """
    if version is not None and alias is not None:
        raise typer.BadParameter("Give --version or --alias, not both.")
    if alias is not None:
        part = f"the alias {alias}"
    elif version is not None:
        part = f"version {version}"
    else:
        part = "every version"
    if version is None and alias is None and (aliases := client.model(name)["aliases"]):
        raise InvalidInputError(
            f"The model {name} is in use ({_aliases(aliases)}). "
            f"Delete each alias first: siglasso models delete {name} --alias {next(iter(aliases))}"
        )
    if not yes:
        if not sys.stdin.isatty():
            raise InvalidInputError(f"This would delete {part} of {name}. Add --yes to go ahead.")
        typer.confirm(terminal_safe(f"Delete {part} of {name}?"), abort=True, err=True)
    if alias is not None:
        client.delete_alias(name, alias)
    elif version is not None:
        client.delete_version(name, version)
    else:
        client.delete_model(name)
    say(f"Deleted {part} of {name}.")


def _aliases(aliases: dict[str, int]) -> str:
    """Aliases and their versions in one line, as in "production=2, staging=3"."""
    return ", ".join(f"{alias}={version}" for alias, version in aliases.items())

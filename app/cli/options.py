"""The arguments and flags that several commands share, and the decorator that gives a command its client."""

import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from app.cli.flags import flag_of
from app.cli.output import warn
from siglasso.client import Client
from siglasso.client.errors import NoServiceError
from siglasso.folders import read_path
from siglasso.notices.python_warnings import WardWarning
from siglasso.reading_options import READING_OPTIONS, ReadingOption


def _path(text: str) -> Path:
    """Parse the FILE argument. An empty one is refused, or an unset shell variable would send the working folder."""
    if not text:
        raise typer.BadParameter("It is empty. Name a file or a folder.")
    return Path(text)


File = Annotated[
    Path,
    typer.Argument(metavar="FILE", parser=_path, help="A table, FHIR, HL7 v2, JSON or a folder; - for standard input."),
]
ModelOption = Annotated[
    str, typer.Option("--model", "-m", metavar="NAME", help="The model's name; with --local, a model file.")
]
VersionOption = Annotated[str, typer.Option(metavar="VERSION", help="A version's number, or an alias.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the service's whole answer as JSON.")]


def read_file(file: Path) -> bytes:
    """The content of a file, of a folder as an archive, or of standard input for `-`."""
    return sys.stdin.buffer.read() if file == Path("-") else read_path(file)


def _parameter(name: str, value_type: Any, flag: Any, default: object = None) -> inspect.Parameter:
    """A parameter to add to a command's signature, from which Typer makes the flag."""
    annotation = Annotated[value_type, flag]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _reading_parameter(name: str, option: ReadingOption) -> inspect.Parameter:
    """The parameter for one declared reading option. It is None unless its flag is given."""
    value_type: Any = Literal[tuple(option.choices)] if option.choices else str
    description = option.description
    if option.repeatable:
        value_type = list[value_type]
        description += " Repeat it for more."
    return _parameter(name, value_type | None, typer.Option(flag_of(name), metavar=option.metavar, help=description))


_LOCAL = _parameter("local", bool, typer.Option("--local", help="Work in this process, with no service or key."), False)
# The key has no flag, since other users of a machine can read a command line.
_URL = _parameter(
    "url",
    str | None,
    typer.Option("--url", metavar="URL", help="The service. By default SIGLASSO_URL, or the local one."),
)
PROFILE_HELP = "Saved reading options apply, but those given here win."
_PROFILE = _parameter("profile", str | None, typer.Option("--profile", metavar="NAME|FILE", help=PROFILE_HELP))
_READING = [_PROFILE, *(_reading_parameter(name, option) for name, option in READING_OPTIONS.items())]


def calls_service(command: Callable[..., None], *, local_by_default: bool = False) -> Callable[..., None]:
    """Decorate a command, so that its `client` and `reading` arguments are made from flags that commands share.

    Typer has no groups of options, so those parameters are swapped for the flags in the command's signature. A command
    whose `client` may be None gets --local. With `local_by_default`, it works locally unless a URL is given.
    """
    parameters = dict(inspect.signature(command).parameters)
    can_be_local = parameters.pop("client").annotation == Client | None
    takes_reading = parameters.pop("reading", None) is not None
    shared = [_LOCAL, _URL] if can_be_local else [_URL]
    if takes_reading:
        shared += _READING
    parameters |= {parameter.name: parameter for parameter in shared}

    @functools.wraps(command)
    def run(url: str | None, local: bool = False, **arguments: Any) -> None:
        if takes_reading:
            arguments["reading"] = {parameter.name: arguments.pop(parameter.name) for parameter in _READING}
        if local and url:
            raise typer.BadParameter("Give --local or --url, not both.")
        if local or (local_by_default and not url and not os.environ.get("SIGLASSO_URL")):
            command(client=None, **arguments)
            return
        try:
            with Client(url) as client, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", WardWarning)
                command(client=client, **arguments)
        except NoServiceError as error:
            if not can_be_local:
                raise
            raise NoServiceError(f"{error.detail} Or add --local, which needs no service.") from error
        warn(record.message.notice for record in caught if isinstance(record.message, WardWarning))

    run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


def refuse_with_local(**is_given: bool) -> None:
    """Refuse the first option whose argument is true, as in `keep_data=True`, since it needs a service.

    Call it only when the command runs with --local.
    """
    for option, given in is_given.items():
        if given:
            raise typer.BadParameter(f"{flag_of(option)} cannot be used with --local.")

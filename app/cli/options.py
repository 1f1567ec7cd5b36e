"""Options that several commands share."""

import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from app.cli.output import warn
from siglasso.client import Client
from siglasso.client.errors import NoServiceError
from siglasso.client.types import Layout, ReadOptions
from siglasso.folders import read_path
from siglasso.notices.python_warnings import WardWarning


def _path(text: str) -> Path:
    """An unset shell variable must not send the working folder."""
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
    return sys.stdin.buffer.read() if file == Path("-") else read_path(file)


def _service_options(
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="The service. By default SIGLASSO_URL, or the local one.")
    ] = None,
) -> None:
    """The key is not an option, since other users of a machine can read a command line."""


def _local_option(
    local: Annotated[bool, typer.Option("--local", help="Work in this process, with no service or key.")] = False,
) -> None:
    """For a command that takes `client: Client | None`."""


def _reading_options(
    profile: Annotated[
        str | None,
        typer.Option("--profile", metavar="NAME|FILE", help="Saved reading options apply, but those given here win."),
    ] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Times with no zone are in this one.")] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None,
        typer.Option(help="When clocks went back, a time is the first or second of its two."),
    ] = None,
    zone_from: Annotated[
        Literal["message", "timezone"] | None,
        typer.Option(help="With timezone, an HL7 time with no zone ignores MSH-7's offset."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="A date such as 03/04/2026 is dmy, mdy or ymd.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file has this encoding, such as cp1252.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark is a point or a comma.")
    ] = None,
    time_unit: Annotated[
        Literal["hours", "minutes", "seconds", "days", "excel", "unix"] | None,
        typer.Option(help="Times that are numbers count hours, minutes, seconds, days, excel or unix time."),
    ] = None,
    layout: Annotated[Layout | None, typer.Option(help="The file is this known export, or none.")] = None,
    sheet: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="This worksheet is read. Repeat it for more.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADER=MEANING",
            help="HEADER=MEANING maps a column to a role such as time, to a channel, or to ignore.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="Only this channel is read. Repeat it for more.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER=VALUE", help="Only rows with HEADER=VALUE, or HEADER!=VALUE, are read."),
    ] = None,
    at_end: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="This outcome is put at each patient's last reading.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(metavar="[CHANNEL=]VALUE", help="VALUE, or CHANNEL=VALUE, stands for no reading."),
    ] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="ID", help="A table with no column for the patient is this one's.")
    ] = None,
    patient_id_type: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The PID-3 identifier of this type names the patient.")
    ] = None,
    patient_id_authority: Annotated[
        str | None, typer.Option(metavar="NAME", help="The PID-3 identifier from this authority names the patient.")
    ] = None,
) -> None:
    """The fields of ReadOptions."""


def calls_service(command: Callable[..., None], *, local_by_default: bool = False) -> Callable[..., None]:
    """Typer has no groups of options, so a command's `client` and `reading` parameters are swapped for theirs.

    A command whose `client` may be None gets --local.
    """
    own = dict(inspect.signature(command).parameters)
    can_be_local = own.pop("client").annotation == Client | None
    reads = own.pop("reading", None) is not None
    own |= inspect.signature(_local_option).parameters if can_be_local else {}
    own |= inspect.signature(_service_options).parameters
    own |= inspect.signature(_reading_options).parameters if reads else {}

    @functools.wraps(command)
    def run(url: str | None, local: bool = False, **given: Any) -> None:
        if reads:
            given["reading"] = {name: given.pop(name) for name in ReadOptions.__annotations__}
        if local and url:
            raise typer.BadParameter("Give --local or --url, not both.")
        if local or (local_by_default and not url and not os.environ.get("SIGLASSO_URL")):
            return command(client=None, **given)
        try:
            with Client(url) as client, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", WardWarning)
                command(client=client, **given)
            return warn(str(one.message) for one in caught if one.category is WardWarning)
        except NoServiceError as error:
            raise NoServiceError(
                f"{error.detail}{' Or add --local, which needs no service.' * can_be_local}"
            ) from error

    run.__signature__ = inspect.Signature(list(own.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in own.items()}
    return run


def refuse_with_local(**given: object) -> None:
    """Options that only a service can honour."""
    if names := [f"--{name.replace('_', '-')}" for name, value in given.items() if value]:
        raise typer.BadParameter(f"{names[0]} cannot be used with --local.")

"""`siglasso keys`, which creates, lists and revokes API keys."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from app.access.scopes import ALL_SCOPES
from app.cli.options import AsJson, calls_service
from app.cli.output import say, say_json, say_table, tell, to_the_second
from siglasso.client import Client
from siglasso.client.types import Key

Name = Annotated[str, typer.Argument(metavar="NAME", help="The key's name.")]


@calls_service
def create(
    client: Client,
    name: Name,
    scope: Annotated[list[str], typer.Option("--scope", metavar="SCOPE", help=f"Repeatable: {', '.join(ALL_SCOPES)}.")],
    days: Annotated[int | None, typer.Option(min=1, max=36_500, help="Let it expire after this many days.")] = None,
    rate_limit: Annotated[int | None, typer.Option(help="Requests a minute. By default the site's.")] = None,
) -> None:
    """Make a key, and print it this once."""
    expiry = datetime.now(UTC) + timedelta(days) if days else None
    say(client.create_key(name, scope, expires_at=expiry, rate_limit_per_minute=rate_limit)["key"])
    tell(f"That is the key {name}. Keep it now: it cannot be shown again.")


@calls_service
def list_keys(client: Client, as_json: AsJson = False) -> None:
    """List the named keys, without their secrets."""
    keys = client.keys()
    if as_json:
        say_json(keys)
    else:
        rows = [(key["name"], ", ".join(key["scopes"]), to_the_second(key["created_at"]), _state(key)) for key in keys]
        say_table(("Key", "Scopes", "Made (UTC)", "State"), rows)


@calls_service
def revoke(client: Client, name: Name) -> None:
    """Stop a key from working, for good."""
    client.revoke_key(name)
    say(f"Revoked the key {name}.")


def _state(key: Key) -> str:
    """Whether a key is active, expired or revoked, in words for the list."""
    if key["revoked_at"]:
        return "revoked"
    if not (expiry := key["expires_at"]):
        return "active"
    return "expired" if datetime.fromisoformat(expiry) <= datetime.now(UTC) else f"active until {to_the_second(expiry)}"

"""`siglasso profiles`, whose subcommands manage saved sets of reading options."""

from typing import Annotated, Any

import typer

from app.cli.options import AsJson, calls_service
from app.cli.output import say_json, say_table, tell
from siglasso.client import Client
from siglasso.client.profiles import is_name, laid_over, open_profile
from siglasso.client.types import Profile, ReadOptions

Name = Annotated[str, typer.Argument(metavar="NAME", help="The profile's name.")]


@calls_service
def save(client: Client | None, reading: ReadOptions, name: Name) -> None:
    """Save the reading options given here, replacing any profile of that name.

    With --profile they are laid over that profile. With --local, NAME may be a path that ends in .json.
    """
    given: dict[str, Any] = dict(reading)
    base = given.pop("profile")
    options = laid_over({} if base is None else _options_of(client, base), given)
    if not options:
        raise typer.BadParameter("Give the reading options to save, such as --date-order dmy.")
    if client:
        client.save_profile(name, **options)
        tell(f"Saved the profile {name} on {client.url}.")
    else:
        from siglasso.formats.profiles import save_profile

        tell(f"Wrote {save_profile(name, **options)}.")


@calls_service
def show(client: Client | None, name: Name) -> None:
    """Print a profile as JSON, which --profile takes as a file."""
    say_json(_options_of(client, name))


@calls_service
def list_profiles(client: Client | None, as_json: AsJson = False) -> None:
    """List the service's profiles, or with --local this machine's."""
    if client:
        profiles = client.profiles()
    else:
        from siglasso.formats.profiles import load_profile, profile_names

        profiles = [Profile(name=name, options=load_profile(name)) for name in profile_names()]
    if as_json:
        say_json(profiles)
    else:
        say_table(("Profile", "Sets"), ((profile["name"], ", ".join(profile["options"])) for profile in profiles))


@calls_service
def delete(client: Client | None, name: Name) -> None:
    """Delete a profile."""
    if client:
        client.delete_profile(name)
    else:
        from siglasso.formats.profiles import delete_profile

        delete_profile(name)
    tell(f"Deleted the profile {name}.")


def _options_of(client: Client | None, profile: str) -> dict[str, Any]:
    """The options in a profile, given its name or its file. With no client, a name is one on this machine."""
    if client:
        return client.profile(profile)["options"] if is_name(profile) else open_profile(profile)
    from siglasso.formats.profiles import load_profile

    return load_profile(profile)

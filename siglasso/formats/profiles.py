"""Reading options with their profile applied, and the profiles that are saved on this machine."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

from siglasso.client.access import find_home
from siglasso.client.profiles import NAME_RULE, checked_keys, is_name, laid_over, open_profile
from siglasso.client.types import ProfileOptions
from siglasso.errors import InvalidInputError, as_data_errors
from siglasso.formats.bytes.strict_json import validate_as
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.tables.vocabulary import Vocabulary
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted, quoted_list
from siglasso.writing import write_whole


def choices_of(options: Mapping[str, Any]) -> Choices:
    """Validate the reading options of a user on this machine, laid over those of the `profile` that they name.

    An unknown or invalid option is refused. Never give it a request's options, since `profile` may be a path.
    """
    option_names = [*Choices.model_fields, "profile"]
    if unknown := options.keys() - set(option_names):
        raise InvalidInputError(
            f"There is no option {quoted_list(sorted(unknown))}. There are {quoted_list(option_names)}."
        )
    given = dict(options)
    profile = given.pop("profile", None)
    return validate_as(Choices, laid_over({} if profile is None else load_profile(profile), given))


def checked_profile(options: object) -> dict[str, Any]:
    """Validate a profile's options in full, and return those that are set.

    A mistake is then refused when it is saved, and not with every file afterwards.
    """
    choices = validate_as(Choices, checked_keys(options))
    Vocabulary(ReaderOptions(choices))  # Building it refuses a badly written entry, such as one of `column`.
    return choices.model_dump(exclude_defaults=True)


def save_profile(name: str | os.PathLike[str], /, **options: Unpack[ProfileOptions]) -> Path:
    """Save reading options on this machine under a name, or at a path that ends in .json. Return the file's path.

    The options are validated first, and a profile that is already there is replaced.
    """
    with as_data_errors():
        content = json.dumps(checked_profile(options), indent=2, ensure_ascii=False) + "\n"
        if is_name(name):
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        elif Path(name).suffix.lower() != ".json":
            raise InvalidInputError(f"{quoted(str(name))} is not a name, nor a path that ends in .json. {NAME_RULE}")
    path = _folder() / f"{name}.json" if is_name(name) else Path(name)
    write_whole(path, content.encode())
    return path


def load_profile(profile: object) -> dict[str, Any]:
    """The options of a profile, given its name on this machine, the path of its file, or a dict."""
    return open_profile(_saved_path(profile) if is_name(profile) else profile)


def delete_profile(name: str) -> None:
    """Delete a profile that is saved on this machine. An unknown name is refused."""
    _saved_path(name).unlink()


def profile_names() -> list[str]:
    """The names of the profiles that are saved on this machine."""
    return sorted(path.stem for path in _folder().glob("*.json") if is_name(path.stem))


def no_such_profile(name: str, place: str, saved_names: Iterable[str]) -> Notice:
    """The refusal of a profile's name that is not saved in a `place`, such as "on this service"."""
    return notice(
        "unknown_profile",
        "There is no profile {name} {place}. Those saved there are: {saved}.",
        name=quoted(name),
        place=place,
        saved=quoted_list(saved_names),
    )


def _saved_path(name: str) -> Path:
    """The file of a profile that is saved on this machine. An unknown name is refused."""
    if name not in (names := profile_names()):
        raise InvalidInputError(
            notice(
                "unknown_profile",
                "{cause} A service's profiles apply only to the files that it reads.",
                cause=no_such_profile(name, f"in {str(_folder())!r}", names),
            )
        )
    return _folder() / f"{name}.json"


def _folder() -> Path:
    """The folder where this machine's profiles are saved."""
    return find_home() / "profiles"

"""Profiles as plain dicts of reading options: opening one from a file, and laying other options over one."""

import json
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

from siglasso.errors import InvalidInputError
from siglasso.notices import Notice, as_notice, notice
from siglasso.quoting import quoted, quoted_list
from siglasso.reading_options import READING_OPTIONS

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
"""A profile's name has no dot or slash, so that names and paths are never taken for each other."""
NAME_RULE = "A profile's name has up to 64 letters, digits, hyphens and underscores, and no dot or slash."
MAX_FILE_BYTES = 2**20
_REPEATABLE = frozenset(name for name, option in READING_OPTIONS.items() if option.repeatable)
_PROFILE_KEYS = [name for name, option in READING_OPTIONS.items() if option.in_profiles]


def is_name(profile: object) -> TypeGuard[str]:
    """Whether `profile` is the name of a saved profile, and not a path or a dict."""
    return isinstance(profile, str) and re.fullmatch(NAME_PATTERN, profile) is not None


def stated(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, without None or an empty list. Each that can be repeated is made a list."""
    given = {
        name: _listed(value) if name in _REPEATABLE else value for name, value in options.items() if value is not None
    }
    return {name: value for name, value in given.items() if value != []}


def checked_keys(profile: object, what: str = "The profile") -> dict[str, Any]:
    """A profile's options, once it is checked that each key is one that a profile may hold, with text for it.

    A misspelt key is refused, since passing over it would read a file wrongly. `what` begins a refusal.
    """
    if not isinstance(profile, Mapping):
        raise _refusal(f'{what} is not an object of options, such as {{"date_order": "dmy"}}.')
    if profile.get("patient_id") is not None:
        raise _refusal(
            notice(
                "invalid_profile",
                "{what} cannot hold {option:patient_id}, or every file would be that patient's.",
                what=what,
            )
        )
    if unknown := profile.keys() - {"patient_id", *_PROFILE_KEYS}:
        raise _refusal(
            f"{what} has the unknown key {quoted_list(sorted(map(str, unknown)))}. "
            f"The keys are {quoted_list(_PROFILE_KEYS)}."
        )
    options = stated(profile)
    for name, value in options.items():
        if name not in _REPEATABLE and not isinstance(value, str):
            raise _refusal(f"{what} must have text for {name!r}.")
        if name in _REPEATABLE and not all(isinstance(item, str) for item in value):
            raise _refusal(f"{what} must have text or a list of texts for {name!r}.")
    return options


def open_profile(profile: object) -> dict[str, Any]:
    """The options of a profile that is a dict, or the path of a JSON or TOML file, with their keys checked."""
    if not isinstance(profile, str | PathLike):
        return checked_keys(profile)
    path = Path(profile).expanduser()
    what = f"The profile {quoted(str(profile))}"
    is_toml = path.suffix.lower() == ".toml"
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise _refusal(f"{what} has over {MAX_FILE_BYTES:,} bytes, so it is not a file of options.")
        options = tomllib.loads(content.decode("utf-8-sig")) if is_toml else json.loads(content)
    except OSError as error:
        raise _refusal(f"{what} is not a name, and cannot be opened as a file: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise _refusal(f"{what} is not valid {'TOML' if is_toml else 'JSON'}: {error}.") from None
    return checked_keys(options, what)


def laid_over(profile: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Combine a profile with other reading options, which win over it.

    Their `column` and `where` replace only the entries for the same header, and their `missing` adds to the profile's.
    """
    saved, given = stated(profile), stated(options)
    combined = saved | given
    for name in saved.keys() & given.keys() & {"column", "where", "missing"}:
        replaced = {_subject(name, entry) for entry in given[name]}
        combined[name] = [entry for entry in saved[name] if _subject(name, entry) not in replaced] + given[name]
    return combined


def _subject(option: str, entry: object) -> str:
    """What an entry of `column`, `where` or `missing` is about, so that a later one about the same replaces it.

    It is the header in its standard spelling for `column` and `where`, and the whole entry for `missing`.
    """
    from siglasso.clinical.names import name_key  # It loads NumPy, which the client otherwise does without.

    if option == "missing":
        return str(entry)
    header = str(entry).rpartition("=")[0] if option == "column" else re.split("!?=", str(entry))[0]
    return name_key(header)


def _listed(value: Any) -> list[Any]:
    """One value or several as a list. Numbers become text, since a number is the natural way to write `missing`."""
    items = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return [str(item) if type(item) in (int, float) else item for item in items]


def _refusal(told: Notice | str) -> InvalidInputError:
    """The error for a profile that cannot be opened or holds what it may not."""
    return InvalidInputError(as_notice("invalid_profile", told))

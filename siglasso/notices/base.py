"""The one type for whatever the library has to tell: a stable code, a template and typed values."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from string import Formatter
from typing import Any

from siglasso.notices import values
from siglasso.notices.values import Value

Wording = Callable[[Value], str | None]
"""Gives a surface's own words for a value, or None for the usual ones."""


@dataclass(frozen=True, eq=False)
class Notice:
    """A warning, a refusal or a reason. Decide by its `code`, since the words of its `message` may change.

    The message is the `template`, with each `{name}` replaced by the `text` of that entry in `values`.
    """

    code: str
    message: str
    template: str = field(repr=False)
    values: dict[str, dict[str, Any]] = field(repr=False)

    def __str__(self) -> str:
        return self.message

    def __eq__(self, other: object) -> bool:
        """Two that say the same are equal, so that they can be counted together and told once."""
        return isinstance(other, Notice) and self.message == other.message

    def __hash__(self) -> int:
        return hash(self.message)

    def __lt__(self, other: "Notice") -> bool:
        return self.message < other.message

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Notice":
        """The notice that an answer of the service holds, or a value of the type `notice`."""
        return Notice(data["code"], data.get("message") or data["text"], data["template"], data["values"])

    def as_value(self) -> Value:
        """This notice, to go inside another's list of values."""
        parts = {"code": self.code, "template": self.template, "values": self.values}
        return {"type": "notice", "text": self.message, **parts}

    def worded(self, wording: Wording) -> str:
        """The message, with a surface's own words for some of its values."""
        return _worded(self.as_value(), wording)

    def values_of_type(self, value_type: str) -> list[Value]:
        """Its values of one type, such as `option`, with those inside lists and inner notices."""
        return [value for value in _flattened(self.values.values()) if value["type"] == value_type]


@dataclass(frozen=True, eq=False)
class PatientsNotice(Notice):
    """A notice about a file that concerns only some of its patients, so that it reaches their rows and no others."""

    patients: frozenset[str] = frozenset()
    channel: str | None = None


def notice(code: str, template: str, /, **given: Value | Notice | str | float) -> Notice:
    """Make a notice. The template is a literal, and whatever varies is given by name, so users' text stays text.

    A number takes the field's format, as in `{count:,}`. The field `{option:timezone}` names that option.
    """
    plain_template, fields = _parsed(template)
    typed = {
        name: values.option(style) if name == f"option_{style}" else _typed(given[name], style)
        for name, style in fields
    }
    message = plain_template.format_map({name: value["text"] for name, value in typed.items()})
    return Notice(code, message, plain_template, typed)


def as_notice(code: str, told: Notice | str) -> Notice:
    """A notice as it is, or one of this code for words that hold no typed value."""
    return told if isinstance(told, Notice) else Notice(code, told, "{text}", {"text": values.text(told)})


def text_only(message: str) -> Notice:
    """A notice for words that came without a code, as an earlier release stored or sent them."""
    return as_notice("text_only", message)


def remedy(option: str, advice: str) -> Notice:
    """The closing sentence "Set `option` advice.", which a page leaves out where it asks for that option instead."""
    return notice("remedy", "Set {option} {advice}.", option=values.option(option), advice=advice)


def about_patients(told: Notice, patients: Iterable[str] = (), channel: str | None = None) -> PatientsNotice:
    """Mark whose a file's notice is. With no patients, each of those concerned is told in other words."""
    return PatientsNotice(told.code, told.message, told.template, told.values, frozenset(patients), channel)


def messages_of(notices: Iterable[Notice]) -> list[str]:
    """The notices as plain strings."""
    return [told.message for told in notices]


@lru_cache(maxsize=1024)
def _parsed(template: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    """The template with bare `{name}` fields, and each field's name and format."""
    plain, fields = "", {}
    for literal, name, style, _ in Formatter().parse(template):
        plain += literal.replace("{", "{{").replace("}", "}}")
        if name is not None:
            name = f"option_{style}" if name == "option" and style else name
            fields[name] = style or ""
            plain += f"{{{name}}}"
    return plain, tuple(fields.items())


def _typed(given: Value | Notice | str | float, style: str) -> Value:
    if isinstance(given, dict):
        return given
    if isinstance(given, Notice):
        return given.as_value()
    return values.text(given) if isinstance(given, str) else values.number(given, style)


def _worded(value: Value, wording: Wording) -> str:
    if (own_words := wording(value)) is not None:
        return own_words
    if value["type"] == "notice":
        return str(value["template"].format_map({name: _worded(one, wording) for name, one in value["values"].items()}))
    if value["type"] == "list":
        return str(value["separator"].join(_worded(item, wording) for item in value["items"]) + value["ending"])
    return str(value["text"])


def _flattened(outer: Iterable[Value]) -> Iterator[Value]:
    for value in outer:
        yield value
        yield from _flattened(value["values"].values() if value["type"] == "notice" else value.get("items", ()))

"""Reads the elements of a FHIR resource, any of which may be missing or of the wrong type."""

from dataclasses import replace
from typing import Any

from siglasso.clinical.codes import Coding
from siglasso.formats.identifiers import Identifier
from siglasso.notices import Notice, as_notice, notice

Element = dict[str, Any]

MEDIA_TYPE = "application/fhir+json"
OWN_SYSTEM = "urn:siglasso:"
"""The start of every system in the service's own output, by which it knows an estimate that comes back."""


_MODIFIED = notice("skipped_other", "it has a modifierExtension or implicitRules, which may change its meaning")


class UnusableError(Exception):
    """One result cannot be read, for the `reason` that it is left out with. Plain words are `skipped_other`."""

    def __init__(self, reason: Notice | str) -> None:
        self.reason = as_notice("skipped_other", reason)
        super().__init__(self.reason.message)

    def reason_under(self, code: str) -> Notice:
        """The reason, with this code in place of `skipped_other`, for a caller who knows what was being read."""
        return replace(self.reason, code=code) if self.reason.code == "skipped_other" else self.reason


def child(element: Element, name: str) -> Element:
    """The object under this name; an empty one if there is none."""
    value = element.get(name)
    return value if isinstance(value, dict) else {}


def items(element: Element, name: str) -> list[Any]:
    """The items of a repeating element. Converters from XML often leave out the brackets around a single item."""
    value = element.get(name)
    return value if isinstance(value, list) else [] if value is None else [value]


def children(element: Element, name: str) -> list[Element]:
    """Those items of a repeating element that are objects."""
    return [item for item in items(element, name) if isinstance(item, dict)]


def text(element: Element, name: str) -> str:
    """The string under this name, stripped; empty if there is none.

    Half a surrogate pair cannot be stored, so it is spelt out, which keeps different texts different.
    """
    value = element.get(name)
    return value.strip().encode(errors="backslashreplace").decode() if isinstance(value, str) else ""


def codings(element: Element, name: str) -> list[Coding]:
    """The codings that have a code, in the CodeableConcept or the list of them under this name."""
    listed = (coding for concept in children(element, name) for coding in children(concept, "coding"))
    return [
        Coding(text(coding, "system"), text(coding, "code"), text(coding, "display"))
        for coding in listed
        if text(coding, "code")
    ]


def codes_or_text(element: Element, name: str = "code") -> list[Coding]:
    """A CodeableConcept's codings, or else its text as a code of the system `text`, which only a site's map knows."""
    label = text(child(element, name), "text")
    return codings(element, name) or ([Coding("text", label)] if label else [])


def is_later_version(resource: Element) -> bool:
    """Whether `meta.versionId` says that the resource has been changed since it was made."""
    return text(child(resource, "meta"), "versionId") not in ("", "1")


def modifier_doubt(element: Element) -> Notice | None:
    """The reason to leave out an element that has a `modifierExtension` or `implicitRules`; otherwise None."""
    is_modified = element.get("modifierExtension") or element.get("implicitRules")
    return _MODIFIED if is_modified else None


def choice(element: Element, stem: str) -> str | None:
    """The key that starts with `stem`, such as valueQuantity for "value"; None if none is filled.

    It raises `UnusableError` if there are several.
    """
    names = [name for name, value in element.items() if name.startswith(stem) and value is not None]
    if len(names) > 1:
        raise UnusableError(notice("skipped_other", "it has more than one {element}[x]", element=stem))
    return names[0] if names else None


def identifiers_in(element: Element) -> list[Identifier]:
    """An element's identifiers, sorted by `system|value`. One that lacks either part is left out."""
    listed = (Identifier(text(item, "system"), text(item, "value")) for item in children(element, "identifier"))
    return sorted((identifier for identifier in listed if identifier.system and identifier.value), key=str)


def identifiers(element: Element) -> list[str]:
    """An element's identifiers as `system|value` tokens, sorted. One that lacks either part is left out."""
    return list(map(str, identifiers_in(element)))

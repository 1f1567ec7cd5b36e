"""Parses FHIR JSON or NDJSON into the resources in it, each with its place in the file."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.fhir.elements import Element, child, items, text
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted

MAX_DEPTH = 8
MAX_JSON_VALUES = 5_000_000
"""The most values in one document or line, since parsed JSON can take twenty times the memory of its text."""

_LINES_TO_SNIFF = 10
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")
_BAD_LINE = notice("skipped_other", "the line is not valid JSON, or repeats a key")
_NOT_A_RESOURCE = notice("skipped_other", "it is not a resource with a valid resourceType")
_DELETE = notice("skipped_other", "a DELETE is not applied: send the result with the status entered-in-error")
_MODIFIED_ENTRY = notice("skipped_other", "its entry has a modifierExtension, which may change its meaning")


class BundleEntry(NamedTuple):
    """One resource of a file, whether or not it is in a Bundle, with its place there in words as `where`."""

    where: str
    resource: Element
    full_url: str = ""
    """Its `fullUrl` in a Bundle. A contained resource has its container's."""
    bundle: str = ""
    """The place of the Bundle that it is in."""
    container: "BundleEntry | None" = None
    """The resource that lists it as `contained`."""
    fault: Notice | None = None
    """Why there is no resource here."""

    @property
    def kind(self) -> str:
        """The resource's type, such as Observation."""
        return text(self.resource, "resourceType")


class Document:
    """One file of FHIR JSON or NDJSON, whose resources can be walked more than once.

    NDJSON is parsed anew each time, so that a bulk export is never all in memory.
    """

    def __init__(self, content: bytes, encoding: str | None, prefix: str = "") -> None:
        """Decode the content, and parse it now unless it is NDJSON. `prefix` begins each entry's place.

        `encoding` is the user's choice, if any. It refuses text that cannot be decoded, and a single document that is
        not valid JSON or has no resource. A bad line of NDJSON only becomes an entry with a `fault`.
        """
        self._text, self._prefix = _decode(content, encoding), prefix
        self._root: object = None
        head = [line for _, line in islice(self._lines(), _LINES_TO_SNIFF)]
        if len(head) > 1 and _is_resource_line(head[0]):
            return
        try:
            root = _parse(self._text)
        except (InvalidInputError, TooLargeError):
            if any(map(_is_resource_line, head[1:])):
                return
            raise
        if not any(map(_is_resource, root if isinstance(root, list) else [root])):
            raise InvalidInputError("The JSON has no `resourceType`. Send a FHIR Observation, a Bundle or NDJSON.")
        self._root = root

    def entries(self) -> Iterator[BundleEntry]:
        """Every resource in the file, those in Bundles and in other resources too. What is not one has a `fault`."""
        if isinstance(self._root, dict):
            yield from _walk(self._root, BundleEntry(self._prefix + text(self._root, "resourceType")[:60], {}))
        elif isinstance(self._root, list):
            for index, item in enumerate(self._root):
                yield from _walk(item, BundleEntry(f"{self._prefix}[{index}]", {}))
        else:
            for number, line in self._lines():
                try:
                    resource = _parse(line)
                except InvalidInputError:
                    yield BundleEntry(f"{self._prefix}line {number}", {}, fault=_BAD_LINE)
                except TooLargeError as error:
                    raise TooLargeError(
                        notice(error.code, "In line {line}: {cause}", line=number, cause=error.notice)
                    ) from None
                else:
                    yield from _walk(resource, BundleEntry(f"{self._prefix}line {number}", {}))

    def roots(self) -> list[Element]:
        """The resources that are in no other."""
        return [entry.resource for entry in self.entries() if not (entry.bundle or entry.container or entry.fault)]

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number."""
        # Not `splitlines`, which also splits at characters that JSON allows inside a string.
        for number, match in enumerate(_LINE.finditer(self._text), start=1):
            if line := match[0].lstrip("\ufeff").rstrip():
                yield number, line


def _decode(content: bytes, chosen: str | None) -> str:
    """The file's text. The `chosen` encoding counts unless the bytes are plainly UTF-16 or UTF-32, or have a BOM.

    The last resort is UTF-8. Bytes that do not fit the encoding are refused.
    """
    detected = json.detect_encoding(content)
    encoding = chosen if chosen and detected == "utf-8" else detected
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise InvalidInputError(
            notice(
                "wrong_encoding",
                "The file is not {encoding}{place}. Send UTF-8, or set {option:encoding}.",
                encoding=encoding,
                place=place,
            )
        ) from None


def _parse(json_text: str) -> object:
    """Parse JSON, with every number as a float. Refuse what is invalid, too large or too deep, or repeats a key."""
    if len(json_text) > MAX_JSON_VALUES and sum(map(json_text.count, ",{[")) > MAX_JSON_VALUES:
        raise TooLargeError(f"The JSON has over {MAX_JSON_VALUES:,} values. Send NDJSON, or smaller Bundles.")
    try:
        return json.loads(json_text, parse_int=float, object_pairs_hook=_without_repeats, strict=False)
    except json.JSONDecodeError as error:
        raise InvalidInputError(
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Check that the file is whole."
        ) from None
    except RecursionError:
        raise TooLargeError("The JSON is nested hundreds of levels deep. Send plain FHIR resources.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Element:
    """Make an object of its keys and values, and refuse it if a key comes twice."""
    element = dict(pairs)
    if len(element) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidInputError(f"The JSON gives {quoted(name)} twice in one object. Keep the one that is meant.")
    return element


def _is_resource(value: object) -> bool:
    """Whether parsed JSON is an object with a `resourceType` that starts with a capital."""
    return isinstance(value, dict) and text(value, "resourceType")[:1].isupper()


def _is_resource_line(line: str) -> bool:
    """Whether a line is one whole resource, as in NDJSON."""
    with suppress(InvalidInputError, TooLargeError):
        return line.startswith("{") and _is_resource(_parse(line))
    return False


def _walk(resource: object, place: BundleEntry, depth: int = 0) -> Iterator[BundleEntry]:
    """The entry for a resource at this `place`, and then those for the resources that it contains or bundles.

    `place` is an entry that lacks only its resource. What is not a resource, seems to have the wrong type, or is a
    DELETE or a modified Bundle entry comes with a `fault` instead. Nesting past `MAX_DEPTH` is refused.
    """
    if depth > MAX_DEPTH:
        raise TooLargeError(f"In {place.where}, resources are nested over {MAX_DEPTH} deep. Send a flatter Bundle.")
    if not isinstance(resource, dict) or not _is_resource(resource):
        yield place._replace(fault=_NOT_A_RESOURCE)
        return
    entry = place._replace(resource=resource)
    # In R4 no other resource has these elements, so the type is misspelt and readings would be lost unseen.
    holds_value = any(name.startswith("value") or name == "component" for name in resource)
    if (holds_value and entry.kind != "Observation") or ("entry" in resource and entry.kind not in ("Bundle", "List")):
        yield place._replace(
            fault=notice(
                "skipped_other",
                "it looks like an Observation or a Bundle, but its type is {type}",
                type=quoted(entry.kind),
            )
        )
        return
    yield entry
    for index, item in enumerate(items(resource, "contained")):
        yield from _walk(item, place._replace(where=f"{place.where}.contained[{index}]", container=entry), depth + 1)
    for index, item in enumerate(items(resource, "entry") if entry.kind == "Bundle" else []):
        wrapper = item if isinstance(item, dict) else {}
        inner = BundleEntry(f"{place.where}.entry[{index}]", {}, text(wrapper, "fullUrl"), place.where)
        if text(child(wrapper, "request"), "method") == "DELETE":
            yield inner._replace(fault=_DELETE)
        elif wrapper.get("modifierExtension"):
            yield inner._replace(fault=_MODIFIED_ENTRY)
        else:
            yield from _walk(wrapper.get("resource"), inner, depth + 1)

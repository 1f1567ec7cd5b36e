"""A message with only what the readers use, so that keeping it keeps no address, relative or unwanted name."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote

from siglasso.errors import RefusalError
from siglasso.formats.bytes.hl7_message import Message, Segment, narrow, parse_message, split_messages
from siglasso.formats.fhir.documents import Document
from siglasso.formats.fhir.elements import children, codings, identifiers, text
from siglasso.formats.hl7.patients import names_in, place_of
from siglasso.formats.identifiers import Identifier
from siglasso.formats.people import Place, plain
from siglasso.formats.reader import format_of

MAX_BYTES = 2**20

_FIELDS = {
    "PID": {1, 3, 7, 8},
    "PV1": {1, 2, 3, 19, 44, 45},
    "MRG": {1, 4, 5},
    "EVN": {1, 2, 6},
    "ORC": {1, 2, 3, 5},
    "OBR": {1, 2, 3, 4, 7, 15, 22, 25},
}
_WHOLE = ("MSH", "OBX", "SPM", "BPO", "BTX", "RXA")
_FIGURES = re.compile(r"[\W\deE]{0,40}")
"""Any other value is text, which is never read and may name the patient."""
_OF_PATIENT = ("resourceType", "id", "meta", "identifier", "birthDate", "gender", "link")
_READ = ("Bundle", "Observation", "DiagnosticReport", "Specimen", "Encounter", "Location", "Procedure")
_READ_TOO = ("MedicationAdministration", "Medication", "BiologicallyDerivedProduct")
_NEVER_READ = (
    "note",
    "presentedForm",
    "conclusion",
    "performer",
    "participant",
    "recorder",
    "asserter",
    "valueAttachment",
)
_READ_VALUES = ("value", "valueQuantity", "valueInteger", "valueCode", "valueCoding")
_LOCATION = re.compile(r"Location/([^/?#]+)")
_PATIENT = re.compile(r"Patient(?:/([^/?#]+)|\?identifier=([^&]+))|urn:uuid:(.+)")


class Trimmed(NamedTuple):
    content: bytes
    encoding: str | None
    patients: set[str]
    """Every number that may be a patient's, as `system|value` if it has a system. Else what stands for its bed."""
    application: str
    has_results: bool


def trimmed(content: bytes, encoding: str | None, parsed: Message | None, *, with_names: bool) -> Trimmed | None:
    """None unless it is HL7 or FHIR that can be taken apart, since nothing else could be erased with its patient.

    `parsed` is the content's one HL7 message, if that has been parsed already.
    """
    with suppress(RefusalError, UnicodeError):
        kind = format_of(content) if len(content) <= MAX_BYTES else None
        if kind == "hl7":
            return _hl7(*narrow(content, encoding), parsed, with_names)
        if kind == "fhir":
            patients: set[str] = set()
            document = Document(content, encoding)
            roots = [_fhir(root, patients, with_names) for root in document.roots()]
            has_results = any(entry.kind == "Observation" for entry in document.entries())
            return Trimmed(json.dumps(roots).encode(), None, patients, "", has_results)
    return None


def _hl7(content: bytes, encoding: str | None, parsed: Message | None, with_names: bool) -> Trimmed:
    messages = [parsed] if parsed else [parse_message(part, encoding) for part in list(split_messages(content))[1:]]
    segments = [segment for message in messages for segment in message.segments]
    names = {name for one in segments for name in names_in(one)}
    if not names:
        names = {place.as_patient for one in segments if one.name == "PV1" and (place := place_of(one)).key}
    lines = [_line(segment, with_names) for segment in segments if segment.name in (*_FIELDS, *_WHOLE)]
    has_results = any(segment.name == "OBX" for segment in segments)
    application = messages[0].application if messages else ""
    return Trimmed(b"\r".join(lines), encoding, names, application, has_results)


def _line(segment: Segment, with_names: bool) -> bytes:
    fields, marks = list(segment.fields), segment.syntax.delimiters
    if segment.name == "MSH":
        del fields[1]
    elif segment.name == "OBX" and not _FIGURES.fullmatch(segment.raw(5)):
        fields[5] = "text"
    elif segment.name in _FIELDS:
        kept = {0, *_FIELDS[segment.name], *([5] if with_names and segment.name == "PID" else [])}
        fields = [field if at in kept else "" for at, field in enumerate(fields)]
    if segment.name == "PID" and len(fields) > 3:
        numbers = segment.repetitions(3)
        wanted = (
            one for one in numbers if len(numbers) == 1 or Identifier("any", "", one.text(5).upper()).is_worth_keeping
        )
        fields[3] = marks.repetition.join(one.raw for one in wanted)
    return marks.field.join(fields).partition("\n")[0].encode(segment.syntax.encoding)


def _fhir(element: Any, patients: set[str], with_names: bool, within: str = "") -> Any:
    if isinstance(element, list):
        return [_fhir(item, patients, with_names, within) for item in element]
    if not isinstance(element, dict):
        return element
    kind, kept = element.get("resourceType"), [name for name in element if name not in _NEVER_READ]
    if kind == "Patient":
        kept = [name for name in element if name in _OF_PATIENT or (with_names and name == "name")]
        element = element | {"identifier": [one for one in children(element, "identifier") if _is_kept(one)]}
        patients.add(plain(text(element, "id")))
    elif kind is not None:
        kept = [
            name for name in kept if name != "text" and (kind in (*_READ, *_READ_TOO) or name in ("resourceType", "id"))
        ]
    if "reference" in element and within != "location":
        kept = [name for name in kept if name != "display"]
    for name in (name for name in kept if name.startswith("value") and name not in _READ_VALUES):
        is_figures = isinstance(element[name], str) and _FIGURES.fullmatch(element[name])
        element = (
            element
            if is_figures or (within, name) == ("extension", "valueCodeableConcept")
            else element | {name: "text"}
        )
    if is_of_patient := within in ("subject", "other", "patient"):
        kept = [name for name in kept if name != "display"]
        if bed := _LOCATION.search(text(element, "reference")):
            patients.add(Place(location=plain(bed[1])).as_patient)
        found = _PATIENT.search(unquote(text(element, "reference")))
        patients.update(plain(part) for part in (found.groups() if found else ()) if part)
    if kind == "Patient" or is_of_patient:
        patients.update(map(plain, identifiers(element)))
    return {name: _fhir(element[name], patients, with_names, name) for name in kept}


def _is_kept(identifier: dict[str, Any]) -> bool:
    kind = next((coding.code for coding in codings(identifier, "type")), "")
    return Identifier(text(identifier, "system"), "", kind).is_worth_keeping

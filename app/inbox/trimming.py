"""Trimming a message to what the readers use, so that keeping it keeps no address, relative or unwanted name."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote

from siglasso.errors import RefusalError
from siglasso.formats.bytes.hl7_message import Message, Segment, parse_message, recode_wide, split_messages
from siglasso.formats.fhir.documents import Document
from siglasso.formats.fhir.elements import children, codings, identifiers, text
from siglasso.formats.hl7.patients import place_of, tokens_in
from siglasso.formats.identifiers import Identifier
from siglasso.formats.people import Place, printable
from siglasso.formats.reader import format_of

MAX_BYTES = 2**20

_KEPT_FIELDS = {
    "PID": {1, 3, 7, 8},
    "PV1": {1, 2, 3, 19, 44, 45},
    "MRG": {1, 4, 5},
    "EVN": {1, 2, 6},
    "ORC": {1, 2, 3, 5},
    "OBR": {1, 2, 3, 4, 7, 15, 22, 25},
}
_WHOLE_SEGMENTS = ("MSH", "OBX", "SPM", "BPO", "BTX", "RXA")
_FIGURES = re.compile(r"[\W\deE]{0,40}")
"""Any other value is text, which is never read and may name the patient."""
_PATIENT_ELEMENTS = ("resourceType", "id", "meta", "identifier", "birthDate", "gender", "link")
_READ_RESOURCES = ("Bundle", "Observation", "DiagnosticReport", "Specimen", "Encounter", "Location", "Procedure")
_TRANSFUSION_RESOURCES = ("MedicationAdministration", "Medication", "BiologicallyDerivedProduct")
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
    """A message with only what the readers use, and what the inbox needs to know of it."""

    content: bytes
    encoding: str | None
    patients: set[str]
    """Every number that may be a patient's, as `system|value` if it has a system. Else what stands for its bed."""
    application: str
    has_results: bool


def trim_message(content: bytes, encoding: str | None, parsed: Message | None, *, with_names: bool) -> Trimmed | None:
    """Cut a message down to what the readers use, and find whom it names.

    Return None unless it is HL7 or FHIR that can be taken apart, since nothing else could be erased with its patient.
    `parsed` is the content's one HL7 message, if that has been parsed already. Content over `MAX_BYTES` gives None too.
    A patient's name is kept only `with_names`.
    """
    with suppress(RefusalError, UnicodeError):
        kind = format_of(content) if len(content) <= MAX_BYTES else None
        if kind == "hl7":
            return _trim_hl7(*recode_wide(content, encoding), parsed, with_names)
        if kind == "fhir":
            patients: set[str] = set()
            document = Document(content, encoding)
            roots = [_trim_fhir(root, patients, with_names) for root in document.roots()]
            has_results = any(entry.kind == "Observation" for entry in document.entries())
            return Trimmed(json.dumps(roots).encode(), None, patients, "", has_results)
    return None


def _trim_hl7(content: bytes, encoding: str | None, parsed: Message | None, with_names: bool) -> Trimmed:
    """Trim HL7 to the segments and fields that are read, and find the patients that it names, or else its beds."""
    messages = [parsed] if parsed else [parse_message(part, encoding) for part in list(split_messages(content))[1:]]
    segments = [segment for message in messages for segment in message.segments]
    names = {name for segment in segments for name in tokens_in(segment)}
    if not names:
        names = {place.as_patient for segment in segments if segment.name == "PV1" and (place := place_of(segment)).key}
    lines = [
        _trim_segment(segment, with_names) for segment in segments if segment.name in (*_KEPT_FIELDS, *_WHOLE_SEGMENTS)
    ]
    has_results = any(segment.name == "OBX" for segment in segments)
    application = messages[0].application if messages else ""
    return Trimmed(b"\r".join(lines), encoding, names, application, has_results)


def _trim_segment(segment: Segment, with_names: bool) -> bytes:
    """One segment as a line, with the fields that are not read emptied and any free-text value replaced.

    PID keeps the name only `with_names`, and of several identifiers only the kinds that the service stores.
    """
    fields, marks = list(segment.fields), segment.syntax.delimiters
    if segment.name == "MSH":
        del fields[1]
    elif segment.name == "OBX" and not _FIGURES.fullmatch(segment.raw(5)):
        fields[5] = "text"
    elif segment.name in _KEPT_FIELDS:
        kept = {0, *_KEPT_FIELDS[segment.name], *([5] if with_names and segment.name == "PID" else [])}
        fields = [field if index in kept else "" for index, field in enumerate(fields)]
    if segment.name == "PID" and len(fields) > 3:
        numbers = segment.repetitions(3)
        wanted = (
            number
            for number in numbers
            if len(numbers) == 1 or Identifier("any", "", number.text(5).upper()).is_worth_keeping
        )
        fields[3] = marks.repetition.join(number.raw for number in wanted)
    return marks.field.join(fields).partition("\n")[0].encode(segment.syntax.encoding)


def _trim_fhir(element: Any, patients: set[str], with_names: bool, within: str = "") -> Any:
    """A copy of a FHIR element without the parts that are not read. Whom it names is added to `patients`.

    `within` is the name that the element has in its parent.
    """
    if isinstance(element, list):
        return [_trim_fhir(item, patients, with_names, within) for item in element]
    if not isinstance(element, dict):
        return element
    kind = element.get("resourceType")
    kept = [name for name in element if name not in _NEVER_READ]
    if kind == "Patient":
        kept = [name for name in element if name in _PATIENT_ELEMENTS or (with_names and name == "name")]
        element = element | {
            "identifier": [
                identifier for identifier in children(element, "identifier") if _is_worth_keeping(identifier)
            ]
        }
        patients.add(printable(text(element, "id")))
    elif kind is not None:
        kept = [
            name
            for name in kept
            if name != "text"
            and (kind in (*_READ_RESOURCES, *_TRANSFUSION_RESOURCES) or name in ("resourceType", "id"))
        ]
    if "reference" in element and within != "location":
        kept = [name for name in kept if name != "display"]
    for name in (name for name in kept if name.startswith("value") and name not in _READ_VALUES):
        is_figures = isinstance(element[name], str) and _FIGURES.fullmatch(element[name])
        if not is_figures and (within, name) != ("extension", "valueCodeableConcept"):
            element = element | {name: "text"}
    if is_of_patient := within in ("subject", "other", "patient"):
        kept = [name for name in kept if name != "display"]
        if bed := _LOCATION.search(text(element, "reference")):
            patients.add(Place(location=printable(bed[1])).as_patient)
        if reference := _PATIENT.search(unquote(text(element, "reference"))):
            patients.update(printable(part) for part in reference.groups() if part)
    if kind == "Patient" or is_of_patient:
        patients.update(map(printable, identifiers(element)))
    return {name: _trim_fhir(element[name], patients, with_names, name) for name in kept}


def _is_worth_keeping(identifier: dict[str, Any]) -> bool:
    """Whether a FHIR identifier is of a kind that the service stores, unlike a passport's number, say."""
    kind = next((coding.code for coding in codings(identifier, "type")), "")
    return Identifier(text(identifier, "system"), "", kind).is_worth_keeping

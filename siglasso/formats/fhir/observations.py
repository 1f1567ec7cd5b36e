"""Reads one Observation, as statements about its value and its components."""

from collections.abc import Iterator, Sequence

from siglasso.clinical.channels import AMOUNT_CHANNELS
from siglasso.clinical.codes import CodeMap, Meaning
from siglasso.formats.amendments.sources import NO_SOURCE, ResultSource
from siglasso.formats.amendments.statements import Stated
from siglasso.formats.collector import Collector, codes_of, fit_source
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import (
    OWN_SYSTEM,
    Element,
    UnusableError,
    child,
    children,
    codes_or_text,
    codings,
    identifiers_in,
    is_later_version,
    items,
    modifier_doubt,
    text,
)
from siglasso.formats.fhir.encounters import bed_named_by, seen_in
from siglasso.formats.fhir.moments import issued_at, observed_at
from siglasso.formats.fhir.patients import describe_subject
from siglasso.formats.fhir.quantities import read_quantity
from siglasso.formats.fhir.references import Index
from siglasso.formats.pressures import PANELS, pressures_in
from siglasso.notices import Notice, notice
from siglasso.notices.reasons import OWN_ESTIMATE, WITHDRAWN
from siglasso.quoting import quoted

_STATUSES: dict[str, Stated] = {
    "preliminary": "preliminary",
    "final": "final",
    "amended": "corrected",
    "corrected": "corrected",
    "cancelled": "withdrawn",
    "entered-in-error": "withdrawn",
}
_UNSOUND = {
    *("invalid", "questionable", "not-available", "calibration-ongoing"),
    *("test-data", "demo-data", "early-indication", "msmt-ongoing"),
}
_UNSOUND_LABELS = {"UNRELIABLE": "invalid", "UNCERTREL": "questionable"}
_PRESSURES = [
    {"code": {"coding": [{"system": "http://loinc.org", "code": code}]}} for code in ("8480-6", "8462-4", "8478-0")
]
_AVERAGE_PRESSURE_PANEL = "96607-7"
_TAKEN_AS_FINAL = notice("status_assumed", "Some Observations have no known status, and were taken as final.")


def read_observation(entry: BundleEntry, index: Index, collector: Collector) -> None:
    """Give the collector a statement for an Observation's value and for each component, or why it is left out.

    A text such as 118/76 gives a statement for each pressure. A later version of a final result is `revised`, and a
    correction with no usable time is a withdrawal. An Encounter that it names is recorded as seen.
    """
    try:
        _rule_out(entry, index)
        reports = index.reports(entry)
        status = _status(entry.resource, reports, collector)
    except UnusableError as fault:
        collector.skip(entry.where, fault.reason)
        return
    codes = collector.options.codes
    try:
        patient_id = _patient_id(entry, reports, index, collector)
    except UnusableError as fault:
        channels = [
            meaning.channel for meaning in codes.identify(codes_or_text(entry.resource)) if status != "withdrawn"
        ]
        collector.skip_ownerless(entry.where, fault.reason_under("skipped_patient"), channels)
        return
    pressures = pressures_in(text(entry.resource, "valueString"), codes_or_text(entry.resource), codes)
    if pressures:
        parts = [
            (entry.where, {"valueQuantity": {"value": pressure}}, Meaning(channel, "mmHg"))
            for channel, pressure in pressures.items()
        ]
    else:
        parts = [
            (where, part, meaning)
            for where, part in _parts(entry, status, codes)
            if (meaning := collector.identify(where, codes_or_text(part)))
        ]
    if not parts:
        return
    time, time_fault = None, None
    is_amount = all(meaning.channel in AMOUNT_CHANNELS for _, _, meaning in parts)
    try:
        time = observed_at(entry, reports, index, collector, is_amount=is_amount)
    except UnusableError as fault:
        time_fault = WITHDRAWN if status == "withdrawn" else fault.reason
        if status == "corrected":  # It cannot be placed, but still says that the original is wrong.
            status = "withdrawn"
    if is_later_version(entry.resource) and status == "final" and not time_fault:
        status = "revised"
    issued = issued_at(entry, reports)
    doubt = _doubt(entry.resource)
    source = _source(entry)
    alias = NO_SOURCE if entry.container else ResultSource.of_resource(entry.kind, text(entry.resource, "id"))
    if patient_id in collector.people and time:
        collector.movements += seen_in(entry, index, patient_id, time)
    for where, part, meaning in parts:
        number, unit, bound = None, None, None
        reason = time_fault or doubt or _doubt(part)
        try:
            number, unit, bound = read_quantity(part, meaning, collector)
        except UnusableError as fault:
            if not reason and status != "withdrawn":
                reason = fault.reason_under("skipped_value")
        collector.add(
            where,
            patient_id,
            time,
            meaning,
            number,
            unit,
            bound=bound or min({flag.code for flag in codings(part, "interpretation")} & {"<", ">"}, default=None),
            status=status,
            issued=issued,
            source=source,
            alias=NO_SOURCE if alias == source else alias,
            code=codes_of(codes_or_text(part)),
            reason=reason,
        )


def _rule_out(entry: BundleEntry, index: Index) -> None:
    """Raise `UnusableError` for an Observation that is not a current statement about a measurement of the patient.

    That is one of the service's own estimates, one with a `focus`, an average blood pressure, or one of which the file
    has a later version. Such a one cannot amend a result either.
    """
    resource = entry.resource
    concepts = [coding for name in ("code", "category", "method") for coding in codings(resource, name)]
    labels = [*children(child(resource, "meta"), "tag"), *children(resource, "identifier")]
    systems = [*(coding.system for coding in concepts), *(text(label, "system") for label in labels)]
    if any(system.lower().startswith(OWN_SYSTEM) for system in systems):
        raise UnusableError(OWN_ESTIMATE)
    if resource.get("focus"):
        raise UnusableError("it has a focus, so it is about someone or something other than the patient")
    if any(coding.code == _AVERAGE_PRESSURE_PANEL for coding in codings(resource, "code")):
        raise UnusableError("it is an average, not a reading at one time")
    if index.is_superseded(entry):
        raise UnusableError("the file has a later version of it")


def _status(resource: Element, reports: Sequence[BundleEntry], collector: Collector) -> Stated:
    """What an Observation's status states of its result. It is withdrawn too if all of its reports are.

    A missing status, or "unknown", is final, with a warning. One such as "registered" raises `UnusableError`.
    """
    if reports and all(_STATUSES.get(text(report.resource, "status").lower()) == "withdrawn" for report in reports):
        return "withdrawn"
    written = text(resource, "status").lower()
    if resource.get("status") is None or written == "unknown":
        collector.warn(_TAKEN_AS_FINAL)
        return "final"
    if written not in _STATUSES:
        raise UnusableError(
            notice("skipped_other", "its status, {status}, is not that of a result", status=quoted(written))
        )
    return _STATUSES[written]


def _patient_id(entry: BundleEntry, reports: Sequence[BundleEntry], index: Index, collector: Collector) -> str:
    """The id of the one patient that an Observation and its reports name. On a live ward a bed may stand in.

    It raises `UnusableError` if they name none or several, and otherwise makes the patient known to the collector.
    """
    if collector.options.is_live and (place := bed_named_by(entry, index)):
        return place.as_patient
    patient_ids = {patient_id for holder in (entry, *reports) if (patient_id := index.patient_id(holder))}
    if len(patient_ids) != 1:
        raise UnusableError("it and its report name different patients" if patient_ids else "it has no subject")
    return describe_subject(patient_ids.pop(), index, collector)


def _parts(entry: BundleEntry, status: Stated, codes: CodeMap) -> Iterator[tuple[str, Element]]:
    """The Observation and each of its components that may hold a reading, with its place in words.

    One with components is itself left out unless it has a value or a known code. A withdrawn blood pressure with no
    components stands for all three pressures.
    """
    resource, components = entry.resource, items(entry.resource, "component")
    if status == "withdrawn" and not components and any(coding.code in PANELS for coding in codes_or_text(resource)):
        yield from ((entry.where, pressure) for pressure in _PRESSURES)
    elif (
        not components or any(name.startswith("value") for name in resource) or codes.identify(codes_or_text(resource))
    ):
        yield entry.where, resource
    for number, component in enumerate(components):
        yield f"{entry.where}.component[{number}]", component if isinstance(component, dict) else {}


def _doubt(part: Element) -> Notice | None:
    """The reason not to trust an Observation or a component, from its modifiers, labels or device's flags, if any."""
    if doubt := modifier_doubt(part):
        return doubt
    labels = [text(label, "code") for label in children(child(part, "meta"), "security")]
    if "HTEST" in labels:
        return notice("skipped_other", "it is labelled as test or demonstration data")
    for label, meaning in _UNSOUND_LABELS.items():
        if label in labels:
            return notice("skipped_other", "its device marked it as {meaning} ({label})", meaning=meaning, label=label)
    flags = [coding.code for coding in codings(part, "interpretation")]
    for extension in children(part, "extension"):
        if "measurementstatus" in text(extension, "url").lower().replace("-", ""):
            flags += [text(extension, "valueCode"), text(child(extension, "valueCoding"), "code")]
            flags += [coding.code for coding in codings(extension, "valueCodeableConcept")]
    unsound = next((flag for flag in flags if flag in _UNSOUND), None)
    return notice("skipped_other", "its device marked it as {flag}", flag=unsound) if unsound else None


def _source(entry: BundleEntry) -> ResultSource:
    """The name by which an amendment finds this Observation: its first identifier in sorted order, or else its id.

    The id of a contained one follows its container's source. It is empty if there is neither. An identifier comes
    first, since a correction may be a new resource, and a new resource may have no id yet.
    """
    if listed := identifiers_in(entry.resource):
        return fit_source(ResultSource.of_identifier(listed[0]))
    resource_id = text(entry.resource, "id")
    if entry.container:
        return fit_source(_source(entry.container).part(resource_id))
    return fit_source(ResultSource.of_resource(entry.kind, resource_id))

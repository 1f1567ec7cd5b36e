"""FHIR R4 transactions. Each entry is a PUT to an id that does not change, so repeating one adds nothing."""

from datetime import datetime
from urllib.parse import quote
from uuid import NAMESPACE_URL, uuid5

from app.feeds.outgoing.addressee import Addressee
from app.feeds.outgoing.news import PRIORITY_CODES, AlertNews, EstimateNews, Letter
from siglasso.formats.fhir.elements import OWN_SYSTEM, Element
from siglasso.formats.times import as_iso
from siglasso.prediction.as_fhir import (
    components,
    concept,
    fhir_string,
    made_by,
    model_device,
    observation_base,
    quantity_of,
    subject_of,
)

_PRIORITY_EXTENSION = "http://hl7.org/fhir/StructureDefinition/flag-priority"
_PRIORITY_SYSTEM = "http://hl7.org/fhir/flag-priority-code"
_SERVICE: Element = {
    "resourceType": "Device",
    "id": str(uuid5(NAMESPACE_URL, f"{OWN_SYSTEM}service")),
    "identifier": [{"system": f"{OWN_SYSTEM}kind", "value": "service"}],
    "type": concept("kind", "service", "SigLasso Service"),
}


def to_transaction(letter: Letter) -> Element:
    """Write a letter as a FHIR transaction: a Flag for an alert, or an Observation for an estimate.

    A test writes only the service's own Device, which is about no patient.
    """
    if isinstance(letter.news, EstimateNews):
        resources = _estimate(letter, letter.news)
    else:
        resources = [_SERVICE, _flag(letter, letter.news)] if letter.news else [_SERVICE]
    entries = [
        {
            "fullUrl": _url(resource),
            "resource": resource,
            "request": {"method": "PUT", "url": f"{resource['resourceType']}/{resource['id']}"},
        }
        for resource in resources
    ]
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def _estimate(letter: Letter, news: EstimateNews) -> list[Element]:
    """Write an estimate as its model's Device and an Observation, or a missing one as an Observation that says why."""
    observation = observation_base(_subject(letter.addressee), news.notes) | _encounter(letter.addressee)
    observation |= _identity("estimate-id", letter.id) | {"code": concept("estimate", *news.code)}
    if (estimate := news.estimate) is None:
        absent = {"effectiveDateTime": _time(letter.time), "dataAbsentReason": {"text": fhir_string(news.problem)}}
        return [observation | absent]
    device = model_device(estimate.model, estimate.version)
    device["id"] = str(uuid5(NAMESPACE_URL, f"{OWN_SYSTEM}model:{estimate.model}/{estimate.version}"))
    observation |= made_by(_url(device), estimate.model, estimate.version) | {
        "effectiveDateTime": _time(estimate.time),
        "valueQuantity": quantity_of(estimate.value, estimate.unit),
        "component": components(estimate.parts),
    }
    return [device, observation]


def _flag(letter: Letter, news: AlertNews) -> Element:
    """Write an alert or an episode as a Flag."""
    priority = {"coding": [{"system": _PRIORITY_SYSTEM, "code": PRIORITY_CODES[news.priority]}]}
    facts = {"category": news.category, "status": news.status, "ending": news.ending}
    code = concept("rule", quote(news.rule, errors="replace"), news.rule)
    return {
        "resourceType": "Flag",
        **_identity("alert-id", news.id),
        "extension": [{"url": _PRIORITY_EXTENSION, "valueCodeableConcept": priority}],
        "status": "inactive" if news.status == "resolved" else "active",
        "category": [concept(f"alert-{name}", value, value) for name, value in facts.items() if value],
        "code": code | {"text": fhir_string(" ".join([news.text, *news.notes]))},
        "subject": _subject(letter.addressee),
        **_encounter(letter.addressee),
        "period": {"start": _time(news.raised_at)} | ({"end": _time(news.resolved_at)} if news.resolved_at else {}),
        "author": {"reference": _url(_SERVICE)},
    }


def _subject(patient: Addressee | None) -> Element:
    """Write the reference to a patient, or with None to the whole site.

    It uses their first identifier whose system is a URI, or else the first with an authority or a type, or else their
    id. A number that some authority gave is not the id of a resource, which could be another patient's.
    """
    if patient is None:
        return {"type": "Organization", "display": "The whole site"}
    for identifier in patient.identifiers:
        if identifier.has_uri:
            return {
                "type": "Patient",
                "identifier": {"system": identifier.system, "value": fhir_string(identifier.value)},
            }
    for identifier in patient.identifiers:
        if identifier.system or identifier.type:
            assigner = {"assigner": {"display": fhir_string(identifier.system)}} if identifier.system else {}
            return {"type": "Patient", "identifier": {"value": fhir_string(identifier.value)} | assigner}
    return subject_of(patient.id)


def _encounter(patient: Addressee | None) -> Element:
    """Write a resource's `encounter` from the patient's visit and place, or nothing if neither is known."""
    if patient is None:
        return {}
    place = fhir_string(", ".join(filter(None, (patient.facility, patient.ward, patient.room, patient.bed))))
    details: Element = {"identifier": {"value": fhir_string(patient.visit)}} if patient.visit else {}
    if place:
        details["display"] = place
    return {"encounter": {"type": "Encounter"} | details} if details else {}


def _identity(system: str, value: str) -> Element:
    """Write a resource's `id`, and the same value as an identifier in one of the service's own systems."""
    return {"id": value, "identifier": [{"system": OWN_SYSTEM + system, "value": value}]}


def _url(resource: Element) -> str:
    """Return the URL by which the other entries of a bundle refer to a resource."""
    return f"urn:uuid:{resource['id']}"


def _time(moment: datetime) -> str:
    return as_iso(moment, "seconds")

"""Small FHIR resources for tests. A field set to None is left out."""

import json

from siglasso.formats.fhir.reader import read_fhir
from siglasso.formats.options import Choices, ReaderOptions

TIME = "2026-03-01T07:30:00+00:00"
LATER = "2026-03-01T09:00:00+00:00"
UUID = "0b9f6c1e-52d4-4a57-9a55-0c6f1f6f2a11"


def code(*codes, system="http://loinc.org"):
    return {"coding": [{"system": system, "code": value} for value in codes]}


def quantity(value, ucum="g/dL", **more):
    return {"value": value, "system": "http://unitsofmeasure.org", "code": ucum} | more


def resource(kind, **fields):
    return {"resourceType": kind} | {name: value for name, value in fields.items() if value is not None}


def observation(value=9.1, to="Patient/7", **changes):
    fields = {"status": "final", "code": code("718-7"), "subject": {"reference": to}, "effectiveDateTime": TIME}
    return resource("Observation", **fields | {"valueQuantity": quantity(value)} | changes)


def pressure(**changes):
    parts = [{"code": code(c), "valueQuantity": quantity(v, "mm[Hg]")} for c, v in (("8480-6", 120), ("8462-4", 80))]
    return observation(**{"code": code("85354-9"), "valueQuantity": None, "component": parts} | changes)


def report(*results, **changes):
    fields = {"status": "final", "effectiveDateTime": LATER, "result": [{"reference": r} for r in results]}
    return resource("DiagnosticReport", **fields | changes)


def bundle(*entries):
    """An entry is a resource, or its full URL and the resource."""
    wrapped = [{"fullUrl": e[0], "resource": e[1]} if isinstance(e, tuple) else {"resource": e} for e in entries]
    return resource("Bundle", type="collection", entry=wrapped)


def read(document, **choices):
    content = document if isinstance(document, bytes) else json.dumps(document).encode()
    return read_fhir(content, ReaderOptions(Choices(**choices)))


def rows(readings):
    return [(patient, time.isoformat(), channel, value) for patient, time, channel, value in readings.frame.rows()]


def only_reason(readings):
    assert rows(readings) == []
    (reason,) = readings.skipped_by_reason
    return reason.message

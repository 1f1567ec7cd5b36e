"""Estimates as a FHIR R4 Bundle, in codes of the service's own so that none can pass for a laboratory result."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import quote
from uuid import uuid4

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.fhir.elements import OWN_SYSTEM, Element
from siglasso.formats.fhir.quantities import UCUM
from siglasso.formats.identifiers import Identifier
from siglasso.prediction.schemas import PatientTrajectory, Prediction, TargetEstimates
from siglasso.quoting import quoted

MAX_OBSERVATIONS = 50_000
DISCLAIMER = (
    "An estimate by a statistical model, not a measurement or a laboratory result. This is not a medical device."
)
UCUM_CODES = {"mmHg": "mm[Hg]", "°C": "Cel", "years": "a"} | {u: u for u in ("g/dL", "%", "mmol/L", "/min", "mL")}
NO_ESTIMATE = "no-estimate", "No estimate"

_MAX_REASONS = 5
_RETROSPECTIVE = "The model is retrospective: this estimate may use readings from after its own time."
_FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")
_CONTROL = re.compile(r"[\x00-\x1f\ud800-\udfff]")


class Component(NamedTuple):
    """A number that goes with an estimate."""

    code: str
    words: str
    value: float
    unit: str | None
    comparator: str | None = None


def to_fhir(prediction: Prediction) -> bytes:
    """Write a prediction as a Bundle: a Device for the model, and an Observation per patient, target and time.

    It refuses times in plain hours, and more than `MAX_OBSERVATIONS` estimates.
    """
    for patient in prediction.patients:
        if not all(isinstance(time, str) for time in patient.time):
            raise InvalidInputError(
                f"The times of patient {quoted(patient.id)} are plain hours, which FHIR cannot express. "
                "Send timestamps, or accept application/json."
            )
    if sum(len(patient.time) * len(patient.targets) for patient in prediction.patients) > MAX_OBSERVATIONS:
        raise TooLargeError(
            f"The Bundle would have over {MAX_OBSERVATIONS:,} Observations. Ask for fewer times or patients."
        )
    device = _entry(model_device(prediction.model, prediction.version))
    observations = (
        _entry(observation)
        for patient in prediction.patients
        for observation in _observations(prediction, patient, device["fullUrl"])
    )
    # Each entry is written as it is made, since the text takes far less memory than the objects.
    entries = ",".join(_to_json(entry) for group in ([device], observations) for entry in group)
    head = _to_json({"resourceType": "Bundle", "meta": _meta(), "type": "collection"})
    return f'{head[:-1]},"entry":[{entries}]}}'.encode()


def _to_json(element: Element) -> str:
    return json.dumps(element, separators=(",", ":"), allow_nan=False)


def _entry(resource: Element) -> Element:
    """A resource as an entry of a Bundle, with a new URN by which others can refer to it."""
    return {"fullUrl": uuid4().urn, "resource": resource}


def model_device(model: str, version: int) -> Element:
    """The Device resource that stands for one version of a model."""
    return {
        "resourceType": "Device",
        "meta": _meta(),
        "identifier": [{"system": f"{OWN_SYSTEM}model", "value": f"{model}/{version}"}],
        "deviceName": [{"name": model, "type": "model-name"}],
        "type": concept("kind", "statistical-model", "Statistical model"),
        "version": [{"value": str(version)}],
        "note": [{"text": DISCLAIMER}],
    }


def _observations(prediction: Prediction, patient: PatientTrajectory, device: str) -> Iterator[Element]:
    """One patient's Observations. A patient with no estimate still gets one, so that the reason is not lost."""
    notes = [DISCLAIMER]
    if prediction.retrospective:
        notes.append(_RETROSPECTIVE)
    if prediction.assumption:
        notes.append(prediction.assumption)
    notes += patient.warnings
    reasons = dict.fromkeys(skipped.reason for skipped in patient.skipped)
    notes += [f"Readings were left out: {reason}." for reason in list(reasons)[:_MAX_REASONS]]
    shared = observation_base(subject_of(patient.id), notes) | made_by(device, prediction.model, prediction.version)
    for name, target in patient.targets.items():
        code = concept("estimate", *estimate_code(name))
        for index, time in enumerate(patient.time):
            yield shared | {
                "code": code,
                "effectiveDateTime": time,
                "valueQuantity": quantity_of(target.estimate[index], target.unit),
                "component": components(_parts(target, index, prediction.coverage)),
            }
    if not patient.time:
        yield shared | {
            "code": concept("estimate", *NO_ESTIMATE),
            "dataAbsentReason": {"text": "There was no time to estimate at."},
        }


def observation_base(subject: Element, notes: Iterable[str]) -> Element:
    """The fields that every Observation of an estimate has, which mark it as a model's and not a measurement."""
    return {
        "resourceType": "Observation",
        "meta": _meta(),
        "status": "preliminary",
        "category": [concept("kind", "estimate", "Model estimate")],
        "subject": subject,
        "method": concept("kind", "signature-lasso", "Lasso on path signatures"),
        "note": [{"text": fhir_string(note)} for note in notes],
    }


def made_by(device: str, model: str, version: int) -> Element:
    """The field of an Observation that refers to the model's Device, whose URL is `device`."""
    return {"device": {"reference": device, "display": f"{model}, version {version}"}}


def estimate_code(target: str) -> tuple[str, str]:
    """The code and the display text for an estimate of a target.

    The prefix keeps a target that is named after its LOINC code from carrying that code.
    """
    return f"estimated-{quote(target, errors='replace')}", f"Estimated {target} (not measured)"


def interval_parts(lower: float, upper: float, coverage: float, unit: str | None) -> list[Component]:
    """The components for a prediction interval: its two ends, and its coverage in per cent."""
    return [
        Component("interval-lower", "Lower end of the prediction interval", lower, unit),
        Component("interval-upper", "Upper end of the prediction interval", upper, unit),
        Component("interval-coverage", "Share of true values that the interval is meant to hold", 100 * coverage, "%"),
    ]


def chance_part(direction: str, threshold: float, share: float, unit: str | None) -> Component:
    """The component for the probability of being past a threshold, or of a fall. `share` is from 0 to 1."""
    size = f"{threshold:g} {unit or ''}"
    event = f"fall of at least {size} from the latest result" if direction == "fall" else f"value {direction} {size}"
    return Component(f"probability-{direction}-{threshold:g}", f"Probability of a {event}", 100 * share, "%")


def last_result_part(value: float, comparator: str | None, unit: str | None) -> Component:
    """The component for the newest measured result, with its comparator if it is a bound."""
    return Component("last-result", "Newest result by this time", value, unit, comparator)


def components(parts: Iterable[Component]) -> list[Element]:
    """Write components as an Observation's `component` list."""
    return [
        {
            "code": concept("component", code, words),
            "valueQuantity": quantity_of(value, unit) | ({"comparator": sign} if sign else {}),
        }
        for code, words, value, unit, sign in parts
    ]


def _parts(target: TargetEstimates, index: int, coverage: float) -> Iterator[Component]:
    """The components that go with a target's estimate at one of its times."""
    yield from interval_parts(target.lower[index], target.upper[index], coverage, target.unit)
    for chance in target.probabilities or []:
        if (share := chance.probability[index]) is not None:
            yield chance_part(chance.direction, chance.threshold, share, target.unit)
    if (last := target.last_result[index]) is not None:
        signs = target.last_result_comparator
        yield last_result_part(last, signs[index] if signs else None, target.unit)


def subject_of(patient_id: str) -> Element:
    """An Observation's `subject`: a reference if the patient's id is a valid FHIR id, and else an identifier.

    An id that is no valid FHIR string is percent-encoded, and one of the form URI|value is split into system and value.
    """
    if _FHIR_ID.fullmatch(patient_id) and patient_id.strip("."):
        return {"reference": f"Patient/{patient_id}"}
    if patient_id != fhir_string(patient_id):
        identifier = {"system": f"{OWN_SYSTEM}percent-encoded-id", "value": quote(patient_id, errors="surrogatepass")}
    elif token := Identifier.parse_uri_token(patient_id):
        identifier = {"system": token.system, "value": token.value}
    else:
        identifier = {"value": patient_id}
    return {"type": "Patient", "identifier": identifier}


def _meta() -> Element:
    """The `meta` of every resource, whose tag marks it as a model's estimate."""
    return {"tag": concept("kind", "estimate", "Model estimate")["coding"]}


def concept(system: str, code: str, words: str) -> Element:
    """A CodeableConcept in one of the service's own code systems."""
    return {
        "coding": [{"system": OWN_SYSTEM + system, "code": code, "display": fhir_string(words)}],
        "text": fhir_string(words),
    }


def quantity_of(value: float, unit: str | None) -> Element:
    """A FHIR Quantity, with its UCUM code if the unit has a known one."""
    quantity: Element = {"value": float(f"{value:.12g}")}
    if unit and fhir_string(unit):
        quantity["unit"] = fhir_string(unit)
    return quantity | ({"system": UCUM, "code": UCUM_CODES[unit]} if unit in UCUM_CODES else {})


def fhir_string(words: str) -> str:
    """Make text a valid FHIR string: control characters and surrogates become spaces, and the ends are trimmed."""
    return _CONTROL.sub(" ", words).strip()

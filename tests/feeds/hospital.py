"""A hospital's messages, sent to a running service by HTTP or MLLP. Their times are moved so that noon is now."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from tests.feeds.mllp.sending import connect, exchange

CASES = Path(__file__).parent / "cases"
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
_TIMES = {
    r"2026\d{8}\+0000": "%Y%m%d%H%M%z",
    r"(?<=\|)2026\d{4}(?![\d+])": "%Y%m%d",
    r"2026-\d\d-\d\dT[\d:]{8}Z": "%Y-%m-%dT%H:%M:%SZ",
}


def messages_of(name):
    text = (CASES / name).read_text()
    return re.split(r"(?m)^(?=MSH)", text)[1:] if name.endswith(".hl7") else text.splitlines()


def at(clock):
    return f"20260301{clock.replace(':', '')}+0000"


def pv1(bed="", visit="", patient_class="I"):
    return f"PV1||{patient_class}|{bed and f'ICU^^{bed}'}{'|' * 16}{visit}"


def hl7_message(kind, sent, *segments):
    return "\r".join([f"MSH|^~\\&|LAB|NORTH|||{at(sent)}||{kind}|1|P|2.5", *segments]) + "\r"


def adt(event, clock, patient, *segments):
    return hl7_message(f"ADT^{event}", clock, f"EVN|{event}|{at(clock)}", f"PID|1||{patient}", *segments)


def oru(patient, clock, value, status="F", order=None, sent=None, code="718-7^^LN", unit="g/dL", visit=None):
    """`patient` is PID-3, and whatever follows it."""
    about = [f"PID|1||{patient}", *([visit] if visit else []), f"OBR|1||{order or f'F{clock}'}||||{at(clock)}"]
    return hl7_message("ORU^R01", sent or clock, *about, f"OBX|1|NM|{code}||{value}|{unit}|||||{status}")


def pulse(patient, clock, value=96, bed=None):
    return oru(patient, clock, value, "R", code="8867-4^^LN", unit="/min", visit=bed and pv1(bed))


def instant(clock):
    return f"2026-03-01T{clock}:00Z"


def resource(kind, name, /, version=None, updated="08:00", **fields):
    meta = {"meta": {"versionId": str(version), "lastUpdated": instant(updated)}} if version else {}
    return json.dumps({"resourceType": kind, "id": name, **meta, **fields})


def observation(name, patient, clock, value, status="final", code="718-7", unit="g/dL", **fields):
    return resource(
        "Observation",
        name,
        status=status,
        code={"coding": [{"system": "http://loinc.org", "code": code}]},
        subject={"reference": patient if "/" in patient else f"Patient/{patient}"},
        effectiveDateTime=instant(clock),
        **({"valueQuantity": {"value": value, "unit": unit}} if value else {}),
        **fields,
    )


class Hospital:
    def __init__(self, client, port=None):
        """With a port, HL7 goes by MLLP."""
        self.client, self.port = client, port
        self._shift = datetime.now(UTC).replace(second=0, microsecond=0) - NOON

    def moved(self, text):
        for pattern, layout in _TIMES.items():

            def shift(found, layout=layout):
                return f"{datetime.strptime(found[0], layout) + self._shift:{layout}}"

            text = re.sub(pattern, shift, text)
        return text

    def send(self, *messages):
        """Each by itself. Return all that the sender was told of the last, as text."""
        for text in map(self.moved, messages):
            if self.port and text.startswith("MSH"):
                with connect(self.port) as connection:
                    answer = str(exchange(connection, text))
            else:
                answer = self.client.post("/v1/readings", content=text).text
        return answer

    def get(self, path, **query):
        return self.client.get(f"/v1/{path}", params=query).raise_for_status().json()

    def post(self, patient, action, **body):
        return self.client.post(
            f"/v1/patients/{quote(patient)}/{action}", json=json.loads(self.moved(json.dumps(body)))
        )

    def patient(self, name):
        return self.get(f"patients/{quote(name, safe='')}")

    def standing(self, name, channel="haemoglobin"):
        answer = self.client.get(f"/v1/patients/{quote(name, safe='')}/readings", params={"channel": channel})
        items = [] if answer.status_code == 404 else answer.json()["items"]
        return sorted(item["value"] for item in items if item["stands"] and item["value"] is not None)

    def alerts(self, name, status="open"):
        return [alert for alert in self.get("alerts", status=status, limit=200)["items"] if alert["patient_id"] == name]

    def measured(self, name):
        """The thresholds of the open alerts on a low result."""
        rules = [alert["rule"] for alert in self.alerts(name)]
        return sorted(int(rule[-1]) for rule in rules if rule.startswith("measured-below"))

    def current(self, name):
        return self.patient(name)["ward"][0]["current"]

    def bed(self, name):
        return (self.patient(name)["location"] or {}).get("bed")

    def audit(self):
        return self.get("audit", limit=200)["items"]

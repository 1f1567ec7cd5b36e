import json
from datetime import date, timedelta

import hl7
import httpx
import pytest

from app.db.base import new_id, now
from app.events.schemas import REPORT_KIND
from app.events.tables import EventRow
from app.feeds.outgoing import fhir_client, mllp_client
from app.feeds.outgoing.addressee import Addressee, addressee_of
from app.feeds.outgoing.fhir_bundles import to_transaction
from app.feeds.outgoing.hl7_messages import Routing, to_message
from app.feeds.outgoing.news import Letter, news_of
from app.feeds.webhooks.estimates import report_of
from siglasso.formats.hl7.observation import OWN_SYSTEM
from siglasso.formats.identifiers import Identifier
from tests.feeds.outgoing.receivers import apply
from tests.feeds.outgoing.samples import ALERT_ID, alert, field, observed, ward_entry

PATIENT = Addressee(
    "7",
    [
        Identifier("CITY", "7", "MR"),
        Identifier("urn:oid:1.2.3", "88", "PI"),
        Identifier("https://a.example/n", "9"),
        Identifier("", "10"),
    ],
    *("ICU", "2", "B", "North", "V1", "I", date(1950, 3, 4), "F"),
)
AWKWARD = "a|b^c~d\\e&f\rOBX|9|NM|718-7^^LN||3\x1c\r\x0bé"


def about(shown, before=None, patient=PATIENT):
    event = EventRow(kind="alert.raised", data=shown.model_dump(mode="json"))
    return Letter(new_id(), now(), patient, news_of(event, before and EventRow(data={"priority": before})))


def estimate(minutes_later=0, **changes):
    report = report_of(ward_entry(**changes), now() + timedelta(minutes=minutes_later))
    event = EventRow(kind=REPORT_KIND, data=report.model_dump(mode="json"))
    return Letter(new_id(), now(), PATIENT, news_of(event, None))


def in_hl7(letter, trigger="R40"):
    message = hl7.parse(to_message(letter, Routing("AM^1.2^ISO", "A&E", trigger)).decode())
    for code in [field(message, "OBR", 4), *(str(obx[3]) for obx in message.segments("OBX"))]:
        assert OWN_SYSTEM in code.split("^")[2::3] and "LN" not in code.split("^")
    return message


def in_fhir(letter):
    apply(to_transaction(letter), resources := {})
    return list(resources.values())[-1]


def test_all_that_is_known_of_the_patient_is_written():
    message, flag = in_hl7(letter := about(alert())), in_fhir(letter)
    identifiers = "7^^^CITY^MR~88^^^&1.2.3&ISO^PI~9^^^&https://a.example/n&URI~10"
    assert str(message.segment("PID")) == f"PID|1||{identifiers}||^^^^^^U||19500304|F"
    assert [field(message, "PV1", number) for number in (2, 3, 19)] == ["I", "ICU^2^B^North", "V1"]
    header = [field(message, "MSH", number) for number in (5, 6, 9, 12, 15, 16)]
    assert header == ["AM^1.2^ISO", "A\\T\\E", "ORU^R40^ORU_R40", "2.6", "AL", "NE"]
    assert field(message, "MSH", 21).startswith("IHE_PCD_ACM_001^")
    assert flag["subject"]["identifier"] == {"system": "urn:oid:1.2.3", "value": "88"}
    assert flag["encounter"] == {"type": "Encounter", "identifier": {"value": "V1"}, "display": "North, ICU, 2, B"}


@pytest.mark.parametrize(
    ("patient_id", "pid", "identifier"),
    [
        ("7", "7", None),
        ("7^^^CITY^MR", "7^^^CITY^MR", {"value": "7", "assigner": {"display": "CITY"}}),
        ("urn:oid:1.2|7", "7^^^&1.2&ISO", {"system": "urn:oid:1.2", "value": "7"}),
    ],
)
def test_an_id_goes_out_as_it_came_in(database, patient_id, pid, identifier):
    with database.read() as session:
        letter = about(alert(), patient=addressee_of(session, patient_id))
    assert field(in_hl7(letter), "PID", 3) == pid
    subject = {"type": "Patient", "identifier": identifier} if identifier else {"reference": "Patient/7"}
    assert in_fhir(letter)["subject"] == subject


@pytest.mark.parametrize(
    ("changes", "before", "facets"),
    [
        ({}, None, "start active enabled PM SP"),
        ({"occasion": "reminder", "category": "technical"}, None, "start active enabled PM ST"),
        ({"occasion": "worse", "priority": "high"}, "medium", "escalate active enabled PH SP"),
        ({"occasion": "worse", "priority": "low"}, "low", "update active enabled PL SP"),
        ({"occasion": "reminder"}, "medium", "continue active enabled PM SP"),
        ({"status": "acknowledged"}, "medium", "update active alert-acknowledged PM SP"),
        ({"status": "resolved"}, "medium", "end inactive enabled PM SP"),
    ],
)
def test_the_course_of_an_alert(changes, before, facets):
    message = in_hl7(letter := about(alert(**changes), before))
    assert " ".join(observed(message)[str(code)] for code in range(68481, 68486)) == facets
    assert (ALERT_ID in field(message, "OBR", 3), ALERT_ID in field(message, "OBR", 29)) == (not before, bool(before))
    assert observed(in_hl7(letter, "R01"))["alert-status"] == changes.get("status", "active")
    assert in_fhir(letter)["status"] == facets.split()[1]
    assert ("discharged" in observed(message)["196616"]) == facets.startswith("end")


@pytest.mark.parametrize("trigger", ["R40", "R01"])
def test_text_stays_text(trigger):
    def letter(words):
        patient = Addressee(words, [Identifier(words, words, words)], *[words] * 6, None, words)
        return about(alert(message=words, note=words, rule=words), patient=patient)

    def shape(message):
        return [[str(segment).count(mark) for mark in "|^~&\x0b\x1c"] for segment in message]

    message = in_hl7(letter(AWKWARD), trigger)
    assert shape(message) == shape(in_hl7(letter("plain"), trigger))
    assert message["PID.F3.R1.C1"] == "a|b^c~d\\e&f OBX|9|NM|718-7^^LN||3   é"
    assert "\\r" not in json.dumps(in_fhir(letter(AWKWARD)))


@pytest.mark.parametrize("trigger", ["R40", "R01"])
def test_the_site_and_a_test_are_about_no_patient(trigger):
    site, test = about(alert(patient_id="", category="technical"), patient=None), Letter(new_id(), now(), None, None)
    for letter in (site, test):
        assert {str(segment[0]) for segment in in_hl7(letter, trigger)} == {"MSH", "OBR", "OBX"}
    assert in_fhir(site)["subject"] == {"type": "Organization", "display": "The whole site"}
    assert in_fhir(test)["resourceType"] == "Device"


def test_an_estimate_has_only_codes_of_our_own():
    message, observation = in_hl7(estimate()), in_fhir(estimate())
    assert field(message, "MSH", 9) == "ORU^R01^ORU_R01"
    assert observed(message) == {
        "estimated-haemoglobin": "8.25",
        "interval-lower": "7.5",
        "interval-upper": "9",
        "interval-coverage": "90",
        "probability-below-7": "0.0000001",
        "last-result": "<^5",
    }
    assert (observation["valueQuantity"]["value"], observation["status"]) == (8.25, "preliminary")
    for part in (observation, *observation["component"]):
        assert [coding["system"][:13] for coding in part["code"]["coding"]] == ["urn:siglasso:"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stale": True}, "stale"),
        ({"minutes_later": 6}, "stale"),
        ({"behind": True}, "A result has arrived"),
        ({"current": None, "problem": "No model.", "target": ""}, "No model."),
    ],
)
def test_a_stale_or_missing_estimate_has_no_number(changes, words):
    message, observation = in_hl7(estimate(**changes)), in_fhir(estimate(**changes))
    assert (list(observed(message).values()), field(message, "OBX", 11)) == ([""], "X")
    assert words in field(message, "NTE", 3) and words in observation["dataAbsentReason"]["text"]
    assert not {"valueQuantity", "component"} & observation.keys()


@pytest.mark.parametrize(
    ("rest", "delivered", "words"),
    [
        ("MSA|AA|ours", True, "AA."),
        ("MSA|CA|ours", True, "CA."),
        ("MSA|AA|Smith", False, "MSA-2"),
        ("MSA|AE|ours|Smith\rERR|||204^Smith|E", False, "AE: the receiver found an error, with code 204."),
        ("MSA|CR|ours\rERR|||Smith", False, "CR: the receiver rejected it."),
        ("MSA|Smith|ours", False, "MSA-1"),
        ("PID|||Smith", False, "no MSA"),
    ],
)
def test_only_our_own_acceptance_counts_in_hl7(rest, delivered, words):
    outcome = mllp_client.judge(f"MSH|^~\\&|\r{rest}\r".encode(), "ours")
    assert outcome.delivered == delivered and words in outcome.words and "Smith" not in outcome.words


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (200, "<html>Smith", "Check the base URL"),
        (200, '{"type": "transaction-response", "entry": [{"response": {"status": "404 Smith"}}]}', "Not every"),
        (200, '{"type": "transaction-response", "entry": []}', "Not every"),
        (422, '{"issue": [{"code": "invalid", "diagnostics": "Smith"}]}', "the type invalid"),
        (500, '{"issue": [{"code": "Smith"}]}', "HTTP 500."),
    ],
)
def test_only_an_applied_transaction_counts_in_fhir(status, body, words):
    outcome = fhir_client.judge(httpx.Response(status), body.encode(), 1)
    assert not outcome.delivered and words in outcome.words and "Smith" not in outcome.words

"""Identifiers, merges and demographics."""

import json
from itertools import permutations

from sqlalchemy import func, select

from app.db.base import Base
from app.feeds.outgoing.addressee import addressee_of
from tests.feeds.hospital import Hospital, adt, observation, oru, pulse, pv1, resource
from tests.ward.steps import Ward

LOW = [7, 8]
NAMED = "7||Okafor^Ada||19560101|F"


def link(kind, other):
    return [{"type": kind, "other": {"reference": f"Patient/{other}"}}]


def test_one_number_from_two_authorities_is_two_patients_in_every_later_request(hospital, refused):
    hospital.send(oru("7^^^NORTH^MR", "09:00", 6.5), oru("7^^^SOUTH^MR", "09:30", 13.9))
    hospital.send(oru("7^^^south&1.2.3&ISO^MR", "10:00", 13.5), oru("7^^^NORTH", "10:30", 6.4))
    hospital.send(oru("7^^^&1.2.3&ISO", "11:00", 13.0))
    assert (hospital.standing("7"), hospital.standing("7^^^SOUTH^MR")) == ([6.4, 6.5], [13.0, 13.5, 13.9])
    refused(hospital.client.post("/v1/readings", content=hospital.moved(oru("7", "11:30", 12))), 422, "NORTH", "SOUTH")
    assert [one["id"] for one in hospital.get("patients", identifier="south|7")["items"]] == ["7^^^SOUTH^MR"]


def test_two_fhir_servers_may_use_one_id(hospital):
    for server, value in (("north", 6.5), ("south", 13.9)):
        hospital.send(observation("o", f"https://{server}.example/fhir/Patient/7", "10:00", value))
    assert sorted(hospital.standing(one["id"]) for one in hospital.get("patients")["items"]) == [[6.5], [13.9]]


def test_a_site_may_say_that_two_authorities_share_their_numbers(start_app):
    with start_app(same_authorities=["north", "south"]) as client:
        (hospital := Hospital(client)).send(oru("7^^^NORTH^MR", "09:00", 9), oru("7^^^SOUTH^MR", "10:00", 8.5))
        assert hospital.standing("7") == [8.5, 9]


def test_every_kind_of_merge_takes_readings_alerts_and_rules_along(either_way):
    hospital = either_way
    ways = {
        **{kind: adt(kind, "11:00", f"new-{kind}", f"MRG|old-{kind}") for kind in ("A40", "A34", "A18", "A47")},
        "by": resource("Patient", "old-by", link=link("replaced-by", "new-by")),
        "of": resource("Patient", "new-of", link=link("replaces", "old-of")),
    }
    own = {"rules": {"haemoglobin": [{"name": "own", "kind": "measured", "below": 6.9}]}}
    for way, merge in ways.items():
        old, new = f"old-{way}", f"new-{way}"
        hospital.send(oru(old, "10:00", 6.8))
        hospital.client.put(f"/v1/patients/{old}/monitoring", json=own).raise_for_status()
        before = {alert["id"] for alert in hospital.alerts(old)}
        hospital.send(merge, merge, pulse(old, "11:30"))
        assert ({alert["id"] for alert in hospital.alerts(new)}, hospital.alerts(old)) == (before, []), way
        assert "own" in [alert["rule"] for alert in hospital.alerts(new)]
        assert (hospital.standing(new), hospital.standing(new, "heart_rate")) == ([6.8], [96])
        assert (hospital.patient(old)["id"], hospital.patient(new)["merged_ids"]) == (new, [old])
    assert sorted(entry["patient_id"] for entry in hospital.get("ward")["items"]) == sorted(f"new-{w}" for w in ways)
    merges = {name for entry in hospital.audit() for name in entry["subjects"].get("merge", [])}
    assert merges == {f"old-{way} into new-{way}" for way in ways}


def test_a_merge_is_undone_with_each_records_own_results_and_alerts(hospital, refused):
    hospital.send(oru("a", "09:00", 6.8), oru("b", "10:00", 13.0))
    assert hospital.measured("a") == LOW
    hospital.post("a", "merge", into="b").raise_for_status()
    assert (hospital.standing("b"), hospital.measured("b")) == ([6.8, 13.0], [])
    hospital.send(pulse("a", "11:00", 120), pulse("b", "11:10", 70))
    refused(hospital.post("b", "unmerge"), 409, "not merged")
    hospital.post("a", "unmerge").raise_for_status()
    found = [(hospital.standing(one), hospital.standing(one, "heart_rate"), hospital.measured(one)) for one in "ab"]
    assert found == [([6.8], [120], LOW), ([13.0], [70], [])]
    assert [hospital.current(one)["last_result"]["value"] for one in "ab"] == [6.8, 13.0]
    assert {"merge_patient", "unmerge_patient"} <= {entry["action"] for entry in hospital.audit()}


def test_merges_in_a_chain_and_results_come_in_any_order(hospital):
    for number, order in enumerate(permutations(range(3))):
        a, b, c = (f"{name}{number}" for name in "abc")
        messages = [oru(a, "10:00", 6.8), adt("A40", "10:30", b, f"MRG|{a}"), adt("A40", "11:00", c, f"MRG|{b}")]
        hospital.send(*(messages[place] for place in order))
        assert (hospital.patient(a)["id"], hospital.standing(c), hospital.measured(c)) == (c, [6.8], LOW), order


def test_a_record_is_not_merged_into_two_and_a_new_id_must_be_free(either_way, refused):
    hospital = either_way
    hospital.send(oru("a", "10:00", 6.8), pulse("c", "10:00"), adt("A40", "11:00", "b", "MRG|a"))
    assert "already merged" in hospital.send(adt("A40", "11:10", "c", "MRG|a"))
    refused(hospital.post("b", "rename", into="c"), 409, "merge them")
    hospital.post("b", "rename", into="d").raise_for_status()
    assert (hospital.patient("a")["id"], hospital.standing("c"), hospital.measured("d")) == ("d", [], LOW)


def test_a_fhir_patient_is_known_by_the_number_that_hl7_gave(hospital):
    hospital.send(oru("7^^^NORTH&1.2.3&ISO^MR", "09:00", 9.0))
    hospital.send(resource("Patient", "x1", identifier=[{"system": "urn:oid:1.2.3", "value": "7"}], gender="male"))
    hospital.send(observation("o", "x1", "11:00", 6.5))
    assert (hospital.standing("7"), hospital.patient("7")["sex"]) == ([6.5, 9.0], "male")


def test_age_and_sex_hold_for_every_stay_and_the_latest_statement_counts(hospital):
    hospital.send(adt("A31", "08:00", "7||||19560101|F"), adt("A08", "07:00", "7||||19990101|M"))
    hospital.send(oru("7", "09:00", 9), adt("A03", "10:00", "7"), pulse("7", "11:00"))
    patient = hospital.patient("7")
    assert (len(patient["stays"]), patient["birth_date"], patient["sex"]) == (2, "1956-01-01", "female")
    with_both = hospital.current("7")
    assert "age" not in next(warning for warning in with_both["warnings"] if warning.startswith("Missing"))
    hospital.client.patch("/v1/patients/7", json={"birth_date": hospital.moved("2026-01-01T00:00:00Z")[:10]})
    assert "is for adults" in str(hospital.current("7")["warnings"])


def test_names_are_not_stored_unless_the_site_says_so(hospital, refused):
    hospital.send(adt("A01", "08:00", NAMED, pv1("4")), oru(NAMED, "09:00", 9, code="x^^L"))
    hospital.send(resource("Patient", "7", name=[{"family": "Okafor"}]))
    (kept,) = hospital.get("feeds/kept")["items"]
    assert "Okafor" not in json.dumps([hospital.patient("7"), hospital.get(f"feeds/kept/{kept['id']}")])
    refused(hospital.client.patch("/v1/patients/7", json={"name": "Okafor"}), 422, "SIGLASSO_STORE_NAMES")


def test_erasure_takes_the_name_the_merged_records_and_the_kept_messages(start_app):
    with start_app(store_names=True) as client:
        hospital = Hospital(client)
        hospital.send(adt("A01", "08:00", NAMED, pv1("4", "V1")), oru(NAMED, "09:00", 9, code="x^^L"))
        hospital.send(oru("8^^^NORTH^MR", "10:00", 9), adt("A40", "11:00", "8^^^NORTH^MR", "MRG|7"))
        assert hospital.patient("8")["name"] == hospital.get("ward")["items"][0]["name"] == "Okafor, Ada"
        client.delete("/v1/patients/7").raise_for_status()
        with client.app.state.database.read() as session:
            for table in Base.metadata.tables.values():
                if table.name != "events" and ("patient" in table.name + str(table.columns) or "kept" in table.name):
                    assert session.scalar(select(func.count()).select_from(table)) == 0, table.name


def test_numbers_of_two_types_from_one_authority_are_two_series(hospital):
    hospital.send(oru("100^^^N^MR~200^^^N^PI", "09:00", 6.4), oru("200^^^N^MR~731^^^N^PI", "10:00", 13.9))
    hospital.send(oru("200^^^N^PI", "10:30", 6.3), oru("200^^^N", "11:00", 13.8), oru("100^^^N^AN", "11:00", 12))
    hospital.send(adt("A47", "11:30", "200^^^N^MR~732^^^N^PI", "MRG|100^^^N^PI"))
    assert [hospital.standing(one) for one in ("100", "200", "100^^^N^AN")] == [[6.3, 6.4], [13.8, 13.9], [12]]


def test_a_stored_id_is_taken_up_only_by_someone_who_could_be_that_patient(hospital):
    rows = [f"{name},2026-03-01T08:00:00Z,haemoglobin,9" for name in ("8^^^NORTH^MR", "9")]
    hospital.send("\n".join(["patient_id,time,channel,value", *rows]), oru("8^^^NORTH^MR", "09:00", 8.5))
    assert "was taken to be the stored patient" in hospital.send(oru("9^^^NORTH^MR||||19560101", "09:00", 6.4))
    namesake = json.loads(resource("Patient", "9", birthDate="1990-01-01"))
    bundle = {"resourceType": "Bundle", "entry": [{"fullUrl": "https://ehr.example/Patient/9", "resource": namesake}]}
    hospital.send(json.dumps(bundle), observation("o", "https://ehr.example/Patient/9", "11:00", 13.9))
    assert (hospital.standing("8^^^NORTH^MR"), hospital.standing("9")) == ([8.5, 9], [6.4, 9])
    assert "had another birth date" in hospital.send(pulse("9^^^NORTH^MR||||19570101", "11:30"))


def test_a_change_of_identifier_can_be_taken_back_and_the_old_number_is_nobody_elses(hospital):
    hospital.send(oru("a||||19560101", "09:00", 6.4), adt("A47", "10:00", "b", "MRG|a"))
    assert "undo the merge" in hospital.send(oru("a||||19900101", "11:00", 14))
    hospital.send(adt("A47", "11:10", "a", "MRG|b"))
    assert (hospital.patient("b")["id"], hospital.standing("a"), hospital.measured("a")) == ("a", [6.4], LOW)
    hospital.post("a", "rename", into="b").raise_for_status()
    assert (hospital.patient("a")["id"], hospital.measured("b")) == ("b", LOW)


def test_what_goes_out_names_the_survivor_with_their_bed_and_visit(hospital):
    def addressee(name, *known):
        with hospital.client.app.state.database.read() as session:
            return addressee_of(session, name, *known)

    hospital.send(adt("A01", "08:00", "a^^^NORTH^MR||||19560101|F", pv1("4", "V1")))
    assert addressee("a").identifiers == [("NORTH", "a", "MR")]
    hospital.post("a", "rename", into="b").raise_for_status()
    found = addressee("b")
    assert (found.identifiers, found.bed, found.visit, found.sex) == ([("", "b", "")], "4", "V1", "F")
    hospital.send(oru("c^^^SOUTH^MR", "09:00", 6.5))
    assert hospital.measured("c") == LOW
    hospital.client.delete("/v1/patients/c").raise_for_status()
    _, notice = Ward(hospital.client).events("alert.resolved")[-1]
    assert addressee("c", notice["identifiers"]).identifiers == [("SOUTH", "c", "MR")]


def test_an_identifier_is_added_by_its_route_unless_it_is_anothers(hospital, refused):
    hospital.send(oru("a^^^NORTH^MR", "09:00", 9), pulse("b", "09:00"))

    def add(value):
        return hospital.client.patch("/v1/patients/b", json={"identifiers": [{"system": "north", "value": value}]})

    refused(add("a"), 409, "merge them")
    add("7").raise_for_status()
    hospital.send(oru("7^^^NORTH^MRN", "10:00", 6.5))
    assert (hospital.standing("a"), hospital.standing("b")) == ([9], [6.5])

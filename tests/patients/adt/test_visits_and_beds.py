"""Visits and beds."""

import json
import random

from tests.feeds.hospital import adt, at, hl7_message, instant, observation, oru, pulse, pv1, resource


def pulses(hospital, *patients):
    return [hospital.standing(patient, "heart_rate") for patient in patients]


def from_bed(bed, clock, value):
    return pulse("", clock, value, bed)


def encounter(name, patient, status, updated, beds=(), kind="IMP", end=None):
    """Each bed is its id, and the times from which and until which the patient had it."""

    def period(start, until=None):
        return {"start": instant(start)} | ({"end": instant(until)} if until else {})

    places = [{"location": {"reference": f"Location/{bed}"}, "period": period(*times)} for bed, *times in beds]
    about = {"class": {"code": kind}, "subject": {"reference": f"Patient/{patient}"}, "location": places}
    return resource("Encounter", name, 1, updated, status=status, period=period("07:00", end), **about)


def test_a_late_reading_goes_to_whoever_was_in_the_bed_then(either_way):
    hospital = either_way
    hospital.send(adt("A01", "07:00", "a", pv1("4")), adt("A02", "09:00", "a", pv1("5")))
    hospital.send(adt("A04", "10:00", "b", pv1("4")))
    hospital.send(from_bed("4", "11:00", 61), from_bed("4", "08:00", 62), from_bed("5", "11:00", 63))
    assert "nobody is known" in hospital.send(from_bed("4", "09:30", 64))
    assert pulses(hospital, "a", "b") == [[62, 63], [61]]
    assert [(one["bed"], one["until"] is None) for one in hospital.patient("a")["placements"]] == [
        ("5", True),
        ("4", False),
    ]


def test_beds_and_readings_come_in_any_order(hospital):
    for seed in range(6):
        a, b, one, two = (f"{name}{seed}" for name in "abxy")
        messages = [
            *(adt("A01", "07:00", a, pv1(one, "V1")), adt("A02", "09:00", a, pv1(two, "V1"))),
            *(adt("A01", "10:00", b, pv1(one, "V2")), adt("A03", "11:00", a, pv1(two, "V1"))),
            *(from_bed(one, "08:00", 61), from_bed(one, "09:30", 62), from_bed(one, "10:30", 63)),
            *(from_bed(two, "10:00", 64), from_bed(two, "11:30", 65)),
        ]
        random.Random(seed).shuffle(messages)
        hospital.send(*messages)
        assert pulses(hospital, a, b) == [[61, 64], [63]], seed


def test_a_bed_with_two_patients_is_nobodys_until_that_is_put_right(hospital):
    hospital.send(adt("A01", "07:00", "a", pv1("4")), adt("A01", "08:00", "b", pv1("4")))
    assert "several patients" in hospital.send(oru("", "09:00", 6.2, visit=pv1("4")))
    hospital.client.app.state.live_ward.check_site()
    assert [alert["rule"] for alert in hospital.get("alerts")["items"]] == ["unfiled-results"]
    hospital.send(adt("A11", "09:30", "b", pv1("4")))
    hospital.client.app.state.live_ward.check_site()
    assert (hospital.standing("a"), hospital.measured("a"), hospital.bed("b")) == ([6.2], [7, 8], None)
    assert "unfiled-results" not in [alert["rule"] for alert in hospital.get("alerts", status="open")["items"]]


def test_a_cancelled_transfer_gives_the_readings_back(hospital):
    hospital.send(adt("A01", "07:00", "a", pv1("4")), adt("A02", "09:00", "a", pv1("5")))
    hospital.send(from_bed("4", "10:00", 61), from_bed("5", "10:00", 62))
    assert pulses(hospital, "a") == [[62]]
    hospital.send(adt("A12", "11:00", "a", pv1("4")))
    assert (pulses(hospital, "a"), hospital.bed("a")) == ([[61]], "4")


def test_a_change_of_class_decides_which_discharge_ends_the_stay(hospital):
    for patient, event, ended in (("a", "A06", False), ("b", "A07", True)):
        before = "O" if event == "A06" else "I"
        hospital.send(adt("A04", "07:00", patient, pv1("", "V1", before)), oru(patient, "08:00", 6.8))
        hospital.send(adt(event, "09:00", patient, pv1("", "V1", "")), adt("A03", "10:00", patient, pv1("", "", "O")))
        assert [stay["ended"] for stay in hospital.patient(patient)["stays"]] == [ended]


def test_an_encounter_says_the_same_in_fhir(hospital):
    def send_pulse(bed, clock, value):
        hospital.send(observation(f"p{value}", f"Location/{bed}", clock, value, code="8867-4", unit="/min"))

    beds = [("b4", "07:00", "09:00"), ("b5", "09:00")]
    send_pulse("b4", "08:00", 61)
    hospital.send(encounter("e1", "a", "in-progress", "09:00", beds), observation("hb", "a", "10:00", 6.8))
    send_pulse("b4", "09:30", 62)
    send_pulse("b5", "09:30", 63)
    assert (pulses(hospital, "a"), hospital.bed("a")) == ([[61, 63]], "b5")
    hospital.send(encounter("e2", "a", "finished", "10:30", kind="AMB", end="10:30"))
    assert hospital.measured("a") == [7, 8]
    hospital.send(encounter("e1", "a", "finished", "11:00", beds, end="11:00"))
    assert (hospital.measured("a"), hospital.bed("a")) == ([], None)
    hospital.send(encounter("e1", "a", "in-progress", "11:05", beds))
    assert (hospital.measured("a"), hospital.bed("a")) == ([7, 8], "b5")
    hospital.send(encounter("e1", "a", "entered-in-error", "11:10"))
    assert (pulses(hospital, "a"), hospital.standing("a")) == ([[]], [6.8])


def test_the_routes_do_what_a_feed_does(hospital, refused):
    def do(action, **body):
        hospital.post("a", action, **body).raise_for_status()

    do("admit", ward="ICU", bed="4", visit="V1", patient_class="I", time=instant("07:00"))
    do("transfer", ward="ICU", bed="5", time=instant("09:00"))
    hospital.send(from_bed("4", "08:00", 61), from_bed("5", "10:00", 62), oru("a", "10:00", 6.8))
    assert pulses(hospital, "a") == [[61, 62]]
    do("cancel-transfer")
    assert (pulses(hospital, "a"), hospital.bed("a")) == ([[61]], "4")
    refused(hospital.post("a", "cancel-discharge"), 409, "nothing of that kind")
    do("admit", visit="V2", patient_class="O", time=instant("10:30"))
    do("discharge", visit="V2")
    assert hospital.measured("a") == [7, 8]
    for _ in range(2):
        do("discharge")
        assert (hospital.measured("a"), hospital.bed("a")) == ([], None)
        do("cancel-discharge")
        assert (hospital.measured("a"), hospital.bed("a")) == ([7, 8], "4")
    do("cancel-admission", visit="V1")
    assert hospital.bed("a") is None
    refused(hospital.post("nobody", "transfer", bed="1"), 404)
    assert "cancel_transfer" in json.dumps(hospital.audit())


def test_no_lesser_visit_ends_an_inpatients_stay(hospital):
    for kind in ("O", "E", "B", "U", ""):
        for number in ("in", ""):
            side = pv1("", number and "side", kind)
            if number or kind not in ("U", ""):
                name = f"p{kind}{number}"
                hospital.send(adt("A01", "07:00", name, pv1(name, number)), oru(name, "08:00", 6.5))
                hospital.send(adt("A04", "09:00", name, side), adt("A03", "10:00", name, side))
                assert (hospital.measured(name), hospital.bed(name)) == ([7, 8], name)
    hospital.send(oru("hl7", "08:00", 6.5, visit=pv1()), adt("A03", "10:00", "hl7", pv1("", "side", "O")))
    hospital.send(
        observation("o", "fhir", "05:00", 6.5), encounter("e", "fhir", "finished", "10:00", (), "AMB", "10:00")
    )
    hospital.send(observation("o2", "old", "08:00", 6.5), encounter("e2", "old", "finished", "11:00", (), "AMB"))
    hospital.send(
        observation("o3", "own", "08:00", 6.5), encounter("e3", "own", "finished", "10:00", (), "AMB", "10:00")
    )
    assert [[stay["ended"] for stay in hospital.patient(one)["stays"]] for one in ("hl7", "fhir", "old", "own")] == [
        [False],
        [False],
        [False],
        [True],
    ]


def test_an_event_that_is_cancelled_and_entered_again_in_one_minute_stands(hospital):
    def send(name, *events):
        hospital.send(
            *(adt(event, clock, name, pv1(name + bed, "V")) for event, clock, bed in [("A01", "07:00", "1"), *events])
        )
        return hospital.bed(name)

    assert send("a", ("A02", "08:00", "2"), ("A12", "09:00", "1"), ("A02", "09:00", "3")) == "a3"
    assert send("b", ("A02", "08:00", "2"), ("A02", "09:00", "3"), ("A12", "09:00", "2")) == "b2"
    assert send("c", ("A11", "09:00", "1"), ("A01", "09:00", "2")) == "c2"
    assert send("d", ("A03", "08:00", "1"), ("A13", "09:00", "1"), ("A03", "09:00", "1")) is None
    assert send("e", ("A03", "09:00", "1"), ("A13", "09:00", "1")) == "e1"
    assert send("f", ("A08", "09:00", "1")) == "f1"
    hospital.send(hl7_message("ADT^A02", "09:30", f"EVN||{at('09:30')}||||{at('08:30')}", "PID|1||f", pv1("f2", "V")))
    assert hospital.bed("f") == "f2"


def test_an_old_visits_update_moves_nobody_and_a_swap_moves_both(hospital):
    hospital.send(adt("A01", "07:00", "a", pv1("1", "V1")), adt("A01", "07:00", "b", pv1("2", "V2")))
    hospital.send(adt("A08", "08:00", "a", pv1("6", "last year")))
    assert hospital.bed("a") == "1"
    hospital.send(adt("A17", "09:00", "a", pv1("2", "V1"), "PID|2||b", pv1("1", "V2")))
    assert (hospital.bed("a"), hospital.bed("b")) == ("2", "1")


def test_a_later_version_of_an_encounter_takes_a_transfer_back(hospital):
    versions = [[("c1", "07:00")], [("c1", "07:00", "09:00"), ("c2", "09:00")], [("c1", "07:00")]]
    hospital.send(*(encounter("e", "a", "in-progress", f"10:{n}0", beds) for n, beds in enumerate(versions)))
    assert [(one["bed"], one["until"]) for one in hospital.patient("a")["placements"]] == [("c1", None)]

"""What could not be used is kept, counted and read again."""

from datetime import timedelta

from sqlalchemy import update

from app.db.base import now
from app.inbox.keeping import prune_inbox
from app.inbox.tables import KeptRow
from tests.feeds.hospital import Hospital, adt, hl7_message, observation, oru, pulse, pv1

MAP = {"codes": [{"system": "L", "code": "HGB", "channel": "haemoglobin"}]}


def read_again(hospital):
    return hospital.client.post("/v1/feeds/kept/read-again").raise_for_status().json()


def test_an_unknown_code_is_counted_and_alerts_once_it_is_mapped(either_way):
    hospital = either_way
    hospital.send(*(oru("7", clock, 6.5, code="HGB^Hgb^L") for clock in ("09:00", "10:00")))
    hospital.send(oru("7", "10:00", 4, code="K^^L"), pulse("7", "11:00"), hl7_message("ORM^O01", "11:00", "PID|1||8"))
    (sender,) = hospital.get("feeds/senders")["items"]
    assert (sender["application"], sender["messages"], sender["stored"]) == ("LAB at NORTH", 5, 1)
    assert sender["actor"].startswith("mllp:" if hospital.port else "key:")
    assert [(one["code"], one["count"]) for one in hospital.get("feeds/unknown-codes")["items"]] == [
        ("HGB", 2),
        ("K", 1),
    ]
    assert "'ORM^O01' are not read" in str(hospital.get("feeds/kept")["items"][0]["reasons"])
    hospital.client.put("/v1/site/codes", json=MAP).raise_for_status()
    assert read_again(hospital) == {"messages": 4, "stored": 2, "still_kept": 2, "next": None}
    assert (hospital.standing("7"), hospital.measured("7")) == ([6.5, 6.5], [7, 8])
    assert [one["code"] for one in hospital.get("feeds/unknown-codes")["items"]] == ["K"]
    assert read_again(hospital)["stored"] == 0


def test_reading_again_does_not_repeat_a_merge_that_was_undone(hospital):
    hospital.send(oru("a", "09:00", 9), adt("A40", "10:00", "b", "MRG|a") + oru("b", "10:00", 6.5, code="HGB^^L"))
    hospital.post("a", "unmerge").raise_for_status()
    hospital.client.put("/v1/site/codes", json=MAP).raise_for_status()
    read_again(hospital)
    assert (hospital.standing("a"), hospital.standing("b")) == ([9], [6.5])


def test_kept_messages_go_with_their_patient_or_in_time(hospital, settings):
    hospital.send(observation("o", "a", "09:00", 9, code="0-0"), oru("b", "09:00", 9, code="HGB^^L"))
    hospital.client.delete("/v1/patients/a").raise_for_status()
    (kept,), database = hospital.get("feeds/kept")["items"], hospital.client.app.state.database
    assert "PID|1||b" in hospital.get(f"feeds/kept/{kept['id']}")["text"]
    assert prune_inbox(database, settings) == 0
    with database.write() as session:
        session.execute(
            update(KeptRow).values(received_at=now() - timedelta(days=settings.keep_messages_days, hours=1))
        )
    prune_inbox(database, settings)
    assert hospital.get("feeds/kept")["items"] == []


def test_a_site_may_keep_nothing(start_app):
    with start_app(keep_messages_days=0) as client:
        (hospital := Hospital(client)).send(oru("7", "09:00", 9, code="HGB^^L", visit=pv1("4")))
        assert (hospital.get("feeds/kept")["total"], hospital.get("feeds/unknown-codes")["total"]) == (0, 1)


def test_no_text_is_kept_and_erasure_takes_just_the_patients_own(hospital):
    hospital.send(adt("A01", "08:00", "7^^^NORTH^MR", pv1("4")), oru("7^^^SOUTH^MR", "09:00", 6.1, code="HGB^^L"))
    hospital.send(oru("7^^^NORTH^MR", "09:00", "Okafor", code="X^^L"), oru("", "09:00", 1, code="Y^^L", visit=pv1("4")))
    named = {"valueString": "Okafor", "encounter": {"reference": "Encounter/e", "display": "Okafor"}}
    hospital.send(observation("o", "7", "09:00", None, code="0-0", **named))

    def texts():
        return [hospital.get(f"feeds/kept/{one['id']}")["text"] for one in hospital.get("feeds/kept")["items"]]

    assert (len(texts()), "Okafor" in str(texts())) == (4, False)
    hospital.client.delete("/v1/patients/7").raise_for_status()
    assert ["SOUTH" in text for text in texts()] == [True]

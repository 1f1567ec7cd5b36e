"""The codes and typed values of what a sender is told, and the words that are stored with a lost result."""

import pytest

from app.inbox.keeping import RawMessage
from app.ingest.messages import ParsedMessage
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.reader import read_file
from tests.feeds.hospital import instant, oru, pulse
from tests.feeds.mllp.sending import message, result


def posted(hospital, text):
    return hospital.client.post("/v1/readings", content=hospital.moved(text)).json()


def by_code(answer):
    assert answer["warnings"] == [notice["message"] for notice in answer["notices"]]
    return {notice["code"]: notice["values"] for notice in answer["notices"]}


@pytest.mark.parametrize(
    ("sent", "reason", "digest"),
    [
        (result("91", "g/dL"), "'haemoglobin' is outside its plausible range, 0.5 to 28 g/dL", -255602864633729361),
        (result("9", "kg"), "the unit 'kg' is not known for 'haemoglobin'", 6058152436872907611),
        (result("clotted", "g/dL"), "value is empty or not a number", 6434619302643228077),
        (
            result("9,1", "g/dL"),
            "OBX-5 has a comma; set `decimal` to comma if that is the decimal mark",
            -5644338707279176190,
        ),
        (result("9", "g/dL", time=""), "it has no time in OBX-14, SPM-17, OBR-7", -8094166201465195581),
        (result("9", "g/dL", time="xx"), "OBX-14 is not a time such as 202603010730", -7248169183715394378),
        (result("9", "g/dL", time="299901010000+0000"), "it is dated in the future", 5488410302822065711),
    ],
)
def test_an_unusable_result_keeps_the_reason_and_digest_by_which_a_resend_is_known(sent, reason, digest):
    raw = RawMessage(message(sent).encode(), Choices(), "test")
    parsed = ParsedMessage(raw, read_file(raw.content, ReaderOptions()), 1e6, ["haemoglobin"])
    assert [(row["reason"], row["digest"]) for row in next(parsed.chunks()).unusable] == [(reason, digest)]


def test_a_receipt_gives_a_code_for_what_it_left_out_and_for_each_warning(hospital):
    future = posted(hospital, oru("7", "14:00", 9))
    assert [(row["notice"]["code"], row["count"]) for row in future["skipped_counts"]] == [("skipped_future", 1)]
    assert future["skipped_by_reason"] == {"it is dated in the future": 1}
    assert by_code(future)["dated_in_future"]["option_timezone"]["name"] == "timezone"

    empty_bed = posted(hospital, pulse("", "11:00", bed="4"))
    assert [row["notice"]["code"] for row in empty_bed["skipped"]] == ["skipped_no_patient"]

    hospital.send(oru("8^^^NORTH^MR", "10:00", 9))
    namesake = posted(hospital, oru("8^^^SOUTH^MR", "10:30", 12))
    assert by_code(namesake)["patients_kept_apart"]["patient"]["id"] == "8^^^SOUTH^MR"
    assert posted(hospital, oru("8", "11:00", 10))["code"] == "ambiguous_patient"


def test_a_refused_entry_and_a_bad_range_have_codes(hospital):
    hospital.send(oru("7", "10:00", 9))
    refusal = hospital.post("7", "readings", channel="haemoglobin", time=instant("11:00"), value=91, unit="g/dL")
    assert (refusal.status_code, refusal.json()["code"]) == (422, "entry_refused")
    assert hospital.client.get("/v1/patients/7/readings?start=soon").json()["code"] == "invalid_option"

from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.clinical.codes import CodeMap, LocalCode
from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.bytes.hl7_message import MAX_MESSAGE_BYTES, MAX_SEGMENTS
from siglasso.formats.hl7.reader import read_hl7
from siglasso.formats.options import Choices, ReaderOptions

PULSE = "147842^MDC_ECG_HEART_RATE^MDC"
seeded = settings(derandomize=True, deadline=None, max_examples=150)


def segment(name, fields):
    return "|".join([name, *(fields.get(number, "") for number in range(1, max(fields) + 1))])


def obx(value="9.1", status="F", code="718-7^Hb^LN", unit="g/dL", kind="NM", sub="", flags="", time=""):
    return segment("OBX", {1: "1", 2: kind, 3: code, 4: sub, 5: value, 6: unit, 8: flags, 11: status, 14: time})


def obr(time="202603010700", number="F1", reported="", status=""):
    return segment("OBR", {3: number, 7: time, 22: reported, 25: status})


def message(*segments, pid="007^^^NORTH^MR", sent="202603011200+0000", kind="ORU^R01", charset="", mode="P"):
    header = f"MSH|^~\\&|LAB|NORTH|||{sent}||{kind}|1|{mode}|2.5||||||{charset}"
    return "\r".join([header, f"PID|1||{pid}", *segments]) + "\r"


def read(text, codes=(), **choices):
    content = text.encode() if isinstance(text, str) else text
    return read_hl7(content, ReaderOptions(Choices(**choices), CodeMap(codes=list(codes))))


def column(readings, name="value"):
    return readings.frame[name].to_list()


def at(hour, minute=0):
    return datetime(2026, 3, 1, hour, minute, tzinfo=UTC)


def warned(readings, words):
    return any(words in warning.message for warning in readings.notices)


PLAIN = message(obr(), obx())


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\r", "\n"),
        PLAIN.replace("\r", " \r\n\r\n"),
        PLAIN.translate(str.maketrans("|^~\\&", "#*!?$")),
        PLAIN.replace("^~\\&", "^~\\&#"),
        f"\x0b{PLAIN}\x1c\r",
        f"FHS|^~\\&\rBHS|^~\\&\r{PLAIN}BTS|1\rFTS|1\r",
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("9.1", "9\rADD|.1"),
        message(obr(), obx(kind="ST", value=" 9.1 ")),
        message(obr(), obx(kind="SN", value="^9.1")),
        message(obr(), obx(kind="SN", value="=^9.1")),
        message(obr(), obx(code="HB^Hb^L^718-7^Hb^LN")),
        message(obr(), obx("91", unit="g/L^grams per litre^UCUM")),
        message(obr(), obx("91", unit="17^g/L^99LAB")),
    ],
)
def test_every_way_of_writing_a_result_gives_the_same_reading(content):
    readings = read(content)
    assert readings.frame.rows() == [("007", at(7), "haemoglobin", 9.1)]
    assert readings.skipped == []


@pytest.mark.parametrize(
    ("written", "charset", "encoding", "meant"),
    [
        ("Ł1", "8859/2", "iso8859-2", "Ł1"),
        ("é1", "", "latin-1", "é1"),
        ("\\XC3A9\\1", "UNICODE UTF-8", "utf-8", "é1"),
        ("A\\F\\\\S\\\\T\\\\R\\\\E\\1", "", "ascii", "A|^&~\\1"),
        ("A\\Zq\\1", "", "ascii", "A\\Zq\\1"),
    ],
)
def test_character_sets_and_escapes(written, charset, encoding, meant):
    assert column(read(message(obr(), obx(), pid=written, charset=charset).encode(encoding)), "patient_id") == [meant]


def test_a_wrong_character_set_is_reported_and_can_be_overruled():
    content = message(obr(), obx(), pid="é1", charset="UNICODE UTF-8").encode("cp1252")
    assert "`encoding`" in read(content).skipped[0].reason
    assert column(read(content, encoding="cp1252"), "patient_id") == ["é1"]


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (obx("haemolysed", kind="ST"), "not a number"),
        (obx("9", kind="CWE"), "OBX-2"),
        (obx("9~10"), "several values"),
        (obx("^9^-^10", kind="SN"), "range"),
        (obx("1^2", kind="SN"), "not a number"),
        (obx("9,1"), "`decimal`"),
        (obx("-999"), "missing"),
        (obx("<^5", kind="SN"), "bound"),
        (obx("5", flags="<"), "bound"),
        (obx(unit="g/mL^g/dL^UCUM"), "unit"),
        (obx(unit="g/L^g/dL"), "unit"),
        (obx(code="786-4^Hemoglobin^LN"), "786-4"),
        (obx(code="1500212^MDC_TEMP^MDC"), "1500212"),
        (obx(status="I"), "pending"),
        (obx(status="Q"), "status"),
        (obx(status="X"), "withdrawn"),
        (obx(flags="H~DEMO"), "DEMO"),
        (obx(flags="INV"), "INV"),
        (obx(flags="TEST"), "TEST"),
        (obx(time="202602300700"), "OBX-14 is not a time"),
        ("OBX|1|NM|718-7^Hb^LN||1", "ends early"),
        (obx("1\n2.5"), "not a number"),
    ],
)
def test_what_is_not_a_reading_is_reported_in_its_place(result, words):
    readings = read(PLAIN + message(obr(number="F2", time="202603010800"), result))
    assert column(readings) == [9.1]
    assert [words in skipped.reason for skipped in readings.skipped if skipped.where == "message 2, OBX 1"] == [True]


def test_local_codes_and_reference_names():
    text = message(obr(), obx("0.3", code="PCV", unit=""), obx("37", code="t1^MDC_TEMP^MDC", unit="MDC_DIM_DEGC"))
    assert [unknown.code for unknown in read(text).unknown_codes] == ["PCV"]
    assert column(read(text, [LocalCode(code="PCV", channel="haematocrit", unit="L/L")])) == [30, 37]


def test_time_falls_back_from_the_result_to_its_parent_the_specimen_and_the_order():
    parent = obx("", "X", code="panel", sub="1.2.0.0", time="202603010900")
    specimen = segment("SPM", {17: "202603010800^202603010805"})
    first = [obr(), parent, obx(sub="1.2.1.1", time="202603011000"), obx(sub="1.2.1.2"), obx(sub="1.21.1.1"), specimen]
    readings = read(message(*first, obx(), obr(), obx(), obr("", reported="202603011100"), obx()))
    assert column(readings, "time") == [at(10), at(9), at(8), at(7)]
    assert [skipped.where for skipped in readings.skipped] == ["OBX 1", "OBX 5", "OBX 7"]
    assert warned(readings, "SPM-17")


def test_zone_is_the_times_own_then_the_headers_then_the_requests():
    text = message(obr(), obx(time="202603010700-0130"), obx(), sent="202603011200+0200")
    assert column(read(text, timezone="Asia/Tokyo"), "time") == [at(8, 30), at(5)]
    readings = read(message(obr(), obx(), sent="202603011200"), timezone="Europe/Paris")
    assert column(readings, "time") == [at(6)]
    assert warned(readings, "Europe/Paris")
    with pytest.raises(InvalidInputError, match=r"OBX 1.*repeated_hour"):
        read(message(obr("202610250230"), obx(), sent="202610251200"), timezone="Europe/Paris")


def test_a_date_takes_its_clock_time_from_the_order_or_is_flagged():
    assert column(read(message(obr(), obx(time="20260301"))), "time") == [at(7)]
    assert warned(read(message(obr("20260301"), obx())), "midnight")


@pytest.mark.parametrize(
    ("earlier", "later", "standing"),
    [
        ("P", "F", [8]),
        ("R", "R", [8]),
        ("F", "C", [8]),
        ("C", "C", [8]),
        ("F", "D", []),
        ("F", "W", []),
        ("P", "X", []),
    ],
)
def test_amendments_find_their_original_in_either_order(earlier, later, standing):
    first = message(obr(reported="202603010800"), obx("9", earlier))
    second = message(obr(reported="202603010900"), obx("8" if standing else "", later))
    assert column(read(first + second)) == column(read(second + first)) == standing


def test_a_correction_may_move_the_time_and_a_cancelled_order_withdraws():
    assert column(read(PLAIN + message(obr("202603010600"), obx(status="C"))), "time") == [at(6)]
    assert column(read(PLAIN + message(obr("", status="X"), obx("", "")))) == []


def test_a_monitors_readings_do_not_amend_each_other():
    readings = [("70", "R", "202603011200"), ("74", "R", "202603011201"), ("", "X", "202603011202")]
    text = "".join(message(obr(), obx(value, status, PULSE, "/min"), sent=sent) for value, status, sent in readings)
    assert column(read(text)) == [70, 74]


@pytest.mark.parametrize(("flag", "values"), [("DEMO", []), ("INV", []), ("TEST", [9.1]), ("QUES", [9.1])])
def test_flags_on_a_parent_are_never_passed_over(flag, values):
    readings = read(message(obr(), obx("", code="device", sub="1", flags=flag), obx(sub="1.0.0.1")))
    assert column(readings) == values
    assert warned(readings, flag) if values else flag in readings.skipped[1].reason


@pytest.mark.parametrize(
    ("choices", "patients"),
    [
        ({}, ["2"]),
        ({"patient_id_type": "nh"}, ["1"]),
        ({"patient_id_authority": "1.2.3"}, ["3"]),
        ({"patient_id_type": "MR", "patient_id_authority": "SOUTH"}, ["3"]),
        ({"patient_id_type": "MR"}, []),
        ({"patient_id_type": "PI"}, []),
    ],
)
def test_choice_of_identifier(choices, patients):
    readings = read(message(obr(), obx(), pid="1^^^STATE^NH~2^^^NORTH^MR~3^^^SOUTH&1.2.3&ISO^MR"), **choices)
    assert column(readings, "patient_id") == patients
    assert len(readings.skipped) == 1 - len(patients)


def test_patients_are_never_merged():
    readings = read(message(obr(), obx(), "PID|2||007^^^SOUTH^MR", obr(), obx(), "PID|3", obr(), obx()))
    assert column(readings, "patient_id") == ["007^^^NORTH^MR", "007^^^SOUTH^MR"]
    assert warned(readings, "kept apart")
    assert [skipped.where for skipped in readings.skipped] == ["OBX 3"]


def test_discharges_and_other_types():
    event = "EVN||202603011000||||202603010900"
    discharges = [message(*parts, kind="ADT^A03") for parts in ([event, segment("PV1", {45: "202603010800"})], [event])]
    readings = read("".join(discharges) + message(obr(), obx(), kind="ORM^O01"))
    assert [move[:3] for move in readings.movements] == [("007", "discharge", at(h).timestamp() * 1e6) for h in (8, 9)]
    assert [skipped.where for skipped in readings.skipped] == ["message 3"]


def test_warnings_of_training_messages_and_short_batches():
    assert warned(read(message(obr(), obx(), mode="T")), "MSH-11")
    assert warned(read(PLAIN + "BTS|2"), "BTS-1")
    assert not warned(read(PLAIN + "BTS|1"), "BTS-1")


def test_limits():
    for tail in ("NTE|" + "x" * MAX_MESSAGE_BYTES, "NTE\r" * MAX_SEGMENTS):
        with pytest.raises(TooLargeError):
            read(PLAIN + tail)
    with pytest.raises(TooLargeError, match="messages"):
        read_hl7(PLAIN.encode() * 3, ReaderOptions(max_rows=2))


PIECES = [*(bytes([byte]) for byte in b"|^~\\&\r\n<-.09CDX\0\xff"), b"", b"MSH", b"\rSPM|", b"\\X00\\", b"1e999", b'""']


@seeded
@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 6), st.sampled_from(PIECES)), max_size=8))
def test_damaged_messages_are_read_or_refused(edits):
    content = (PLAIN + message(obr(), obx("8", "C", sub="1.1", time="202603010700")) + message(kind="ADT^A03")).encode()
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    with suppress(InvalidInputError):
        found = read(content).frame.select("channel", "value").rows()
        assert all(value in (0, 1) if channel == "sex" else 0.5 <= value <= 28 for channel, value in found)


@seeded
@given(st.lists(st.lists(st.text("019.^~&\\<-CDFX", max_size=8), min_size=12, max_size=12), min_size=1, max_size=5))
def test_every_result_is_read_or_reported(results):
    readings = read(message(obr(), *("OBX|1|NM|718-7^^LN|" + "|".join(fields) for fields in results), obx()))
    assert len(readings.frame) + len(readings.skipped) == len(results) + 1


@pytest.mark.parametrize(
    ("content", "code", "options"),
    [
        (message(obr(), obx("9~10")), "skipped_value", []),
        (message(obr(), obx("9,1")), "skipped_value", ["decimal"]),
        (message(obr(), obx(time="soon")), "skipped_time", []),
        (message(obr(), obx(flags="DEMO")), "skipped_not_a_reading", []),
        (message(obr(), obx(status="Q")), "skipped_other", []),
        (message(obr(), obx(), pid=""), "skipped_no_patient", []),
        (message("PV1|1|I|ICU^1^2", obr(), obx(), pid=""), "skipped_no_patient", []),
        (message(pid="", kind="ADT^A03"), "skipped_no_patient", []),
        (message(obr(), obx(), pid="7" * 201), "skipped_patient", []),
        (message(obr(), obx("é"), charset="KLINGON"), "skipped_other", ["encoding"]),
    ],
)
def test_a_reason_has_a_code_and_names_the_option_that_would_help(content, code, options):
    (reason,) = read(content).skipped_by_reason
    assert reason.code == code
    assert [option["name"] for option in reason.values_of_type("option")] == options

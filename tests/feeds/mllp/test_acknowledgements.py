import socket

import pytest
from hl7.client import MLLPClient
from sqlalchemy import event, select

from app.access.tables import AuditRow
from app.patients.tables import ReadingRow
from tests.feeds.hospital import messages_of
from tests.feeds.mllp.sending import PATIENT, connect, framed, message, parsed, replies, result

PULSE = result("80", "/min", "8867-4^^LN")
CASES = [
    (message(), "AA", "Stored 1."),
    (message(), "AA", "Stored 0, repeated 1."),
    (message(result(code="x^^L")), "AA", "the code 'x' is not known"),
    (message(result("<30")), "AA", "is a bound"),
    (message(result(status="W")), "AA", "withdrawn"),
    (message(result("92", status="P"), result("93")), "AA", "replaced"),
    (message(result("", status="I")), "AA", "pending"),
    (message(result(flag="INV")), "AA", "invalid"),
    (message(result("-999", "/min", "8867-4^^LN")), "AA", "missing value"),
    (message(PULSE, "SPM|1", result()), "AA", "specimen"),
    (message("NTE|1"), "AA", "no OBX"),
    (message(kind="ADT^A03"), "AA", "discharges 1"),
    (message(PULSE.replace("|80|", "|81|"), PULSE.replace("/min", "kg")), "AE", "Stored 1, faulty and left out 1."),
    (message(result(time="")), "AE", "OBX 1: it has no time"),
    (message(result(time="299901010000")), "AE", "in the future"),
    (message(result("9,1", "g/dL")), "AE", "comma"),
    (message(result("9100")), "AE", "plausible"),
    (message(result(unit="PID-3 has no identifier")), "AE", "102"),
    (message(patient=""), "AE", "PID-3"),
    (message(kind="ORM^O01"), "AR", "are not read"),
    (message() + message(), "AR", "several messages"),
    (message(result(unit="é"), charset="EBCDIC"), "AR", "character set"),
    (message("NTE|" + "x" * 5000), "AR", "over 2,000 bytes"),
    (message(result("95")), "AA", "Stored 1."),
]


@pytest.fixture
def sender(listen, port):
    with listen(max_frame_bytes=2000), MLLPClient("127.0.0.1", port) as client:
        yield client


def stored(database):
    with database.read() as session:
        return sorted(session.scalars(select(ReadingRow.value).where(ReadingRow.value.is_not(None))))


def test_each_message_is_told_what_became_of_it(sender, database, caplog):
    for text, code, words in CASES:
        ack = parsed(sender.send_message(text))
        assert (ack["MSA.1"], ack["MSA.2"]) == (code, "1"), str(ack)
        assert words in str(ack)
    assert stored(database) == [3, 9.1, 9.1, 9.2, 9.3, 9.5, 80, 81]
    assert PATIENT not in caplog.text


@pytest.mark.parametrize("text", ["", "hello", "MSH|||||", "MSH"])
def test_what_is_not_a_message_is_rejected(sender, text):
    ack = parsed(sender.send_message(text))
    assert (ack["MSA.1"], ack["MSA.2"], ack["ERR.3"]) == ("AR", "", "100")


def test_the_answer_is_in_the_senders_own_syntax(sender):
    text = message(result(unit="µ\\F\\x\\S\\y\\R\\"), control="a\\F\\b", charset="8859/1").replace("NORTH", "SÜD")
    ack = parsed(sender.send_message(text.translate(str.maketrans("|^~\\&", "#*!?$")).encode("latin-1")), "latin-1")
    assert str(ack).startswith("MSH#*!?$#SIG#ICU#LAB#SÜD#")
    assert [str(ack.segment("MSH")[at]) for at in (9, 11, 12, 18)] == ["ACK*R01*ACK", "P", "2.5", "8859/1"]
    assert (ack["MSA.2"], ack["ERR.4"]) == ("a#b", "E")
    assert "'µ#x*y!'" in ack["ERR.8"]


def test_a_very_long_header_is_not_echoed_whole(listen, port):
    with listen(), connect(port) as connection:
        connection.sendall(framed(message().replace("&|", "&|" + "A" * 50_000, 1)))
        connection.shutdown(socket.SHUT_WR)
        (answer,) = replies(connection)
    assert answer["MSA.1"] == "AA"
    assert len(str(answer)) < 5000


def test_an_early_version_gets_its_own_form_of_error(sender):
    ack = parsed(sender.send_message(message(result(time=""), version="2.3")))
    assert (str(ack.segment("MSH")[9]), ack["MSH.12"], ack["ERR.F1.R1.C4.S1"]) == ("ACK^R01", "2.3", "102")
    assert "no time" in ack["ERR.F1.R1.C4.S2"]


def test_a_commit_that_fails_is_rejected_and_can_be_sent_again(sender, database, caplog):
    def fail(_connection):
        raise database.engine.dialect.loaded_dbapi.OperationalError(PATIENT)

    event.listen(database.engine, "commit", fail)
    ack = parsed(sender.send_message(message()))
    event.remove(database.engine, "commit", fail)
    assert (ack["MSA.1"], ack["MSA.3"], stored(database)) == ("AR", "Send it again.", [])
    assert parsed(sender.send_message(message()))["MSA.1"] == "AA"
    assert stored(database) == [9.1]
    assert PATIENT not in caplog.text


def test_a_site_may_use_decimal_commas_and_messages_are_audited(listen, port, database):
    with listen(decimal="comma"), MLLPClient("127.0.0.1", port) as client:
        client.send_message(message(result("9,1", "g/dL")))
    assert stored(database) == [9.1]
    with database.read() as session:
        entry = session.scalars(select(AuditRow)).one()
    assert (entry.actor, entry.action, entry.subjects) == ("mllp:127.0.0.1", "mllp_message", f" patient={PATIENT} ")


def asking(accept, application, text=None):
    return (text or message()).replace("|2.5||||", f"|2.5|||{accept}|{application}", 1)


def test_enhanced_acknowledgement_is_a_setting(listen, port):
    faulty, unread = message(result(time="")), message(kind="ORM^O01")
    cases = [
        *zip(messages_of("enhanced-acknowledgement.hl7"), (["CA"], []), strict=True),
        (message(), ["AA"]),
        (asking("AL", "AL"), ["CA", "AA"]),
        (asking("NE", "AL"), ["AA"]),
        (asking("ER", "ER"), []),
        (asking("SU", "ER", faulty), ["CA", "AE"]),
        (asking("ER", "SU", faulty), []),
        (asking("AL", "AL", unread), ["CR"]),
        (asking("NE", "AL", unread), ["AR"]),
        (asking("ER", "NE", message() + message()), ["CE"]),
        (message("MSA|CA|1", kind="ACK"), []),
    ]
    for is_on in (True, False):
        with listen(enhanced_acknowledgement=is_on):
            for text, expected in cases if is_on else cases[:2]:
                with connect(port) as connection:
                    connection.sendall(framed(text))
                    connection.shutdown(socket.SHUT_WR)
                    assert [ack["MSA.1"] for ack in replies(connection)] == (expected if is_on else ["AA"]), text


def test_each_reason_has_the_condition_of_its_code_and_faults_come_first(sender):
    ack = parsed(sender.send_message(message(result(code="x^^L"), result(unit="kg"), result("92", "kg"), result())))
    notes = [(str(segment[3][0][0]), str(segment[4]), str(segment[8])) for segment in ack.segments("ERR")]
    assert ack["MSA.3"].endswith(", faulty and left out 2.")
    assert notes[0] == ("102", "E", "OBX 2 and 1 more: the unit 'kg' is not known for 'haemoglobin'.")
    assert {note[:2] for note in notes[1:]} == {("0", "W")}
    assert "the code 'x' is not known" in notes[-1][2]
    assert parsed(sender.send_message(message(patient="")))["ERR.3"] == "101"

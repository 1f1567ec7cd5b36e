import hl7
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.formats.identifiers import (
    Identifier,
    are_of_two_sites,
    kind_of_system,
    system_of_authority,
    system_of_server,
)

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
ODD = "aB1 |^&~:/é"


def text(without="", min_size=0):
    return st.text([mark for mark in ODD if mark not in without], min_size=min_size, max_size=8)


uris = text(without="| ", min_size=1).map("urn:{}".format)
odd_ids = st.lists(text() | st.sampled_from(["^^^", "urn:a", "|"]), max_size=5).map("".join)


def test_the_stored_forms_are_those_of_earlier_releases():
    assert str(Identifier("NORTH", "123", "MR")) == "NORTH|123"
    assert str(Identifier("", "123")) == "123"
    assert Identifier("NORTH", "123", "MR").id_apart() == "123^^^NORTH^MR"
    assert Identifier("NORTH", "123").id_apart("north&1.2&ISO") == "123^^^north&1.2&ISO^"
    assert Identifier("NORTH", "123").id_apart("") == "123^^^^"
    assert system_of_server("https://a.example/fhir") == "server:https://a.example/fhir"
    assert Identifier("server:https://a.example", "7").id_apart() == "7^^^https://a.example^"
    assert [system_of_authority(name) for name in ("1.2.3", "north", "urn:x", "")] == [
        "urn:oid:1.2.3",
        "NORTH",
        "urn:x",
        "",
    ]
    assert not issubclass(Identifier, str)


@seeded
@given(text(without="|", min_size=1), text(min_size=1))
def test_a_token_is_read_back_with_bars_in_its_value(system, value):
    assert Identifier.parse(str(Identifier(system, value))) == Identifier(system, value)


@seeded
@given(text(), text(without="|"))
def test_a_token_is_read_back_from_the_right_with_bars_in_its_system(system, value):
    token = str(Identifier(system, value))
    assert Identifier.parse_from_right(token) == Identifier(system, value)
    assert token.endswith(Identifier.token_ending(value)) == bool(system)


@seeded
@given(uris, text(without=" ", min_size=1))
def test_a_token_with_a_uri_is_read_back(system, value):
    identifier = Identifier(system, value)
    assert identifier.has_uri
    assert Identifier.parse_uri_token(str(identifier)) == identifier
    assert Identifier.parse_uri_token(f"NORTH|{value}") is None


@seeded
@given(text(without="^"), text(min_size=1), text(without="^"))
def test_an_id_apart_is_read_back_with_carets_and_bars_in_its_value(system, value, kind):
    identifier = Identifier(system, value, kind)
    assert Identifier.in_patient_id(identifier.id_apart()) == identifier


@seeded
@given(text(), text(without="^"), text())
def test_an_id_apart_starts_with_its_number(system, value, kind):
    assert Identifier.number_in(Identifier(system, value, kind).id_apart()) == Identifier.number_in(value) == value


@seeded
@given(odd_ids)
def test_nothing_of_an_odd_id_is_lost_in_reading_it(patient_id):
    identifier = Identifier.in_patient_id(patient_id)
    assert patient_id in (str(identifier), identifier.id_apart())
    assert str(Identifier.parse(patient_id)) in (patient_id, patient_id.removeprefix("|"))


@seeded
@given(text(without=":é", min_size=1), text(without="é", min_size=1), text(without="é", min_size=1))
def test_another_parser_reads_its_hl7_form(system, value, kind):
    escape = hl7.parse("MSH|^~\\&|").escape
    message = hl7.parse("MSH|^~\\&|\rPID|1||" + Identifier(system, value, kind).as_hl7(escape) + "||NAME")
    assert [message[f"PID.F3.R1.C{component}"] for component in (4, 1, 5)] == [system, value, kind]


def test_a_universal_id_goes_in_the_second_part_of_the_authority():
    assert Identifier("urn:oid:1.2", "7", "MR").as_hl7(str) == "7^^^&1.2&ISO^MR"
    assert Identifier("https://a.example", "7").as_hl7(str) == "7^^^&https://a.example&URI"
    assert Identifier("", "7").as_hl7(str) == "7"


@pytest.mark.parametrize(
    ("sent", "held", "if_main", "otherwise"),
    [
        ("MR", "MRN", True, True),
        ("", "", True, True),
        ("", "MR", True, True),
        ("MRN", "", True, True),
        ("", "PI", True, False),
        ("PI", "", True, False),
        ("PI", "MR", False, False),
    ],
)
def test_a_number_of_no_stated_type_is_the_one_that_a_patient_goes_by(sent, held, if_main, otherwise):
    identifier, on_record = Identifier("NORTH", "1", sent), Identifier("NORTH", "1", held)
    assert identifier.is_same_as(on_record, is_main=True) == if_main
    assert identifier.is_same_as(on_record, is_main=False) == otherwise
    assert not identifier.is_same_as(on_record._replace(system="SOUTH"), is_main=True)
    assert not identifier.is_same_as(on_record._replace(value="2"), is_main=True)


def test_only_systems_of_one_kind_can_be_of_two_sites():
    server = system_of_server("https://a.example")
    assert Identifier(server, "1").is_server_id
    assert [kind_of_system(system) for system in (server, "NORTH", system_of_server(""))] == ["server", "authority", ""]
    assert are_of_two_sites(["NORTH"], ["SOUTH"])
    assert not are_of_two_sites(["NORTH"], [server])
    assert not are_of_two_sites(["NORTH", "urn:oid:1.2"], ["urn:oid:1.2"])

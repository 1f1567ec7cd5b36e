from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.identifiers import Identifier

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
odd = st.text("aB1 |^#/:é", max_size=8)
names = st.text("aB1|^#/:é", min_size=1, max_size=8)
barless = st.text("aB1 ^#/:é", min_size=1, max_size=8)
sources = st.one_of(
    st.builds(ResultSource.of_order, odd, odd, odd),
    st.builds(ResultSource.of_identifier, st.builds(Identifier, odd, odd)),
    st.builds(ResultSource.of_resource, odd, odd),
    st.builds(ResultSource.of_bag, odd),
    st.builds(ResultSource.by_hand, names, odd),
)


def test_the_stored_forms_are_those_of_earlier_releases():
    assert str(ResultSource.of_order("F1^LAB", "718-7", "")) == "F1^LAB|718-7|"
    assert str(ResultSource.of_identifier(Identifier("urn:lab", "7", "FILL"))) == "urn:lab|7"
    assert str(ResultSource.of_resource("Observation", "a").part("b")) == "Observation/a#b"
    assert str(ResultSource.of_bag("A999926123456/B")) == "unit:A999926123456/B"
    assert str(ResultSource.by_hand("r1")) == "by hand r1"
    assert str(ResultSource.by_hand("r1", amends="00ff")) == "by hand r1 00ff"
    assert not issubclass(ResultSource, str)


def test_what_has_no_name_has_an_empty_source():
    nameless = [
        ResultSource.of_order("", "718-7", "1"),
        ResultSource.of_identifier(Identifier("", "7")),
        ResultSource.of_resource("Observation", ""),
        ResultSource.of_bag(""),
        ResultSource().part("b"),
        ResultSource.of_resource("Observation", "a").part(""),
    ]
    assert not any(nameless)
    assert set(map(str, nameless)) == {""}


@seeded
@given(sources, sources)
def test_a_source_is_read_back_and_compares_as_its_stored_text(source, other):
    assert {ResultSource(str(source))} == {source}
    assert (source == other, source < other) == (str(source) == str(other), str(source) < str(other))


@seeded
@given(names, odd)
def test_an_entry_by_hand_tells_what_it_amends(name, mark):
    source = ResultSource(str(ResultSource.by_hand(name, mark)))
    assert (source.is_by_hand, source.is_bag, source.amended_mark) == (True, False, mark)


@seeded
@given(names, odd, odd)
def test_an_order_is_known_as_one_whatever_its_parts_hold(order, code, sub_id):
    source = ResultSource.of_order(order, code, sub_id)
    assert (source.has_order, source.is_hl7_order, source.is_by_hand, source.amended_mark) == (True, True, False, "")


@seeded
@given(barless, barless)
def test_identifiers_resources_and_bags_are_told_apart(first, second):
    made = [
        ResultSource.of_identifier(Identifier(first, second)),
        ResultSource.of_resource("Observation", first).part(second),
        ResultSource.of_bag(first),
    ]
    assert [(source.has_order, source.is_bag) for source in made] == [(True, False), (False, False), (False, True)]
    assert not any(source.is_hl7_order for source in made)

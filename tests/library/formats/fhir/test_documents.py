import json
from contextlib import suppress
from copy import deepcopy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.errors import InvalidInputError, RefusalError, TooLargeError
from siglasso.formats.fhir.documents import MAX_DEPTH, MAX_JSON_VALUES
from siglasso.formats.fhir.reader import read_fhir
from siglasso.formats.options import ReaderOptions
from tests.library.formats.fhir.resources import (
    TIME,
    UUID,
    bundle,
    code,
    observation,
    pressure,
    read,
    report,
    resource,
    rows,
)

LINE = json.dumps(observation(note=[{"text": "é\u2028"}]), ensure_ascii=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("text", [f"\n[{LINE},\n{LINE}\n]", f"{LINE}\r\n\r\n{LINE}\r\n", f"{LINE}\n\ufeff{LINE}"])
def test_encodings_and_layouts(text, encoding):
    assert rows(read(text.encode(encoding))) == [("7", TIME, "haemoglobin", 9.1)] * 2


def test_a_code_page_must_be_named():
    content = json.dumps(observation(to="Patient/é"), ensure_ascii=False).encode("cp1252")
    with pytest.raises(InvalidInputError, match="set `encoding`"):
        read(content)
    assert rows(read(content, encoding="cp1252"))[0][0] == "é"


def test_a_bad_line_costs_only_itself():
    readings = read("\n".join([LINE[:40], LINE, "", "5", LINE, LINE[:-1]]).encode())
    assert (len(readings.frame), [skipped.where for skipped in readings.skipped]) == (2, ["line 1", "line 4", "line 6"])


def test_a_bad_entry_costs_only_itself():
    document = bundle(observation(), "text", *(observation(resourceType=t) for t in ("obs", "Observaton")))
    document["entry"] += [None, {"request": {"method": "DELETE", "url": "Observation/a"}}]
    readings = read(document)
    assert len(readings.frame) == 1
    assert [skipped.where for skipped in readings.skipped] == [f"Bundle.entry[{n}]" for n in range(1, 6)]


@pytest.mark.parametrize(
    ("content", "error", "words"),
    [
        (LINE[:-1], InvalidInputError, "line 1, column"),
        ('{"patients": []}', InvalidInputError, "resourceType"),
        (LINE.replace('"value": 9.1', '"value": 9.1, "value": 12'), InvalidInputError, "'value' twice"),
        ("[" * 100_000, TooLargeError, "nested"),
        ("[" + "0," * MAX_JSON_VALUES + "0]", TooLargeError, "Send NDJSON"),
    ],
    ids=["cut short", "not FHIR", "repeated key", "deep", "large"],
)
def test_refusals(content, error, words):
    with pytest.raises(error, match=words):
        read(content.encode())


def test_limits_on_depth_and_results():
    document = observation()
    for _ in range(MAX_DEPTH):
        document = bundle(document)
    assert len(read(document).frame) == 1
    with pytest.raises(TooLargeError, match="nested"):
        read(bundle(document))
    with pytest.raises(TooLargeError, match="over 1 results"):
        read_fhir(f"{LINE}\n{LINE}".encode(), ReaderOptions(max_rows=1))


SAMPLE = bundle(
    (f"urn:uuid:{UUID}", resource("Patient", id="7", birthDate="1966-03-01", gender="female")),
    ("https://a.example/Observation/a", observation(id="a", to=f"urn:uuid:{UUID}", issued=TIME, status="corrected")),
    pressure(effectiveDateTime=None, effectivePeriod={"start": TIME, "end": TIME}, interpretation=[code("N")]),
    report("#b", contained=[observation(id="b", effectiveDateTime=None, meta={"versionId": "1", "lastUpdated": TIME})]),
)
AWKWARD = ["\ud800", "\0", "x" * 300, "#", "Bundle", "Patient", "cancelled", "2026", "9999-12-31T23:59:60-14:00"]
JUNK = st.recursive(
    st.sampled_from(AWKWARD) | st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["reference", "value", "code"]), inner),
    max_leaves=3,
)


def slots(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from slots(node[key])


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(range(len(list(slots(SAMPLE))))), JUNK), min_size=1, max_size=6))
def test_wrong_types_anywhere_cause_no_crash(changes):
    document = deepcopy(SAMPLE)
    places = list(slots(document))
    for number, junk in changes:
        node, key = places[number]
        node[key] = junk
    with suppress(InvalidInputError):
        readings = read(document)
        assert readings.frame.null_count().sum_horizontal().item() == 0
        assert readings.frame["value"].is_finite().all()


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.integers(0, 2 * len(LINE)), st.integers(0, 20), st.binary(max_size=6))
def test_damaged_bytes_cause_no_crash(start, length, junk):
    content = f"{LINE}\n{LINE}".encode()
    with suppress(RefusalError):
        readings = read(content[:start] + junk + content[start + length :])
        assert len(readings.frame) + len(readings.skipped) > 0

import itertools
from datetime import UTC, datetime

import pytest

from siglasso.clinical.codes import Meaning
from siglasso.formats.amendments.statements import Statement, standing
from siglasso.formats.collector import Collector
from siglasso.formats.options import ReaderOptions
from siglasso.notices import notice


def said(status, value, time=1, issued=0, source=""):
    return Statement(time, value, status, issued, source)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ([said("final", 9), said("final", 10)], {9, 10}),
        ([said("preliminary", 9), said("final", 10)], {10}),
        ([said("final", 9), said("corrected", 10, issued=1), said("corrected", 11, issued=2)], {11}),
        ([said("final", 9), said("corrected", None)], {None}),
        ([said("final", 9), said("withdrawn", None), said("final", 8, time=2)], {8}),
        ([said("final", 9), said("final", 10), said("withdrawn", 9)], {10}),
        ([said("final", 9, source="a"), said("withdrawn", 9, source="a"), said("final", 10, source="b")], {10}),
        ([said("final", 9, source="a"), said("corrected", 10, time=2, source="a")], {10}),
        ([said("final", 9, source="a"), said("withdrawn", None, time=0, source="a")], set()),
        ([said("final", 9, source="a"), said("final", 8, 2, source="a"), said("corrected", 7, 2, source="a")], {9, 7}),
    ],
)
def test_what_stands_does_not_depend_on_the_order(statements, expected):
    for order in itertools.permutations(statements):
        assert {statement.value for statement in itertools.compress(order, standing(order))} == expected


def test_a_final_result_that_is_no_number_takes_the_preliminary_one_away():
    collector, drawn = Collector(ReaderOptions()), datetime(2026, 3, 1, tzinfo=UTC)
    collector.add("first", "7", drawn, Meaning("haemoglobin"), 6.1, status="preliminary")
    collector.add("second", "7", drawn, Meaning("haemoglobin"), None, reason=notice("skipped_value", "haemolysed"))
    assert collector.readings().frame.is_empty()
